//! Sparing PostGIS the `geography` shapes on the far side of the globe.
//!
//! It can take a corner that is exactly opposite a polygon's edge to be inside, so bounds must let those
//! shapes pass. Looking at a row's corners takes a tenth of the time that PostGIS needs to reject it.

use pgrx::pg_sys::Datum;

use crate::geometry::BorderDistance;
use crate::postgres::index::Index;
use crate::postgres::keys::KeyType;
use crate::postgres::keys::postgis::stored;
use crate::postgres::memory::Context;
use crate::postgres::table::RowReader;
use crate::search::Ring;
use crate::tree::Entry;

#[derive(Default)]
pub struct Opposites {
    /// The place of a ring among the filter's, and its origin's value.
    rings: Vec<(usize, Datum)>,
    border: BorderDistance,
    scratch: Option<Context>,
}

impl Opposites {
    pub fn clear(&mut self) {
        self.rings.clear();
    }

    /// # Safety
    /// `origin` is the ring's, and lasts until the next [`Opposites::clear`].
    pub unsafe fn watch(&mut self, index: &Index, ring: usize, origin: Datum) {
        // The query may have no right to run a key's expression.
        if matches!(index.columns.key_type, KeyType::Geography(_))
            && index.has_edges()
            && index.is_on_a_column()
        {
            self.rings.push((ring, origin));
        }
    }

    /// Whether the row is sure to fail a bound that its entry has passed. It may fetch the row.
    #[inline]
    pub fn rejects(
        &mut self,
        rings: &[Ring],
        entry: &Entry,
        rows: &mut RowReader,
        context: Context,
    ) -> bool {
        self.rings.iter().any(|(ring, value)| {
            let Ring { origin, max, .. } = &rings[*ring];
            if !rows.can_fetch() || !origin.is_only_opposite(entry.class(), &entry.spot(), *max) {
                return false;
            }
            let scratch = *self.scratch.get_or_insert_with(|| context.within(Context::child));
            // SAFETY: both are geographies, and neither is used after this.
            let shapes = || unsafe { Some((stored(rows.key(entry)?)?, stored(*value)?)) };
            scratch
                .afresh(shapes)
                .is_some_and(|(key, origin)| !self.border.may_be_opposite(key, origin))
        })
    }
}
