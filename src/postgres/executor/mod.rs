//! What an rtree scan's plan node can leave out: calls of PostGIS whose answer is plain, and a distance
//! that was only there to sort by. The plan stays as it is; its compiled expressions take a detour.
//!
//! Every statement passes through here, and errors of the query's own expressions pass out. So only our
//! own work is guarded, and the frames hold nothing to drop.

mod call;
mod filter;
mod projection;
pub mod raw;

use std::ffi::c_void;
use std::sync::OnceLock;

use pgrx::pg_sys::{self, IndexScanDesc, NodeTag, PlanState, QueryDesc};
use pgrx::pgrx_extern_c_guard as guarded;

pub use self::call::PredicateCall;
use super::planner::Expr;
use super::{am, index, settings};

static EARLIER_HOOK: OnceLock<pg_sys::ExecutorStart_hook_type> = OnceLock::new();

pub fn register() {
    // SAFETY: a backend has one thread.
    EARLIER_HOOK
        .get_or_init(|| unsafe { (&raw mut pg_sys::ExecutorStart_hook).replace(Some(start)) });
}

unsafe extern "C-unwind" fn start(query: *mut QueryDesc, flags: i32) {
    // SAFETY: PostgreSQL passes a query, which has a tree of states once it is started.
    unsafe {
        EARLIER_HOOK.get().copied().flatten().unwrap_or(raw::standard_ExecutorStart)(query, flags);
        let will_run = flags as u32 & pg_sys::EXEC_FLAG_EXPLAIN_ONLY == 0;
        if will_run && settings::ENABLE_SHORTCUTS.get() {
            visit((*query).planstate, std::ptr::null_mut());
        }
    }
}

unsafe extern "C-unwind" fn visit(node: *mut PlanState, _: *mut c_void) -> bool {
    // SAFETY: the node is null or a state of the type that its tag names.
    unsafe {
        let Some(state) = node.as_ref() else { return false };
        if state.type_ == NodeTag::T_LimitState {
            guarded(|| RtreeNode::of(state.lefttree).map(|scan| limit(&*state.plan.cast(), scan)));
        } else if !state.qual.is_null() {
            guarded(|| RtreeNode::of(node).map(|scan| filter::install(scan)));
        }
        raw::planstate_tree_walker(node, visit, std::ptr::null_mut())
    }
}

unsafe fn limit(limit: &pg_sys::Limit, scan: RtreeNode) {
    // SAFETY: the scan is the limit's child, and both counts are null or expressions of type `bigint`.
    unsafe {
        let Some((key, distance)) = scan.ordering() else { return };
        let constant = |count: *mut pg_sys::Node| {
            count.as_mut().and_then(|it| Expr::new(it).constant()).map(|it| it.value() as i64)
        };
        if let Some(count) = constant(limit.limitCount) {
            am::announce_limit(key, count.saturating_add(constant(limit.limitOffset).unwrap_or(0)));
        }
        if limit.limitOption == pg_sys::LimitOption::LIMIT_OPTION_COUNT {
            projection::install(scan, limit.plan.targetlist, distance);
        }
    }
}

/// A plan node that takes its rows from one rtree index.
#[derive(Clone, Copy)]
struct RtreeNode {
    state: *mut PlanState,
    /// Where the index scan will be, once it has begun.
    scan: *const IndexScanDesc,
}

impl RtreeNode {
    unsafe fn of(state: *mut PlanState) -> Option<Self> {
        // SAFETY: each arm reads the state as the type that its tag names.
        unsafe {
            let (relation, scan) = match (*state).type_ {
                NodeTag::T_IndexScanState => {
                    let node = state.cast::<pg_sys::IndexScanState>();
                    ((*node).iss_RelationDesc, &raw const (*node).iss_ScanDesc)
                }
                NodeTag::T_IndexOnlyScanState => {
                    let node = state.cast::<pg_sys::IndexOnlyScanState>();
                    ((*node).ioss_RelationDesc, &raw const (*node).ioss_ScanDesc)
                }
                NodeTag::T_BitmapHeapScanState => {
                    let (plan, child) = (&*(*state).plan, (*state).lefttree);
                    // Only one process searches for a shared bitmap, so the others see no new search.
                    let is_seen = !plan.parallel_aware || plan.extParam.is_null();
                    (is_seen && (*child).type_ == NodeTag::T_BitmapIndexScanState).then_some(())?;
                    let node = child.cast::<pg_sys::BitmapIndexScanState>();
                    ((*node).biss_RelationDesc, &raw const (*node).biss_ScanDesc)
                }
                _ => return None,
            };
            (!relation.is_null() && index::is_rtree(relation)).then_some(Self { state, scan })
        }
    }

    /// The key of its `ORDER BY`, and the distance as the node's expressions spell it.
    unsafe fn ordering<'a>(self) -> Option<(&'a mut pg_sys::ScanKeyData, Expr)> {
        // SAFETY: each arm reads the state and its plan as the types that the tag names.
        unsafe {
            let plan = (*self.state).plan;
            let (key, distances) = match (*self.state).type_ {
                NodeTag::T_IndexScanState => (
                    (*self.state.cast::<pg_sys::IndexScanState>()).iss_OrderByKeys,
                    (*plan.cast::<pg_sys::IndexScan>()).indexorderbyorig,
                ),
                NodeTag::T_IndexOnlyScanState => (
                    (*self.state.cast::<pg_sys::IndexOnlyScanState>()).ioss_OrderByKeys,
                    (*plan.cast::<pg_sys::IndexOnlyScan>()).indexorderby,
                ),
                _ => return None,
            };
            let distance = super::list::items::<pg_sys::Node>(distances).next()?;
            Some((key.as_mut()?, Expr::new(distance)))
        }
    }

    /// The memory that lasts as long as the node.
    unsafe fn context(self) -> super::memory::Context {
        // SAFETY: the node is started.
        unsafe { super::memory::Context::of((*(*self.state).state).es_query_cxt) }
    }
}
