//! `VACUUM`.

use std::ffi::c_void;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, IndexBulkDeleteResult, IndexVacuumInfo};

use crate::postgres::error::OrRaise;
use crate::postgres::index::{Index, item_pointer};
use crate::postgres::memory;
use crate::tree::{Pages, RowId};

/// # Safety
/// `info` is what PostgreSQL passed to a callback.
unsafe fn open(info: &IndexVacuumInfo) -> Index {
    // SAFETY: as the caller promises.
    let mut index = unsafe { Index::open(info.index) };
    index.buffers = index.buffers.for_vacuum(info);
    index
}

/// Makes a pass over the index and adds its counts to `stats`, which is null before the first.
fn pass(
    index: &Index,
    stats: *mut IndexBulkDeleteResult,
    is_dead: &mut dyn FnMut(RowId) -> bool,
) -> *mut IndexBulkDeleteResult {
    let counts = index.tree().vacuum(is_dead).or_raise();
    // SAFETY: it only reads shared memory. As a side effect, pages that were unlinked before the
    // oldest snapshot of now, and not just of when VACUUM began, count as reusable.
    unsafe { pg_sys::GetOldestNonRemovableTransactionId(std::ptr::null_mut()) };
    let offered = index.tree().offer_free_pages(&counts);
    // SAFETY: the index is open.
    unsafe { pg_sys::IndexFreeSpaceMapVacuum(index.relation()) };
    let stats =
        if stats.is_null() { memory::allocate(IndexBulkDeleteResult::default()) } else { stats };
    // SAFETY: PostgreSQL hands back what an earlier pass returned.
    let totals = unsafe { &mut *stats };
    totals.num_index_tuples = counts.kept as f64;
    totals.tuples_removed += counts.removed as f64;
    totals.pages_newly_deleted += counts.unlinked_pages;
    (totals.pages_deleted, totals.pages_free) = (counts.free_pages.len() as u32, offered);
    totals.num_pages = index.buffers.block_count();
    stats
}

#[pg_guard]
pub unsafe extern "C-unwind" fn ambulkdelete(
    info: *mut IndexVacuumInfo,
    stats: *mut IndexBulkDeleteResult,
    callback: pg_sys::IndexBulkDeleteCallback,
    state: *mut c_void,
) -> *mut IndexBulkDeleteResult {
    // SAFETY: PostgreSQL passes a valid description.
    let index = unsafe { open(&*info) };
    let callback = callback.expect("a bulk delete has a callback");
    let stats = pass(&index, stats, &mut |row| {
        let mut pointer = item_pointer(row);
        // SAFETY: the callback takes this state, and the closure holds nothing to drop.
        unsafe { pg_sys::ffi::pg_guard_ffi_boundary(|| callback(&mut pointer, state)) }
    });
    index.tree().announce_vacuum();
    stats
}

#[pg_guard]
pub unsafe extern "C-unwind" fn amvacuumcleanup(
    info: *mut IndexVacuumInfo,
    stats: *mut IndexBulkDeleteResult,
) -> *mut IndexBulkDeleteResult {
    // SAFETY: PostgreSQL passes a valid description.
    let info = unsafe { &*info };
    if info.analyze_only {
        return stats;
    }
    // SAFETY: as above.
    let index = unsafe { open(info) };
    // Even with nothing to remove, a pass counts the entries, shrinks what the last one could not, and
    // offers the pages that it unlinked.
    let stats = if stats.is_null() { pass(&index, stats, &mut |_| false) } else { stats };
    // Rows added meanwhile may have been counted too.
    if !info.estimated_count {
        // SAFETY: `stats` is not null.
        unsafe { (*stats).num_index_tuples = (*stats).num_index_tuples.min(info.num_heap_tuples) };
    }
    stats
}
