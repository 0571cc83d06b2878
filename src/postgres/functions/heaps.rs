//! The rows behind the entries of a table's indexes.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Datum, HeapTupleData};

use super::relation::Relation;
use super::stash::Conversion;
use super::stream::Scope;
use crate::postgres::compat;
use crate::postgres::error::raise;
use crate::postgres::heap::{Heap, Visibility};
use crate::postgres::index::{self, Index};
use crate::postgres::memory::Context;
use crate::tree::{Fault, Pages, RowId};

/// One partition for each tree of the forest, in the same order.
pub struct Heaps {
    relation: Relation,
    partitions: Vec<Partition>,
    snapshot: pg_sys::Snapshot,
    context: Context,
    /// The row last asked about, and whether it is visible and so in its partition's slot.
    last: Cell<Option<(RowId, bool)>>,
    fetches: Cell<u64>,
}

struct Partition {
    table: pg_sys::Relation,
    index: Index,
    /// Set up on first use, since a search visits few partitions.
    reader: RefCell<Option<Reader>>,
}

struct Reader {
    heap: Heap,
    conversion: Conversion,
    fetches: u64,
    visible: u64,
}

impl Heaps {
    pub fn open(
        relation: &Relation,
        indexes: Vec<(pg_sys::Relation, Index)>,
        scope: &Scope,
    ) -> Rc<Self> {
        let partitions = indexes.into_iter().map(|(table, index)| {
            // SAFETY: the index is open.
            unsafe { compat::count_index_scan(index.relation()) };
            Partition { table, index, reader: RefCell::new(None) }
        });
        let heaps = Rc::new(Self {
            relation: relation.clone(),
            partitions: partitions.collect(),
            snapshot: scope.snapshot,
            context: scope.context,
            last: Cell::new(None),
            fetches: Cell::new(0),
        });
        let to_close = heaps.clone();
        scope.on_close(move || to_close.partitions.iter().for_each(Partition::close));
        heaps
    }

    pub fn fetches(&self) -> u64 {
        self.fetches.get()
    }

    #[inline]
    pub fn is_visible(&self, row: RowId) -> bool {
        match self.last.get() {
            Some((last, is_visible)) if last == row => is_visible,
            _ => self.fetch(row),
        }
    }

    fn fetch(&self, row: RowId) -> bool {
        compat::check_for_interrupts();
        let partition = &self.partitions[row.tree()];
        if !index::is_valid_row(row) {
            raise(
                Code::ERRCODE_INDEX_CORRUPTED,
                format!(
                    "index \"{}\" is corrupted: {}",
                    partition.index.buffers.name(),
                    Fault::BadRow
                ),
                "rtree_check names the block, and REINDEX rebuilds the index.",
            );
        }
        if let Some((last, _)) = self.last.get().filter(|(last, _)| last.tree() != row.tree()) {
            // Or a search of thousands of partitions would pin a page of each.
            self.with_reader(last, |reader| reader.heap.release());
        }
        // A table access method may keep what it allocates in its slot.
        let is_visible = self.context.within(|| {
            let mut reader = partition.reader.borrow_mut();
            // SAFETY: the table, the snapshot and the context last until the scope closes.
            let reader = reader.get_or_insert_with(|| unsafe {
                Reader {
                    heap: Heap::open(partition.table, self.snapshot),
                    conversion: Conversion::of_table(partition.table, &self.relation),
                    fetches: 0,
                    visible: 0,
                }
            });
            let is_visible = reader.heap.fetch(index::item_pointer(row)) == Visibility::Visible;
            reader.fetches += 1;
            reader.visible += u64::from(is_visible);
            is_visible
        });
        self.fetches.set(self.fetches.get() + 1);
        self.last.set(Some((row, is_visible)));
        is_visible
    }

    /// Fetches the first of some rows of one page, and starts loading the others.
    pub fn prefetch(&self, rows: &[RowId]) {
        if let [first, others @ ..] = rows
            && self.is_visible(*first)
        {
            let offsets = others.iter().map(|row| row.offset());
            self.with_reader(*first, |reader| reader.heap.prefetch(offsets));
        }
    }

    #[inline]
    fn with_reader<T>(&self, row: RowId, action: impl FnOnce(&mut Reader) -> T) -> T {
        let mut reader = self.partitions[row.tree()].reader.borrow_mut();
        action(reader.as_mut().expect("the row has been fetched"))
    }

    /// Shows `action` a row in the relation's type, if it is visible.
    #[inline]
    pub fn with_row<T>(
        &self,
        row: RowId,
        action: impl FnOnce(&mut HeapTupleData) -> T,
    ) -> Option<T> {
        // SAFETY: a visible row is in its partition's slot.
        self.is_visible(row).then(|| unsafe {
            self.with_reader(row, |reader| reader.conversion.with_row(reader.heap.slot(), action))
        })
    }

    /// A visible row's value in a column of the relation. It is valid until the next fetch.
    pub fn column(&self, row: RowId, position: usize) -> Option<Datum> {
        self.is_visible(row).then_some(())?;
        self.with_reader(row, |reader| {
            let (number, mut is_null) = (reader.conversion.source_of(position) as i32 + 1, false);
            // SAFETY: the row is in the slot, and has that column.
            let value = unsafe { pg_sys::slot_getattr(reader.heap.slot(), number, &mut is_null) };
            (!is_null).then_some(value)
        })
    }
}

impl Partition {
    fn close(&self) {
        if let Some(reader) = self.reader.take() {
            // SAFETY: the index is still open.
            unsafe {
                compat::count_index_rows(self.index.relation(), reader.fetches, reader.visible)
            };
            reader.heap.close();
        }
    }
}
