//! Whether this connection has added entries to an index, which a scan's copies would lack.
//!
//! An MVCC snapshot sees those if it is of a later command than the one that inserts, as in a volatile
//! function that an `INSERT` takes its rows from.

use std::cell::Cell;

use pgrx::pg_sys::Oid;

/// Indexes that share a counter only cost each other their copies.
const COUNTERS: usize = 61;
thread_local!(static INSERTS: [Cell<u64>; COUNTERS] = const { [const { Cell::new(0) }; COUNTERS] });

fn with_counter<T>(index: Oid, action: impl FnOnce(&Cell<u64>) -> T) -> T {
    INSERTS.with(|all| action(&all[index.to_u32() as usize % COUNTERS]))
}

#[inline]
pub fn note(index: Oid) {
    with_counter(index, |count| count.set(count.get() + 1));
}

pub struct OwnInserts {
    index: Oid,
    seen: u64,
}

impl OwnInserts {
    #[inline]
    pub fn watch(index: Oid) -> Self {
        Self { index, seen: with_counter(index, Cell::get) }
    }

    /// Whether there may have been any since this was last asked.
    #[inline]
    pub fn have_happened(&mut self) -> bool {
        let count = with_counter(self.index, Cell::get);
        std::mem::replace(&mut self.seen, count) != count
    }
}
