//! The executor's inline functions, and those of its others that run a query's own code. None is guarded:
//! pgrx would raise their errors anew, without some of their fields. Callers must hold nothing to drop.

use std::ffi::c_void;

use pgrx::pg_sys::{self, Datum, ExprContext, ExprState, PlanState, TupleTableSlot};

type StateWalker = unsafe extern "C-unwind" fn(*mut PlanState, *mut c_void) -> bool;
type Evaluation = unsafe extern "C-unwind" fn(*mut ExprState, *mut ExprContext, *mut bool) -> Datum;

unsafe extern "C-unwind" {
    pub fn standard_ExecutorStart(query: *mut pg_sys::QueryDesc, flags: i32);
    #[cfg_attr(not(feature = "pg15"), link_name = "planstate_tree_walker_impl")]
    pub fn planstate_tree_walker(
        node: *mut PlanState,
        walker: StateWalker,
        context: *mut c_void,
    ) -> bool;
    pub fn ExecInitNode(
        plan: *mut pg_sys::Plan,
        state: *mut pg_sys::EState,
        flags: i32,
    ) -> *mut PlanState;
    pub fn ExecReScan(node: *mut PlanState);
    pub fn ExecEndNode(node: *mut PlanState);
}

/// A copy of `original` that runs `evaluation`, which finds `state` in its `evalfunc_private`.
pub fn detour<T>(original: &ExprState, evaluation: Evaluation, state: *mut T) -> ExprState {
    ExprState { evalfunc: Some(evaluation), evalfunc_private: state.cast(), ..*original }
}

pub fn is_detour(state: &ExprState, evaluation: Evaluation) -> bool {
    state.evalfunc.is_some_and(|it| std::ptr::fn_addr_eq(it, evaluation))
}

/// `ExecEvalExpr`. `None` for NULL.
///
/// # Safety
/// `context` has the rows that the expression reads.
#[inline]
pub unsafe fn evaluate(state: *mut ExprState, context: *mut ExprContext) -> Option<Datum> {
    let mut is_null = false;
    // SAFETY: as the caller promises. A compiled expression has its function.
    let value = unsafe { (*state).evalfunc.unwrap_unchecked()(state, context, &mut is_null) };
    (!is_null).then_some(value)
}

/// Fills a projection's slot, in the current memory context. From version 18 on it returns nothing.
///
/// # Safety
/// As for [`evaluate`].
#[inline]
pub unsafe fn project(projection: *mut pg_sys::ProjectionInfo, context: *mut ExprContext) {
    let mut is_null = false;
    let is_null = if cfg!(feature = "pg18") { std::ptr::null_mut() } else { &raw mut is_null };
    // SAFETY: as the caller promises. A compiled expression has its function.
    unsafe {
        let state = &raw mut (*projection).pi_state;
        (*state).evalfunc.unwrap_unchecked()(state, context, is_null);
    }
}

/// `ExecQual`, in the current memory context.
///
/// # Safety
/// As for [`evaluate`], but the conditions may be null.
#[inline]
pub unsafe fn passes(conditions: *mut ExprState, context: *mut ExprContext) -> bool {
    // SAFETY: as the caller promises.
    conditions.is_null()
        || unsafe { evaluate(conditions, context) }.is_some_and(|it| it.value() as u8 != 0)
}

/// `ExecProcNode`. `None` after the last row.
///
/// # Safety
/// `node` is started.
#[inline]
pub unsafe fn next_row(node: *mut PlanState) -> Option<*mut TupleTableSlot> {
    // SAFETY: as the caller promises.
    unsafe {
        if !(*node).chgParam.is_null() {
            ExecReScan(node);
        }
        let slot = (*node).ExecProcNode.unwrap_unchecked()(node);
        (slot.as_ref()?.tts_flags & pg_sys::TTS_FLAG_EMPTY as u16 == 0).then_some(slot)
    }
}

/// Clears a virtual slot, and leaves it holding what `fill` writes into its arrays.
///
/// # Safety
/// `fill` gives every column a value of its type.
#[inline]
pub unsafe fn store_virtual(slot: *mut TupleTableSlot, fill: impl FnOnce()) {
    // SAFETY: as the caller promises. Every kind of slot can be cleared.
    unsafe {
        (*(*slot).tts_ops).clear.unwrap_unchecked()(slot);
        fill();
        (*slot).tts_flags &= !(pg_sys::TTS_FLAG_EMPTY as u16);
        (*slot).tts_nvalid = (*(*slot).tts_tupleDescriptor).natts as i16;
    }
}
