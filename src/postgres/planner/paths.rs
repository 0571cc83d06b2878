//! Making a table's index paths again.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, List, NodeTag, Path, PlannerInfo, RelOptInfo};

use super::order::Reordering;
use super::planned_index::PlannedIndex;
use crate::postgres::list::{items, list_of};

/// Replaces the scans of rtree indexes. The old ones must go: beside a scan with a bound that skips
/// a thousand rows in a million, they would cost about the same, and the planner keeps the older.
///
/// # Safety
/// `table` is being planned by `root`.
pub unsafe fn remake_rtree_paths(
    root: *mut PlannerInfo,
    table: *mut RelOptInfo,
    reordering: Option<&Reordering>,
) {
    // SAFETY: as the caller promises. A path tagged as an index path is one.
    unsafe {
        (*table).pathlist = without((*table).pathlist, |path| {
            (*path).type_ == NodeTag::T_IndexPath
                && PlannedIndex::new(root, (*path.cast::<pg_sys::IndexPath>()).indexinfo).is_some()
        });
        add_sequential_scan(root, table);
        let query_keys = (*root).query_pathkeys;
        (*root).query_pathkeys = reordering.map_or(query_keys, Reordering::offered_keys);
        // Other indexes keep the ordered scans that they had, and get none for the offered keys.
        let others = items::<pg_sys::IndexOptInfo>((*table).indexlist)
            .filter(|index| (**index).amcanorderbyop && PlannedIndex::new(root, *index).is_none());
        let others = Vec::from_iter(others.filter(|_| reordering.is_some()));
        others.iter().for_each(|index| (**index).amcanorderbyop = false);
        pg_sys::create_index_paths(root, table);
        others.iter().for_each(|index| (**index).amcanorderbyop = true);
        (*root).query_pathkeys = query_keys;
        reordering.inspect(|reordering| reordering.relabel(&*table));
    }
}

/// Replaces the scans of all indexes, and brings back the other scans that they had displaced.
///
/// # Safety
/// `table` is being planned by `root`.
pub unsafe fn remake_all_paths(root: *mut PlannerInfo, table: *mut RelOptInfo) {
    // SAFETY: as the caller promises. These are the steps that PostgreSQL takes for a plain table.
    unsafe {
        for list in [&mut (*table).pathlist, &mut (*table).partial_pathlist] {
            *list = without(*list, |path| {
                matches!((*path).type_, NodeTag::T_IndexPath | NodeTag::T_BitmapHeapPath)
            });
        }
        add_sequential_scan(root, table);
        if (*table).consider_parallel && (*table).lateral_relids.is_null() {
            let most = pg_sys::max_parallel_workers_per_gather;
            let workers = pg_sys::compute_parallel_worker(table, (*table).pages.into(), -1.0, most);
            if workers > 0 {
                let path = pg_sys::create_seqscan_path(root, table, null_mut(), workers);
                pg_sys::add_partial_path(table, path);
            }
        }
        pg_sys::create_index_paths(root, table);
        pg_sys::create_tidscan_paths(root, table);
    }
}

/// The paths that were removed may have displaced it, and a table must keep one.
unsafe fn add_sequential_scan(root: *mut PlannerInfo, table: *mut RelOptInfo) {
    // SAFETY: the table is being planned by `root`.
    unsafe {
        pg_sys::add_path(
            table,
            pg_sys::create_seqscan_path(root, table, (*table).lateral_relids, 0),
        )
    };
}

unsafe fn without(paths: *mut List, is_unwanted: impl Fn(*mut Path) -> bool) -> *mut List {
    // SAFETY: the callers pass lists of paths.
    list_of(unsafe { items(paths) }.filter(|path| !is_unwanted(*path)))
}
