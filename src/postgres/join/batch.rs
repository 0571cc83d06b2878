//! The inner rows that are in memory, under an R-tree that is packed for them.

use pgrx::pg_sys::{self, Datum, TupleTableSlot};

use crate::geometry::{Corners, Extent, KeyClass, PackedBoxes};
use crate::postgres::compat;
use crate::postgres::distance::Party;
use crate::postgres::keys::postgis::{GEOMETRY_SLACK, PostGis};
use crate::postgres::memory::{Context, prefetch};

/// A row's party and its two boxes, with room for vectors to grow.
pub const BYTES_PER_ROW: usize = 160;

/// Where a predicate may find a value.
#[derive(Clone, Copy)]
pub enum Footprint {
    Nowhere,
    Within(Corners),
    Anywhere,
}

pub struct JoinKey {
    pub party: Party,
    pub footprint: Footprint,
}

impl JoinKey {
    /// # Safety
    /// As for [`Party::new`]. It may allocate in the current memory context.
    #[inline]
    pub unsafe fn read(postgis: PostGis, value: Datum) -> Self {
        // SAFETY: as the caller promises.
        unsafe {
            if let Some((party, [x, y])) = Party::point(value).and_then(|it| it.with_place()) {
                return Self { party, footprint: Footprint::Within([x, y, x, y]) };
            }
            let summary = postgis.summary(value);
            let footprint = match summary.trusted_bounds() {
                Some(it) => Footprint::Within([it.lo(0), it.lo(1), it.hi(0), it.hi(1)]),
                None if summary.class == KeyClass::Empty && summary.is_ordinary() => {
                    Footprint::Nowhere
                }
                None => Footprint::Anywhere,
            };
            Self { party: Party::new(value, &summary), footprint }
        }
    }
}

pub struct InnerBatch {
    /// Row by row.
    values: Vec<Datum>,
    nulls: Vec<bool>,
    pub parties: Vec<Party>,
    /// Of the first row. PostGIS must see every pair whose SRIDs differ, to raise its error.
    srid: Option<i32>,
    /// The rows for the tree and their boxes, until it is packed.
    placed: Vec<u32>,
    boxes: Vec<Corners>,
    tree: Option<PackedBoxes>,
    /// The rows that any other may match.
    odd: Vec<u32>,
    pub bytes: usize,
    copies: Context,
}

impl InnerBatch {
    /// It keeps values in a child of the current memory context.
    pub fn new() -> Self {
        let (values, nulls, parties, srid, placed, boxes, tree, odd, bytes) = Default::default();
        let copies = Context::child();
        Self { values, nulls, parties, srid, placed, boxes, tree, odd, bytes, copies }
    }

    pub fn clear(&mut self) {
        self.values.clear();
        self.nulls.clear();
        self.parties.clear();
        self.placed.clear();
        self.boxes.clear();
        self.odd.clear();
        (self.srid, self.tree, self.bytes) = (None, None, 0);
        self.copies.afresh(|| ());
    }

    /// # Safety
    /// All columns of the slot are read, and the one numbered `key` is a `geometry` that is not NULL.
    pub unsafe fn add(&mut self, slot: &TupleTableSlot, key: usize, postgis: PostGis) {
        let (row, first) = (self.parties.len() as u32, self.values.len());
        // SAFETY: as the caller promises.
        let key = unsafe {
            for (at, column) in compat::attributes(slot.tts_tupleDescriptor).iter().enumerate() {
                let (mut value, is_null) = (*slot.tts_values.add(at), *slot.tts_isnull.add(at));
                if !(is_null || column.attbyval) {
                    let length = column.attlen.into();
                    value = self.copies.within(|| datumCopy(value, false, length));
                    self.bytes += pg_sys::GetMemoryChunkSpace(value.cast_mut_ptr());
                }
                self.values.push(value);
                self.nulls.push(is_null);
            }
            let value = self.values[first + key];
            let key = JoinKey::read(postgis, value);
            if key.party.may_be_prepared() {
                self.bytes += 2 * pg_sys::toast_raw_datum_size(value);
            }
            key
        };
        self.bytes += BYTES_PER_ROW + 9 * (self.values.len() - first);
        match (key.footprint, *self.srid.get_or_insert(key.party.srid) == key.party.srid) {
            (Footprint::Nowhere, true) => {}
            (Footprint::Within(bounds), true) => {
                self.placed.push(row);
                self.boxes.push(widened(bounds, 0.0));
            }
            _ => self.odd.push(row),
        }
        self.parties.push(key.party);
    }

    /// Ends the adding of rows.
    pub fn pack(&mut self) {
        self.tree = Some(PackedBoxes::new(&std::mem::take(&mut self.boxes), &self.placed));
    }

    /// The rows that a predicate may find within `radius` of a key, or for which it may raise an error.
    /// Without a radius that is all of them.
    #[inline]
    pub fn candidates(&mut self, key: &JoinKey, radius: Option<f64>, rows: &mut Vec<u32>) {
        let radius = radius.filter(|_| self.srid == Some(key.party.srid));
        match (key.footprint, radius, &mut self.tree) {
            (Footprint::Nowhere, Some(_), _) => rows.extend(&self.odd),
            (Footprint::Within(bounds), Some(radius), Some(tree)) => {
                tree.meeting(widened(bounds, radius + GEOMETRY_SLACK), rows);
                // Neighbours in space are far apart in memory.
                let columns = self.values.len() / self.parties.len();
                for row in rows.iter().map(|row| *row as usize) {
                    prefetch(self.parties.as_ptr().wrapping_add(row).cast());
                    prefetch(self.values.as_ptr().wrapping_add(row * columns).cast());
                }
                rows.extend(&self.odd);
            }
            _ => rows.extend(0..self.parties.len() as u32),
        }
    }

    #[inline]
    pub fn row(&self, row: u32, columns: usize) -> (&[Datum], &[bool]) {
        let first = row as usize * columns;
        (&self.values[first..][..columns], &self.nulls[first..][..columns])
    }
}

/// With room for rounding too.
#[inline]
fn widened(bounds @ [x_lo, y_lo, x_hi, y_hi]: Corners, radius: f64) -> Corners {
    let margin = radius + (radius + bounds.iter().map(|end| end.abs()).sum::<f64>()) * 1e-12;
    [x_lo - margin, y_lo - margin, x_hi + margin, y_hi + margin]
}

/// pgrx has no binding for it.
#[expect(non_snake_case, reason = "PostgreSQL's name")]
unsafe fn datumCopy(value: Datum, is_by_value: bool, length: i32) -> Datum {
    unsafe extern "C-unwind" {
        fn datumCopy(value: Datum, is_by_value: bool, length: i32) -> Datum;
    }
    // SAFETY: the callers pass a value of such a type, and the closure holds nothing to drop.
    unsafe { pg_sys::ffi::pg_guard_ffi_boundary(|| datumCopy(value, is_by_value, length)) }
}
