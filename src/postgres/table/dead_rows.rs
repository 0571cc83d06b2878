//! Asking the table which of a full leaf's rows are dead, and who deleted them.

use pgrx::pg_sys::{self, Relation};

use crate::postgres::error::corrupted;
use crate::postgres::index::{Index, is_valid_row, item_pointer};
use crate::postgres::memory::Context;
use crate::tree::{Block, DropCandidate, Fault, Pages};

/// A [`crate::tree::DeathCheck`]. The leaf's lock keeps VACUUM from freeing the pointers meanwhile.
///
/// # Safety
/// `table` is the index's open table, and at least one candidate is known to be dead.
pub unsafe fn find_dead_rows(
    index: &Index,
    table: Relation,
    leaf: Block,
    candidates: &mut [DropCandidate],
) -> Option<u64> {
    if !candidates.iter().all(|candidate| is_valid_row(candidate.row)) {
        corrupted(&index.buffers.name(), leaf, Fault::BadRow);
    }
    let describe = |(candidate, id): (&DropCandidate, i16)| {
        let status = pg_sys::TM_IndexStatus {
            idxoffnum: id as u16 + 1,
            knowndeletable: candidate.is_dead,
            ..Default::default()
        };
        (pg_sys::TM_IndexDelete { tid: item_pointer(candidate.row), id }, status)
    };
    let (mut pointers, mut statuses): (Vec<_>, Vec<_>) =
        candidates.iter().zip(0..).map(describe).unzip();
    let mut request = pg_sys::TM_IndexDeleteOp {
        irel: index.relation(),
        iblknum: leaf,
        ndeltids: pointers.len() as i32,
        deltids: pointers.as_mut_ptr(),
        status: statuses.as_mut_ptr(),
        ..Default::default()
    };
    let scratch = Context::child();
    // SAFETY: as the caller promises. The arrays are as long as the request says, and nothing that
    // the table allocates is used afterwards.
    let (deleter, next) = unsafe {
        let deleter = scratch.within(|| pg_sys::table_index_delete_tuples(table, &mut request));
        scratch.delete();
        (deleter.into_inner(), pg_sys::ReadNextFullTransactionId().value)
    };
    // The table reorders the pointers, and vouches only for those that it leaves.
    candidates.iter_mut().for_each(|candidate| candidate.is_dead = false);
    for id in pointers[..request.ndeltids as usize].iter().map(|pointer| pointer.id as usize) {
        candidates[id].is_dead = statuses[id].knowndeletable;
    }
    // With no deleter, the rows were never committed, or pruning has raised the conflict already.
    (deleter != 0).then(|| next.saturating_sub((next as u32).wrapping_sub(deleter).into()))
}
