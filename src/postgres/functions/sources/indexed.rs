//! The rows behind the entries of a table's indexes, one for each partition.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use pgrx::pg_sys::{self, Datum, HeapTupleData};

use super::conversion::Conversion;
use super::relation::SourceRelation;
use crate::postgres::compat;
use crate::postgres::functions::set::Scope;
use crate::postgres::index::Index;
use crate::postgres::memory::Context;
use crate::postgres::table::RowReader;
use crate::tree::{Entry, RowId};

pub struct IndexedRows {
    relation: SourceRelation,
    /// One for each tree of the forest, in the same order. A search converts rows from few of them.
    partitions: Vec<RefCell<(RowReader, Option<Conversion>)>>,
    context: Context,
    last_tree: Cell<usize>,
    pub fetches: Cell<u64>,
}

impl IndexedRows {
    pub fn open(
        relation: &SourceRelation,
        indexes: Vec<(pg_sys::Relation, Index)>,
        scope: &Scope,
    ) -> Rc<Self> {
        // SAFETY: the tables, the indexes, the snapshot and the context last until the scope closes.
        let partitions = indexes.into_iter().map(|(table, index)| unsafe {
            compat::count_index_scan(index.relation());
            RefCell::new((RowReader::new(index, table, scope.snapshot, scope.context), None))
        });
        let (relation, partitions) = (relation.clone(), partitions.collect());
        let (context, (last_tree, fetches)) = (scope.context, Default::default());
        let rows = Rc::new(Self { relation, partitions, context, last_tree, fetches });
        let to_close = rows.clone();
        scope.on_close(move || {
            for partition in &to_close.partitions {
                let reader = &mut partition.borrow_mut().0;
                // SAFETY: the index is still open.
                unsafe { compat::count_index_rows(reader.index.relation(), reader.counts) };
                reader.close();
            }
        });
        rows
    }

    #[inline]
    fn with_reader<T>(&self, row: RowId, action: impl FnOnce(&mut RowReader) -> T) -> T {
        compat::check_for_interrupts();
        let last = self.last_tree.replace(row.tree());
        if last != row.tree() {
            // Or a search of thousands of partitions would pin a page of each.
            self.partitions[last].borrow_mut().0.release();
        }
        let reader = &mut self.partitions[row.tree()].borrow_mut().0;
        let (before, result) = (reader.counts[0], action(reader));
        self.fetches.set(self.fetches.get() + reader.counts[0] - before);
        result
    }

    #[inline]
    pub fn is_visible(&self, entry: &Entry) -> bool {
        self.with_reader(entry.row(), |reader| reader.is_visible(entry))
    }

    pub fn key(&self, entry: &Entry) -> Option<Datum> {
        self.with_reader(entry.row(), |reader| reader.key(entry))
    }

    #[inline]
    pub fn fetch_all(&self, rows: &[RowId], mut visit: impl FnMut(RowId, bool)) {
        for on_one_page in rows.chunk_by(|a, b| (a.block(), a.tree()) == (b.block(), b.tree())) {
            self.with_reader(on_one_page[0], |reader| reader.prefetch_page(on_one_page));
            for row in on_one_page.iter().copied() {
                visit(row, self.with_reader(row, |reader| reader.fetch(row)));
            }
        }
    }

    /// Shows `action` a visible row, in the relation's type.
    #[inline]
    pub fn with_row<T>(&self, row: RowId, action: impl FnOnce(&mut HeapTupleData) -> T) -> T {
        assert!(self.with_reader(row, |reader| reader.fetch(row)), "a row stays visible");
        let (reader, conversion) = &mut *self.partitions[row.tree()].borrow_mut();
        // SAFETY: the row is in its partition's slot, and the context lasts until the scope closes.
        unsafe {
            let new = || self.context.within(|| Conversion::of_table(reader.table, &self.relation));
            conversion.get_or_insert_with(new).with_row(reader.slot(), action)
        }
    }
}
