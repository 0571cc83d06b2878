//! What a scan itself needs from table rows: their visibility, a shape's distance, and their death.

use pgrx::pg_sys::{Datum, IndexScanDesc, Oid};

use super::ordering::Origin;
use crate::geometry::{Distance, Rect};
use crate::postgres::error::OrRaise;
use crate::postgres::fmgr::{self, Function};
use crate::postgres::heap::{Heap, KeyReader, Visibility};
use crate::postgres::index::{Index, KeyBuffer};
use crate::postgres::keys::KeyType;
use crate::postgres::keys::polygon::PolygonDistance;
use crate::postgres::memory::Context;
use crate::tree::{DeadEntry, Entry};

/// How many dead entries are gathered before they are marked, so that a leaf gets one WAL record.
const DEAD_BATCH: usize = 256;

/// Everything is set up on first use, since a scan of points needs none of it.
pub struct Rows {
    scan: IndexScanDesc,
    /// Lasts as long as the scan.
    context: Context,
    scratch: Option<Context>,
    heap: Option<(Heap, KeyReader)>,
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
        let (heap, _) = self.heap.get_or_insert_with(|| {
            // SAFETY: the scan's table and snapshot outlive it. Only scans under an MVCC snapshot are
            // ordered or index-only.
            self.context.within(|| unsafe {
                (
                    Heap::open((*self.scan).heapRelation, (*self.scan).xs_snapshot),
                    KeyReader::new(index.relation()),
                )
            })
        });
        let visibility = heap.fetch(index.row_pointer(entry));
        if visibility == Visibility::Dead {
            self.note_dead(index, entry);
        }
        visibility == Visibility::Visible
    }

    /// The ordering operator's value for a row. `None` if the row had to be fetched and is invisible.
    pub fn distance(&mut self, index: &Index, entry: &Entry) -> Option<Distance> {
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
        // SAFETY: the row was just fetched, and the operator takes a key and this origin.
        let distance = self.scratch().afresh(|| unsafe {
            let key = rebuilt.or_else(|| {
                self.heap.as_ref().and_then(|(heap, reader)| reader.read(heap.slot()))
            })?;
            if index.columns.key_type == KeyType::Polygon {
                let (polygons, bounds) =
                    (self.polygons.get_or_insert_with(PolygonDistance::new), Rect::of(entry, 2));
                if let Some(distance) = polygons.between(key, &bounds, origin.value?) {
                    return Some(fmgr::float8(distance));
                }
            }
            match &mut self.operator {
                Some((_, function)) if origin.is_first => function.call(origin.value?, key),
                Some((_, function)) => function.call(key, origin.value?),
                None => fmgr::call(&mut (*(*self.scan).orderByData).sk_func, key, origin.value?),
            }
        });
        Some(distance.map(fmgr::as_float8).into())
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
        if let Some((heap, _)) = self.heap.take() {
            heap.close();
        }
    }
}
