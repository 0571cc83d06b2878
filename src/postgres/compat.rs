//! PostgreSQL's macros, and what differs between its versions.

use pgrx::pg_sys::{self, FormData_pg_attribute, Oid, Relation, TupleDesc};

use crate::tree::Page;

/// The columns that a descriptor describes.
///
/// # Safety
/// `descriptor` is valid for `'a`.
#[inline]
pub unsafe fn attributes<'a>(descriptor: TupleDesc) -> &'a [FormData_pg_attribute] {
    // SAFETY: `natts` attributes follow the descriptor; from 18 on, after as many compact ones.
    unsafe {
        let count = (*descriptor).natts as usize;
        #[cfg(not(feature = "pg18"))]
        let first = (*descriptor).attrs.as_ptr();
        #[cfg(feature = "pg18")]
        let first = (*descriptor).compact_attrs.as_ptr().add(count).cast();
        std::slice::from_raw_parts(first, count)
    }
}

/// `RelationNeedsWAL`.
///
/// # Safety
/// `relation` is open.
#[inline]
pub unsafe fn needs_wal(relation: Relation) -> bool {
    // SAFETY: as the caller promises.
    unsafe {
        #[cfg(feature = "pg15")]
        let new_file_in = (*relation).rd_firstRelfilenodeSubid;
        #[cfg(not(feature = "pg15"))]
        let new_file_in = (*relation).rd_firstRelfilelocatorSubid;
        (*(*relation).rd_rel).relpersistence as u8 == pg_sys::RELPERSISTENCE_PERMANENT
            && (pg_sys::wal_level >= pg_sys::WalLevel::WAL_LEVEL_REPLICA as i32
                || (*relation).rd_createSubid == 0 && new_file_in == 0)
    }
}

/// The latest subtransaction that created a relation or gave it a new file, or 0 if none that is open did.
///
/// # Safety
/// `relation` is open.
#[inline]
pub unsafe fn built_in_subtransaction(relation: Relation) -> pg_sys::SubTransactionId {
    // SAFETY: as the caller promises.
    let relation = unsafe { &*relation };
    #[cfg(feature = "pg15")]
    let new_file_in = relation.rd_newRelfilenodeSubid;
    #[cfg(not(feature = "pg15"))]
    let new_file_in = relation.rd_newRelfilelocatorSubid;
    relation.rd_createSubid.max(new_file_in)
}

/// `pgstat_count_index_scan`.
///
/// # Safety
/// `index` is open.
#[inline]
pub unsafe fn count_index_scan(index: Relation) {
    // SAFETY: as the caller promises.
    unsafe {
        if (*index).pgstat_info.is_null() && (*index).pgstat_enabled {
            pg_sys::pgstat_assoc_relation(index);
        }
        if let Some(status) = (*index).pgstat_info.as_mut() {
            #[cfg(feature = "pg15")]
            let scans = &mut status.t_counts.t_numscans;
            #[cfg(not(feature = "pg15"))]
            let scans = &mut status.counts.numscans;
            *scans += 1;
        }
    }
}

/// `pgstat_count_index_tuples` and `pgstat_count_heap_fetch`, after [`count_index_scan`].
///
/// # Safety
/// `index` is open.
pub unsafe fn count_index_rows(index: Relation, [entries, visible]: [u64; 2]) {
    // SAFETY: as the caller promises.
    let Some(status) = (unsafe { (*index).pgstat_info.as_mut() }) else { return };
    #[cfg(feature = "pg15")]
    let counts = (&mut status.t_counts.t_tuples_returned, &mut status.t_counts.t_tuples_fetched);
    #[cfg(not(feature = "pg15"))]
    let counts = (&mut status.counts.tuples_returned, &mut status.counts.tuples_fetched);
    *counts.0 += entries as i64;
    *counts.1 += visible as i64;
}

/// Runs a query on, until it ends or its receiver has had enough.
///
/// # Safety
/// `query` is started.
pub unsafe fn run_executor(query: *mut pg_sys::QueryDesc) {
    let forward = pg_sys::ScanDirection::ForwardScanDirection;
    // SAFETY: as the caller promises.
    unsafe {
        #[cfg(not(feature = "pg18"))]
        pg_sys::ExecutorRun(query, forward, 0, false);
        #[cfg(feature = "pg18")]
        pg_sys::ExecutorRun(query, forward, 0);
    }
}

/// The places of the children that a node would scan, given its parameters.
///
/// # Safety
/// `append` is started, and has not run.
pub unsafe fn unpruned_children(append: &pg_sys::AppendState) -> *mut pg_sys::Bitmapset {
    type State = *mut pg_sys::PartitionPruneState;
    unsafe extern "C-unwind" {
        #[cfg(not(feature = "pg18"))]
        fn ExecFindMatchingSubPlans(state: State, is_initial: bool) -> *mut pg_sys::Bitmapset;
        #[cfg(feature = "pg18")]
        fn ExecFindMatchingSubPlans(
            state: State,
            is_initial: bool,
            tables: *mut *mut pg_sys::Bitmapset,
        ) -> *mut pg_sys::Bitmapset;
    }
    // They are known from the start unless pruning is left to do.
    if !append.as_valid_subplans.is_null() || append.as_nplans == 0 {
        return append.as_valid_subplans;
    }
    // SAFETY: as the caller promises, and the closure holds nothing to drop.
    unsafe {
        pg_sys::ffi::pg_guard_ffi_boundary(|| {
            #[cfg(not(feature = "pg18"))]
            return ExecFindMatchingSubPlans(append.as_prune_state, false);
            #[cfg(feature = "pg18")]
            return ExecFindMatchingSubPlans(append.as_prune_state, false, std::ptr::null_mut());
        })
    }
}

/// Counts a scan's descent, for the statistics views and from 18 on for `EXPLAIN`.
///
/// # Safety
/// `scan` is in progress.
#[inline]
pub unsafe fn count_search(scan: &pg_sys::IndexScanDescData) {
    // SAFETY: as the caller promises.
    unsafe {
        count_index_scan(scan.indexRelation);
        #[cfg(feature = "pg18")]
        if let Some(instrument) = scan.instrument.as_mut() {
            instrument.nsearches += 1;
        }
    }
}

/// What computes a virtual generated column, counted from 0. There are none before version 18.
///
/// # Safety
/// `table` is open, and has that column.
#[cfg_attr(not(feature = "pg18"), expect(unused_variables))]
pub unsafe fn virtual_column(table: Relation, column: usize) -> Option<*mut pg_sys::Expr> {
    #[cfg(feature = "pg18")]
    // SAFETY: as the caller promises.
    unsafe {
        let kind = attributes((*table).rd_att)[column].attgenerated as u8;
        if kind == pg_sys::ATTRIBUTE_GENERATED_VIRTUAL {
            let expression = pg_sys::build_generation_expression(table, column as i32 + 1);
            return Some(pg_sys::expression_planner(expression.cast()));
        }
    }
    None
}

/// A copy of an expression, with a subquery's own expressions in the place of its columns.
///
/// # Safety
/// `from` is a subquery, with this number in the range table that the expression is over.
pub unsafe fn inline_columns(
    expression: *mut pg_sys::Node,
    number: i32,
    from: *mut pg_sys::RangeTblEntry,
) -> *mut pg_sys::Node {
    // SAFETY: as the caller promises.
    unsafe {
        pg_sys::ReplaceVarsFromTargetList(
            expression,
            number,
            0,
            from,
            (*(*from).subquery).targetList,
            #[cfg(feature = "pg18")]
            0,
            pg_sys::ReplaceVarsNoMatchOption::REPLACEVARS_REPORT_ERROR,
            0,
            &mut false,
        )
    }
}

/// The next value of a sort of values that are passed by reference, copied to the current memory context.
///
/// # Safety
/// The sort has been performed, and holds no NULL.
pub unsafe fn next_sorted(sort: *mut pg_sys::Tuplesortstate) -> Option<pg_sys::Datum> {
    let mut value = pg_sys::Datum::null();
    // SAFETY: as the caller promises.
    let has_one = unsafe {
        pg_sys::tuplesort_getdatum(
            sort,
            true,
            #[cfg(not(feature = "pg15"))]
            true,
            &mut value,
            &mut false,
            std::ptr::null_mut(),
        )
    };
    has_one.then_some(value)
}

/// Whether `old_snapshot_threshold`, which version 17 removed, lets rows go that a snapshot still sees.
/// Only a page that is read anew can then tell, by [`test_for_old_snapshot`].
#[inline]
pub fn may_prune_early() -> bool {
    // SAFETY: it only reads a setting.
    #[cfg(not(feature = "since_pg17"))]
    return unsafe { pg_sys::old_snapshot_threshold >= 0 };
    #[cfg(feature = "since_pg17")]
    false
}

/// Raises "snapshot too old" if entries that the running query still needs may have gone from the page.
///
/// # Safety
/// `index` is open.
#[inline]
#[cfg_attr(feature = "since_pg17", expect(unused_variables))]
pub unsafe fn test_for_old_snapshot(index: Relation, page: &Page) {
    // SAFETY: as the caller promises. The page is only read.
    #[cfg(not(feature = "since_pg17"))]
    unsafe {
        if may_prune_early() && pg_sys::ActiveSnapshotSet() {
            let page = page.0.as_ptr().cast_mut().cast();
            pg_sys::TestForOldSnapshot(pg_sys::GetActiveSnapshot(), index, page);
        }
    }
}

pub fn vacuum_delay_point() {
    // SAFETY: it only sleeps and checks for interrupts.
    unsafe {
        #[cfg(not(feature = "pg18"))]
        pg_sys::vacuum_delay_point();
        #[cfg(feature = "pg18")]
        pg_sys::vacuum_delay_point(false);
    }
}

pub fn owns_relation(relation: Oid) -> bool {
    // SAFETY: these only look in the catalogs.
    unsafe {
        #[cfg(feature = "pg15")]
        return pg_sys::pg_class_ownercheck(relation, pg_sys::GetUserId());
        #[cfg(not(feature = "pg15"))]
        return pg_sys::object_ownercheck(
            pg_sys::RelationRelationId,
            relation,
            pg_sys::GetUserId(),
        );
    }
}

/// Runs `action` as `owner`, restricted as PostgreSQL restricts maintenance that runs a table's
/// index expressions. An error restores the user and the settings by itself.
pub fn as_table_owner<T>(owner: Oid, action: impl FnOnce() -> T) -> T {
    let (mut user, mut context) = (pg_sys::InvalidOid, 0);
    // SAFETY: each change is undone below, in reverse order.
    let nest_level = unsafe {
        pg_sys::GetUserIdAndSecContext(&mut user, &mut context);
        pg_sys::SetUserIdAndSecContext(
            owner,
            context | pg_sys::SECURITY_RESTRICTED_OPERATION as i32,
        );
        let nest_level = pg_sys::NewGUCNestLevel();
        #[cfg(feature = "since_pg17")]
        pg_sys::RestrictSearchPath();
        nest_level
    };
    let result = action();
    // SAFETY: restores what was saved above.
    unsafe {
        pg_sys::AtEOXact_GUC(false, nest_level);
        pg_sys::SetUserIdAndSecContext(user, context);
    }
    result
}

/// `CHECK_FOR_INTERRUPTS`.
#[inline]
pub fn check_for_interrupts() {
    // SAFETY: a signal handler sets the flag, hence the volatile read.
    unsafe {
        if (&raw const pg_sys::InterruptPending).read_volatile() != 0 {
            pg_sys::ProcessInterrupts();
        }
    }
}
