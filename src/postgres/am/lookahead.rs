//! Finding a scan's next few rows early, so that waiting for their heap pages overlaps.
//!
//! Fetching a row is a chain of cache misses, or a disk read, and from ten rows on those are most of a
//! search. The executor takes rows one at a time, so only the index knows what comes next.

use std::collections::VecDeque;

use crate::postgres::table::RowReader;
use crate::tree::Entry;

const MAX_BATCH: usize = 32;

#[derive(Default)]
pub struct Lookahead {
    /// Whether the executor will fetch the rows, from a heap.
    is_on: bool,
    is_ordered: bool,
    waiting: VecDeque<Entry>,
    returned: usize,
    /// The rows taken from the search before, which in a join is the best guess at this one's.
    expected: usize,
    /// Whether a page has been missing from shared buffers.
    has_missed: bool,
}

impl Lookahead {
    /// Begins a search, and returns how many rows it is expected to give. `limit` is the query's, or 0.
    #[inline]
    pub fn start(&mut self, is_on: bool, is_ordered: bool, limit: usize) -> usize {
        self.is_ordered = is_ordered;
        self.waiting.clear();
        let before = Some(std::mem::take(&mut self.returned)).filter(|rows| *rows > 0);
        (self.is_on, self.expected) = (is_on, before.unwrap_or(limit));
        self.expected
    }

    /// The next of the entries that `search` finds.
    #[inline]
    pub fn next(
        &mut self,
        rows: &mut RowReader,
        mut search: impl FnMut(&mut RowReader) -> Option<Entry>,
    ) -> Option<Entry> {
        if self.is_on && self.waiting.is_empty() {
            // Past what was expected, a quarter more bounds the work that a `LIMIT` can waste.
            let rest = self.expected.checked_sub(self.returned).filter(|rest| *rest > 0);
            // Rows in no order cost little to find, so there it doubles.
            let more = if self.is_ordered { self.returned / 4 } else { self.returned.max(4) };
            let batch = rest.unwrap_or(more).clamp(1, MAX_BATCH);
            self.waiting.extend(std::iter::from_fn(|| search(rows)).take(batch));
            // Announcing a disk read just before making it would only add a system call.
            if !self.has_missed || self.waiting.len() > 1 {
                self.has_missed |= !rows.prefetch::<MAX_BATCH>(self.waiting.iter().map(Entry::row));
            }
        }
        let next = if self.is_on { self.waiting.pop_front() } else { search(rows) };
        next.inspect(|_| self.returned += 1)
    }
}
