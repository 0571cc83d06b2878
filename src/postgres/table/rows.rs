//! The one way from an index's entries to their rows, for scans and for the SQL functions.

use std::ptr::null_mut;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Datum, Relation, Snapshot, TupleTableSlot};

use super::ColumnReader;
use crate::postgres::error::{OrRaise, raise};
use crate::postgres::index::{self, Index, KeyBuffer};
use crate::postgres::memory::Context;
use crate::postgres::storage::prefetch::{self, Unpinned};
use crate::tree::{DeadEntry, Entry, Fault, Pages, RowId};

/// How many dead entries are gathered before they are marked, so that a leaf is locked once.
const DEAD_BATCH: usize = 256;

#[derive(Clone, Copy, PartialEq)]
enum Visibility {
    Visible,
    Invisible,
    /// Invisible to every transaction, now and later.
    Dead,
}

/// Everything is set up on first use, since a search of points may need none of it. It holds pins
/// until [`RowReader::close`] or the transaction's abort; dropping it does nothing.
pub struct RowReader {
    pub index: Index,
    pub table: Relation,
    snapshot: Snapshot,
    context: Context,
    /// The table access method's state, which follows HOT chains, and its slot.
    fetch: Option<(*mut pg_sys::IndexFetchTableData, *mut TupleTableSlot)>,
    /// Such state that is somebody else's to end.
    shared_fetch: Option<*mut pg_sys::IndexFetchTableData>,
    /// The row last fetched. If it is visible, it is in the slot. That it was dead is not believed later,
    /// when a live row may have its pointer.
    last: Option<(RowId, Visibility)>,
    /// Only a search that measures makes one: the others may have no right to run the key's expression.
    key_reader: Option<ColumnReader>,
    /// Room to rebuild a key.
    key: KeyBuffer,
    dead: Vec<DeadEntry>,
    /// Set whenever entries are marked dead.
    pub has_marked: bool,
    /// The rows fetched, and those that were visible.
    pub counts: [u64; 2],
}

impl RowReader {
    /// # Safety
    /// The index, its `table`, `snapshot` and `context` outlive the result. No row is fetched unless
    /// there is a table and the snapshot is an MVCC one.
    pub unsafe fn new(index: Index, table: Relation, snapshot: Snapshot, context: Context) -> Self {
        let (fetch, shared_fetch, last, key_reader, key, dead, counts) = Default::default();
        Self {
            index,
            table,
            snapshot,
            context,
            fetch,
            shared_fetch,
            last,
            key_reader,
            key,
            dead,
            has_marked: false,
            counts,
        }
    }

    /// Fetches through the executor's state, which then finds the row's page pinned when it fetches the
    /// row itself.
    ///
    /// # Safety
    /// `fetch` is for the table, and lasts until the last fetch, if not until [`RowReader::close`]. There has been none yet.
    pub unsafe fn share_fetch(&mut self, fetch: *mut pg_sys::IndexFetchTableData) {
        self.shared_fetch = Some(fetch);
    }

    /// Holds the last row that was found visible.
    pub fn slot(&self) -> *mut TupleTableSlot {
        self.fetch.expect("a row has been fetched").1
    }

    /// An entry whose row nobody can see any more gets marked, so that later searches pass over it.
    #[inline]
    pub fn is_visible(&mut self, entry: &Entry) -> bool {
        self.index.row_pointer(entry);
        let visibility = self.visibility(entry.row());
        if visibility == Visibility::Dead {
            self.note_dead(entry);
        }
        visibility == Visibility::Visible
    }

    /// For a row whose entry is no longer at hand.
    #[inline]
    pub fn fetch(&mut self, row: RowId) -> bool {
        self.visibility(row) == Visibility::Visible
    }

    #[inline]
    fn visibility(&mut self, row: RowId) -> Visibility {
        if let Some((_, visibility)) =
            self.last.filter(|it| it.0 == row && it.1 != Visibility::Dead)
        {
            return visibility;
        } else if !index::is_valid_row(row) {
            let name = self.index.buffers.name();
            raise(
                Code::ERRCODE_INDEX_CORRUPTED,
                format!("index \"{name}\" is corrupted: {}", Fault::BadRow),
                "rtree_check names the block, and REINDEX rebuilds the index.",
            );
        }
        let (pointer, mut is_dead) = (&mut index::item_pointer(row), false);
        // SAFETY: as `new` was promised. An MVCC snapshot sees at most one version. The table access
        // method may keep what it allocates in its slot.
        let is_visible = self.context.within(|| unsafe {
            let (table, snapshot) = (self.table, self.snapshot);
            let (fetch, slot) = *self.fetch.get_or_insert_with(|| {
                (
                    self.shared_fetch.unwrap_or_else(|| pg_sys::table_index_fetch_begin(table)),
                    pg_sys::table_slot_create(table, null_mut()),
                )
            });
            pg_sys::table_index_fetch_tuple(
                fetch,
                pointer,
                snapshot,
                slot,
                &mut false,
                &mut is_dead,
            )
        });
        self.counts = [self.counts[0] + 1, self.counts[1] + u64::from(is_visible)];
        let visibility = match (is_visible, is_dead) {
            (true, _) => Visibility::Visible,
            (false, false) => Visibility::Invisible,
            (false, true) => Visibility::Dead,
        };
        self.last.insert((row, visibility)).1
    }

    /// A key that is not NULL: from the entry alone if that holds it, else from the row if that is
    /// visible. It is valid until the next call, or until the current memory context is reset.
    #[inline]
    pub fn key(&mut self, entry: &Entry) -> Option<Datum> {
        if let Some(bytes) = self.index.columns.payload.key(entry, &mut self.key) {
            return Some(bytes.as_ptr().into());
        }
        let slot = self.is_visible(entry).then(|| self.slot())?;
        // SAFETY: the index is open, and the row is its table's.
        unsafe {
            let new = || self.context.within(|| ColumnReader::of_key(self.index.relation()));
            self.key_reader.get_or_insert_with(new).read(slot)
        }
    }

    /// Starts loading rows that will soon be fetched, so that their cache misses or disk reads overlap.
    /// Returns whether all their pages were in shared buffers. It does nothing unless the table is a heap.
    #[inline]
    pub fn prefetch<const MOST: usize>(&self, rows: impl Iterator<Item = RowId> + Clone) -> bool {
        if !self.is_heap() {
            return true;
        }
        let (rows, mut pages) = (rows.filter(|row| index::is_valid_row(*row)), [None; MOST]);
        for (row, page) in rows.clone().zip(&mut pages) {
            // SAFETY: the table is an open heap, which is locked.
            *page = unsafe { prefetch::heap_page(self.table, row) };
        }
        // By now the first line pointers have arrived.
        let warm =
            |(row, page): (RowId, Option<Unpinned>)| page.map(|at| at.warm_row(row.offset()));
        rows.zip(pages).map(warm).filter(Option::is_none).count() == 0
    }

    /// Like [`RowReader::prefetch`] for rows of one page, which it finds by fetching the first.
    #[inline]
    pub fn prefetch_page(&mut self, rows: &[RowId]) {
        if self.is_heap() && self.fetch(rows[0]) {
            // SAFETY: a heap's slot is of this type.
            let buffer =
                unsafe { (*self.slot().cast::<pg_sys::BufferHeapTupleTableSlot>()).buffer };
            let page = Unpinned::new(buffer);
            page.inspect(|page| rows[1..].iter().for_each(|row| page.warm_row(row.offset())));
        }
    }

    /// A bitmap scan has no table, and an exclusion constraint no MVCC snapshot.
    #[inline]
    pub fn can_fetch(&self) -> bool {
        // SAFETY: the snapshot outlives this.
        !self.table.is_null()
            && unsafe { *self.snapshot }.snapshot_type == pg_sys::SnapshotType::SNAPSHOT_MVCC
    }

    #[inline]
    pub fn is_heap(&self) -> bool {
        // SAFETY: the table is null or open.
        unsafe {
            self.table.as_ref().is_some_and(|it| (*it.rd_rel).relam == pg_sys::HEAP_TABLE_AM_OID)
        }
    }

    pub fn note_dead(&mut self, entry: &Entry) {
        // SAFETY: it only reads the transaction's state. A standby cannot write.
        if !unsafe { pg_sys::TransactionStartedDuringRecovery() } {
            self.dead.push(DeadEntry::new(entry));
        }
        if self.dead.len() == DEAD_BATCH {
            self.mark_dead();
        }
    }

    #[inline]
    pub fn mark_dead(&mut self) {
        if !self.dead.is_empty() {
            self.index.tree().mark_dead(&mut self.dead).or_raise();
            self.dead.clear();
            self.has_marked = true;
        }
    }

    /// Marks what is left to mark, and lets go of the last row and its page.
    pub fn close(&mut self) {
        self.mark_dead();
        self.release();
    }

    /// Lets go of them until the next fetch.
    pub fn release(&mut self) {
        self.last = None;
        if let Some((fetch, slot)) = self.fetch.take() {
            // SAFETY: what `visibility` made is not used again.
            unsafe {
                pg_sys::ExecDropSingleTupleTableSlot(slot);
                if self.shared_fetch.is_none() {
                    pg_sys::table_index_fetch_end(fetch);
                }
            }
        }
    }
}
