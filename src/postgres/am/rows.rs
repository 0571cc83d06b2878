//! What a scan itself needs from table rows: their visibility, a shape's distance, and their death.

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Datum, IndexScanDesc, Oid};

use super::ordering::Origin;
use crate::geometry::{Distance, Rect};
use crate::postgres::error::{ARITHMETIC, OrRaise, unless_refused};
use crate::postgres::fmgr::{self, Function};
use crate::postgres::heap::{Heap, KeyReader, Visibility};
use crate::postgres::index::{Index, KeyBuffer};
use crate::postgres::keys::KeyType;
use crate::postgres::keys::polygon::PolygonDistance;
use crate::postgres::memory::Context;
use crate::search::Order;
use crate::tree::{DeadEntry, Entry};

/// How many dead entries are gathered before they are marked, so that a leaf gets one WAL record.
const DEAD_BATCH: usize = 256;

/// Everything is set up on first use, since a scan of points needs none of it.
pub struct Rows {
    scan: IndexScanDesc,
    /// Lasts as long as the scan.
    context: Context,
    scratch: Option<Context>,
    heap: Option<Heap>,
    /// Only an ordered scan makes one: the others may have no right to run the key's expression.
    key_reader: Option<KeyReader>,
    origin: Option<Origin>,
    operator: Option<(Oid, Function)>,
    polygons: Option<PolygonDistance>,
    dead: Vec<DeadEntry>,
}

impl Rows {
    /// The current memory context must last as long as the scan.
    pub fn new(scan: IndexScanDesc) -> Self {
        Self {
            scan,
            context: Context::current(),
            scratch: None,
            heap: None,
            key_reader: None,
            origin: None,
            operator: None,
            polygons: None,
            dead: Vec::new(),
        }
    }

    #[inline]
    pub fn set_origin(&mut self, origin: Origin) {
        self.origin = Some(origin);
    }

    /// For what one call of an operator allocates.
    pub fn scratch(&mut self) -> Context {
        *self.scratch.get_or_insert_with(|| self.context.within(Context::child))
    }

    pub fn is_visible(&mut self, index: &Index, entry: &Entry) -> bool {
        let heap = self.heap.get_or_insert_with(|| {
            // SAFETY: the scan's table and snapshot outlive it. Only scans under an MVCC snapshot are
            // ordered or index-only.
            self.context.within(|| unsafe {
                Heap::open((*self.scan).heapRelation, (*self.scan).xs_snapshot)
            })
        });
        let visibility = heap.fetch(index.row_pointer(entry));
        if visibility == Visibility::Dead {
            self.note_dead(index, entry);
        }
        visibility == Visibility::Visible
    }

    /// The ordering operator's value for a row. `None` if the row had to be fetched and is invisible.
    /// A row that the operator refuses comes next.
    pub fn distance(&mut self, index: &Index, entry: &Entry, order: &Order) -> Option<Distance> {
        let mut buffer = KeyBuffer::default();
        let rebuilt =
            index.columns.payload.key(entry, &mut buffer).map(|bytes| Datum::from(bytes.as_ptr()));
        if rebuilt.is_none() && !self.is_visible(index, entry) {
            return None;
        }
        let origin = self.origin.expect("an ordered scan has an origin");
        if let Some(operator) = origin
            .operator
            .filter(|wanted| self.operator.as_ref().is_none_or(|(known, _)| known != wanted))
        {
            self.operator =
                Some((operator, self.context.within(|| Function::of_operator(operator))));
        }
        // SAFETY: the row was just fetched, and the operator takes a key and this origin. With both
        // expanded, PostGIS's planar distance only computes.
        let distance = self.scratch().afresh(|| unsafe {
            let Some(mut sides) = rebuilt.or_else(|| self.read_key(index)).zip(origin.value) else {
                return Some(None);
            };
            let refusals = match index.columns.key_type {
                KeyType::Geography(_) => &[],
                KeyType::Geometry(_) => {
                    let expand = |side: Datum| pg_sys::pg_detoast_datum(side.cast_mut_ptr()).into();
                    sides = (expand(sides.0), expand(sides.1));
                    &[Code::ERRCODE_INTERNAL_ERROR][..]
                }
                _ => ARITHMETIC,
            };
            unless_refused(refusals, || self.run_operator(index, entry, sides, origin.is_first))
        });
        Some(
            distance
                .map_or(if order.farthest { Distance::NAN } else { Distance::ZERO }, Into::into),
        )
    }

    /// # Safety
    /// A row has just been fetched.
    unsafe fn read_key(&mut self, index: &Index) -> Option<Datum> {
        // SAFETY: the index is open, and the row is its table's.
        unsafe {
            let new = || self.context.within(|| KeyReader::new(index.relation()));
            self.key_reader.get_or_insert_with(new).read(self.heap.as_ref()?.slot())
        }
    }

    /// # Safety
    /// The values are the entry's key and the scan's origin.
    unsafe fn run_operator(
        &mut self,
        index: &Index,
        entry: &Entry,
        (key, origin): (Datum, Datum),
        is_origin_first: bool,
    ) -> Option<f64> {
        // SAFETY: as the caller promises.
        unsafe {
            if index.columns.key_type == KeyType::Polygon {
                let polygons = self.polygons.get_or_insert_with(PolygonDistance::new);
                if let Some(distance) = polygons.between(key, &Rect::of(entry, 2), origin) {
                    return Some(distance);
                }
            }
            match &mut self.operator {
                Some((_, function)) if is_origin_first => function.call(origin, key),
                Some((_, function)) => function.call(key, origin),
                None => fmgr::call(&mut (*(*self.scan).orderByData).sk_func, key, origin),
            }
            .map(fmgr::as_float8)
        }
    }

    pub fn note_dead(&mut self, index: &Index, entry: &Entry) {
        // SAFETY: the scan is alive. A standby cannot write.
        if unsafe { (*self.scan).xactStartedInRecovery } {
            return;
        }
        self.dead.push(DeadEntry::new(entry));
        if self.dead.len() == DEAD_BATCH {
            self.mark_dead(index);
        }
    }

    #[inline]
    pub fn mark_dead(&mut self, index: &Index) {
        if !self.dead.is_empty() {
            index.tree().mark_dead(&mut self.dead).or_raise();
            self.dead.clear();
        }
    }

    pub fn close(&mut self, index: &Index) {
        self.mark_dead(index);
        if let Some(heap) = self.heap.take() {
            heap.close();
        }
    }
}
