//! Finding a scan's next few rows early, so that waiting for their heap pages overlaps.
//!
//! Fetching a row is a chain of cache misses, or a disk read, and from ten rows on those are most of a
//! search. The executor takes rows one at a time, so only the index knows what comes next.

use std::collections::VecDeque;

use pgrx::pg_sys::{self, Relation};

use crate::postgres::index::is_valid_row;
use crate::postgres::storage::prefetch;
use crate::tree::Entry;

const MAX_BATCH: usize = 32;

#[derive(Default)]
pub struct Lookahead {
    /// Null unless the table is one whose pages are known to be a heap's.
    table: Relation,
    waiting: VecDeque<Entry>,
    returned: usize,
    /// The rows taken from the search before, which in a join is the best guess at this one's.
    expected: usize,
    /// Whether a page has been missing from shared buffers.
    has_missed: bool,
}

impl Lookahead {
    /// Begins a search whose rows the executor will fetch from `table`.
    ///
    /// # Safety
    /// `table` is null, or stays open while the search goes on.
    #[inline]
    pub unsafe fn start(&mut self, table: Relation) {
        self.waiting.clear();
        self.expected = std::mem::take(&mut self.returned);
        // SAFETY: as the caller promises.
        let is_heap = unsafe {
            table.as_ref().is_some_and(|table| (*table.rd_rel).relam == pg_sys::HEAP_TABLE_AM_OID)
        };
        self.table = if is_heap { table } else { std::ptr::null_mut() };
    }

    /// The next of the entries that `search` finds.
    #[inline]
    pub fn next(&mut self, mut search: impl FnMut() -> Option<Entry>) -> Option<Entry> {
        // Past what was expected, a quarter more bounds the work that a `LIMIT` can waste.
        let batch = self
            .expected
            .checked_sub(self.returned)
            .filter(|rest| *rest > 0)
            .unwrap_or(self.returned / 4);
        if self.table.is_null() {
            return search();
        } else if self.waiting.is_empty() {
            self.waiting.extend(std::iter::from_fn(search).take(batch.clamp(1, MAX_BATCH)));
            self.prefetch();
        }
        self.waiting.pop_front().inspect(|_| self.returned += 1)
    }

    fn prefetch(&mut self) {
        // Announcing a disk read just before making it would only add a system call.
        if self.has_missed && self.waiting.len() == 1 {
            return;
        }
        let rows = || self.waiting.iter().map(Entry::row).filter(|row| is_valid_row(*row));
        let mut pages = [None; MAX_BATCH];
        for (row, page) in rows().zip(&mut pages) {
            // SAFETY: the table is an open heap, which the scan has locked.
            *page = unsafe { prefetch::heap_page(self.table, row) };
            self.has_missed |= page.is_none();
        }
        // By now the first line pointers have arrived.
        for (row, page) in rows().zip(pages) {
            page.inspect(|page| page.warm_row(row.offset()));
        }
    }
}
