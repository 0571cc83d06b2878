//! What the planner should expect a scan to cost.

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Cost, IndexPath, PlannerInfo};

#[pg_guard]
#[allow(clippy::too_many_arguments, reason = "PostgreSQL's signature")]
pub unsafe extern "C-unwind" fn amcostestimate(
    root: *mut PlannerInfo,
    path: *mut IndexPath,
    loop_count: f64,
    startup_cost: *mut Cost,
    total_cost: *mut Cost,
    selectivity: *mut pg_sys::Selectivity,
    correlation: *mut f64,
    pages: *mut f64,
) {
    // SAFETY: PostgreSQL passes a path under construction and somewhere to put each figure.
    unsafe {
        keep_first_ordering(&mut *path);
        let mut costs = pg_sys::GenericCosts::default();
        pg_sys::genericcostestimate(root, path, loop_count, &mut costs);
        let descent = 5.0 * (*(*path).indexinfo).tuples.max(2.0).log2() * pg_sys::cpu_operator_cost;
        *startup_cost = costs.indexStartupCost + descent;
        *total_cost = costs.indexTotalCost + descent;
        (*selectivity, *correlation, *pages) = (costs.indexSelectivity, 0.0, costs.numIndexPages);
    }
}

/// A scan orders by one distance. PostgreSQL offers all that the query sorts by, and this is the only
/// callback that sees the path; told less, it adds an incremental sort for the rest.
fn keep_first_ordering(path: &mut IndexPath) {
    // SAFETY: these are null or lists, which other paths may share, so they are copied.
    unsafe {
        if path.indexorderbys.as_ref().is_some_and(|list| list.length > 1) {
            for list in
                [&mut path.indexorderbys, &mut path.indexorderbycols, &mut path.path.pathkeys]
            {
                *list = pg_sys::list_copy_head(*list, 1);
            }
        }
    }
}
