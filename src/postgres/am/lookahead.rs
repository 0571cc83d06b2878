//! Finding a scan's next few rows early, so that waiting for their heap pages overlaps.
//!
//! Fetching a row is a chain of cache misses, or a disk read, and from ten rows on those are most of a
//! search. The executor takes rows one at a time, so only the index knows what comes next.

use std::collections::VecDeque;

use pgrx::pg_sys::{self, Relation};

use crate::postgres::index::is_valid_row;
use crate::tree::{Entry, PAGE_BYTES, RowId};

const MAX_BATCH: usize = 32;

#[derive(Default)]
pub struct Lookahead {
    /// Null unless the table is one whose pages are known to be a heap's.
    table: Relation,
    waiting: VecDeque<Entry>,
    returned: usize,
    /// The rows taken from the search before, which in a join is the best guess at this one's.
    expected: usize,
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
        let mut entry = self.waiting.pop_front();
        if entry.is_none() && (batch < 2 || self.table.is_null()) {
            entry = search();
        } else if entry.is_none() {
            self.waiting.extend(std::iter::from_fn(search).take(batch.min(MAX_BATCH)));
            self.prefetch();
            entry = self.waiting.pop_front();
        }
        self.returned += usize::from(entry.is_some());
        entry
    }

    fn prefetch(&self) {
        let mut line_pointers = [(std::ptr::null(), 0); MAX_BATCH];
        let mut found = 0;
        for row in self.waiting.iter().map(Entry::row).filter(|row| is_valid_row(*row)) {
            // SAFETY: the table is open.
            if let Some(page) = unsafe { prefetch_page(self.table, row) } {
                line_pointers[found] = (page, line_pointer_at(row));
                found += 1;
            }
        }
        for (page, at) in &line_pointers[..found] {
            // SAFETY: shared buffers stay mapped, and the offset is aligned and inside one. Without a
            // pin the value can be anything, so it only ever steers a prefetch.
            let line_pointer =
                unsafe { page.add(*at).cast::<pg_sys::ItemIdData>().read_volatile() };
            let tuple = page.wrapping_add(line_pointer.lp_off() as usize);
            prefetch_line(tuple);
            prefetch_line(tuple.wrapping_add(48));
        }
    }
}

fn line_pointer_at(row: RowId) -> usize {
    (size_of::<pg_sys::PageHeaderData>() + 4 * (usize::from(row.offset()) - 1)).min(PAGE_BYTES - 4)
}

/// Starts reading a row's page: from disk, or if it is in a shared buffer into the processor's cache.
/// Returns that buffer's memory.
unsafe fn prefetch_page(table: Relation, row: RowId) -> Option<*const u8> {
    // SAFETY: the table is open, and its lock keeps it from being truncated. A positive buffer number
    // is one of the shared buffers.
    unsafe {
        let buffer = pg_sys::PrefetchBuffer(table, pg_sys::ForkNumber::MAIN_FORKNUM, row.block())
            .recent_buffer;
        let position = usize::try_from(buffer - 1).ok()?;
        let page = pg_sys::BufferBlocks.add(position * PAGE_BYTES).cast::<u8>().cast_const();
        prefetch_line(pg_sys::BufferDescriptors.add(position).cast());
        prefetch_line(page);
        prefetch_line(page.add(line_pointer_at(row)));
        Some(page)
    }
}

#[inline]
fn prefetch_line(_address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, whatever the address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T0 }>(_address.cast());
    }
}
