//! The executor's callbacks for the join. They run the query's own code, so as in
//! [`crate::postgres::executor`] only our own work is guarded, and the frames hold nothing to drop.

use std::ffi::CStr;
use std::ptr::{null, null_mut};

use pgrx::pg_sys::{
    self, CustomScan, CustomScanState, ExprState, NodeTag, PlanState, TupleTableSlot,
};
use pgrx::{pg_guard, pgrx_extern_c_guard as guarded};

use super::pairing::{JoinStep, Pairing};
use crate::postgres::executor::{PredicateCall, raw};
use crate::postgres::list::{items, list_of};
use crate::postgres::memory::{self, Context};
use crate::postgres::planner::Expr;

pub const NAME: &CStr = c"Spatial Join";

pub struct Methods<T>(pub T);
// SAFETY: they hold only the addresses of functions and of the name.
unsafe impl<T> Sync for Methods<T> {}

pub static PLAN_METHODS: Methods<pg_sys::CustomScanMethods> = Methods(pg_sys::CustomScanMethods {
    CustomName: NAME.as_ptr(),
    CreateCustomScanState: Some(create),
});

static STATE_METHODS: Methods<pg_sys::CustomExecMethods> = Methods(pg_sys::CustomExecMethods {
    CustomName: NAME.as_ptr(),
    BeginCustomScan: Some(begin),
    ExecCustomScan: Some(next_row),
    EndCustomScan: Some(end),
    ReScanCustomScan: Some(rescan),
    ExplainCustomScan: Some(explain),
    // SAFETY: the rest are callbacks that may be null.
    ..unsafe { std::mem::zeroed() }
});

#[repr(C)]
#[derive(Clone, Copy)]
struct JoinNode {
    state: CustomScanState,
    /// The outer plan and the inner.
    children: [*mut PlanState; 2],
    pairing: *mut Pairing,
    /// Null for a predicate that has none.
    radius: *mut ExprState,
    /// The conditions for a pair that the predicate is sure to pass.
    other_conditions: *mut ExprState,
}

/// So that a parallel worker can read the plan.
pub fn register() {
    // SAFETY: the methods are static.
    unsafe { pg_sys::RegisterCustomScanMethods(&PLAN_METHODS.0) };
}

#[pg_guard]
unsafe extern "C-unwind" fn create(_plan: *mut CustomScan) -> *mut pg_sys::Node {
    let mut state = CustomScanState { methods: &STATE_METHODS.0, ..Default::default() };
    state.ss.ps.type_ = NodeTag::T_CustomScanState;
    let (children, pairing, radius, other_conditions) = Default::default();
    memory::allocate(JoinNode { state, children, pairing, radius, other_conditions }).cast()
}

unsafe extern "C-unwind" fn begin(
    state: *mut CustomScanState,
    query: *mut pg_sys::EState,
    flags: i32,
) {
    // SAFETY: the state came from `create`, and its plan from our path.
    unsafe {
        let (node, own) = (state.cast::<JoinNode>(), state.cast::<PlanState>());
        let plan = &*(*own).plan.cast::<CustomScan>();
        let flags = flags & !((pg_sys::EXEC_FLAG_BACKWARD | pg_sys::EXEC_FLAG_MARK) as i32);
        for (side, child) in items(plan.custom_plans).enumerate() {
            (*node).children[side] = raw::ExecInitNode(child, query, flags);
        }
        guarded(|| {
            (*state).custom_ps = list_of((*node).children);
            let mut conditions = Expr::all(plan.scan.plan.qual);
            let predicate =
                conditions.remove((*(*plan.custom_private).elements).int_value as usize);
            let call =
                PredicateCall::of(predicate).expect("the planner has recognised the predicate");
            (*node).radius =
                call.rest.first().map_or(null_mut(), |it| pg_sys::ExecInitExpr(it.as_ptr(), own));
            // A subplan is compiled only once.
            (*node).other_conditions = match pg_sys::contain_subplans(plan.scan.plan.qual.cast()) {
                true => (*own).qual,
                false => pg_sys::ExecInitQual(Expr::list(conditions), own),
            };
            let rows = (*node).children.map(|child| pg_sys::ExecGetResultType(child));
            let stored_row = pg_sys::ExecInitExtraTupleSlot(
                query,
                rows[0],
                &raw const pg_sys::TTSOpsMinimalTuple,
            );
            let pairing = Pairing::new(&call, rows.map(|row| (*row).natts as usize), stored_row);
            (*node).pairing = memory::give_to_context(pairing);
        });
    }
}

unsafe extern "C-unwind" fn next_row(state: *mut CustomScanState) -> *mut TupleTableSlot {
    // SAFETY: the node has begun. Its expressions read the pair as their scan's row.
    unsafe {
        let JoinNode { children: [outer, inner], pairing, radius, other_conditions, .. } =
            *state.cast();
        let (own, pair) = (&raw mut (*state).ss.ps, (*state).ss.ss_ScanTupleSlot);
        let (pairing, context) = (&mut *pairing, (*own).ps_ExprContext);
        let for_one_pair = Context::of((*context).ecxt_per_tuple_memory);
        (*context).ecxt_scantuple = pair;
        loop {
            let step = guarded(|| for_one_pair.afresh(|| pairing.step(pair)));
            match step {
                JoinStep::Finished => return null_mut(),
                JoinStep::WantsOuterRow => {
                    let row = raw::next_row(outer);
                    guarded(|| pairing.take_outer(row));
                }
                JoinStep::WantsInnerRow => {
                    let row = raw::next_row(inner);
                    guarded(|| pairing.take_inner(row));
                }
                JoinStep::WantsRadius => {
                    let value = match radius.is_null() {
                        true => Some(0.0f64.to_bits().into()),
                        false => for_one_pair.within(|| raw::evaluate(radius, context)),
                    };
                    pairing.take_radius(value);
                }
                JoinStep::Pair { surely_passes } => {
                    let conditions = if surely_passes { other_conditions } else { (*own).qual };
                    if for_one_pair.within(|| raw::passes(conditions, context)) {
                        let Some(projection) = (*own).ps_ProjInfo.as_mut() else { return pair };
                        let output = projection.pi_state.resultslot;
                        let project = || raw::project(projection, context);
                        raw::store_virtual(output, || for_one_pair.within(project));
                        return output;
                    } else if let Some(instrument) = (*own).instrument.as_mut() {
                        instrument.nfiltered1 += 1.0;
                    }
                }
            }
        }
    }
}

unsafe extern "C-unwind" fn rescan(state: *mut CustomScanState) {
    // SAFETY: the node has begun. A child whose parameters have changed starts again when it is next read.
    unsafe {
        let JoinNode { children: children @ [outer, inner], pairing, .. } = *state.cast();
        let needs_inner = guarded(|| {
            let changed = (*state).ss.ps.chgParam;
            for child in children.into_iter().filter(|_| !changed.is_null()) {
                pg_sys::UpdateChangedParamSet(child, changed);
            }
            (*pairing).restart(!(*inner).chgParam.is_null())
        });
        for (child, is_needed) in [(outer, true), (inner, needs_inner)] {
            if is_needed && (*child).chgParam.is_null() {
                raw::ExecReScan(child);
            }
        }
    }
}

unsafe extern "C-unwind" fn end(state: *mut CustomScanState) {
    // SAFETY: the node has begun, and is not used again.
    unsafe {
        let JoinNode { children: [outer, inner], pairing, .. } = *state.cast();
        guarded(|| (*pairing).close());
        raw::ExecEndNode(outer);
        raw::ExecEndNode(inner);
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn explain(
    state: *mut CustomScanState,
    _ancestors: *mut pg_sys::List,
    output: *mut pg_sys::ExplainState,
) {
    // SAFETY: the node has begun.
    unsafe {
        let Pairing { most_batches, most_bytes, .. } = *(*state.cast::<JoinNode>()).pairing;
        if most_batches > 0 {
            let kilobytes = most_bytes.div_ceil(1024) as i64;
            pg_sys::ExplainPropertyInteger(
                c"Batches".as_ptr(),
                null(),
                most_batches.into(),
                output,
            );
            pg_sys::ExplainPropertyInteger(
                c"Memory Usage".as_ptr(),
                c"kB".as_ptr(),
                kilobytes,
                output,
            );
        }
    }
}
