//! Sparing PostGIS the `geography` shapes that only one of its quirks could bring within a bound.
//!
//! Bounds must let those pass. A look at the row's corners shows that nearly all of them are safe to
//! skip, far sooner than PostGIS would reject one.

use pgrx::pg_sys::Datum;

use crate::geometry::{BorderDistance, Quirk, has_edge_without_length};
use crate::postgres::index::Index;
use crate::postgres::keys::KeyType;
use crate::postgres::keys::postgis::stored;
use crate::postgres::memory::Context;
use crate::postgres::table::RowReader;
use crate::search::Ring;
use crate::tree::Entry;

#[derive(Default)]
pub struct Quirks {
    /// The place of a ring among the filter's, and its origin's value.
    rings: Vec<(usize, Datum)>,
    border: BorderDistance,
    scratch: Option<Context>,
}

impl Quirks {
    pub fn clear(&mut self) {
        self.rings.clear();
    }

    /// # Safety
    /// `origin` is the ring's, and lasts until the next [`Quirks::clear`].
    pub unsafe fn watch(&mut self, index: &Index, ring: usize, origin: Datum) {
        // The query may have no right to run a key's expression.
        if matches!(index.columns.key_type, KeyType::Geography(_))
            && index.has_edges()
            && index.is_on_a_column()
            // SAFETY: as the caller promises.
            && unsafe { stored(origin) }.is_some_and(|it| !has_edge_without_length(it))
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
            let quirk = || origin.only_quirk(entry.class(), &entry.spot(), *max);
            let Some(quirk) = rows.can_fetch().then(quirk).flatten() else { return false };
            let scratch = *self.scratch.get_or_insert_with(|| context.within(Context::child));
            // SAFETY: both are geographies, and neither is used after this.
            let shapes = || unsafe { Some((stored(rows.key(entry)?)?, stored(*value)?)) };
            scratch.afresh(shapes).is_some_and(|(key, origin)| {
                !(has_edge_without_length(key)
                    || quirk == Quirk::OppositeCorner && self.border.may_be_opposite(key, origin))
            })
        })
    }
}
