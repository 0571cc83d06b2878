//! A scan under a `LIMIT` that does not compute the distance it is ordered by, if nothing reads it.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Datum, ExprContext, ExprState, List, ProjectionInfo, TargetEntry};
use pgrx::pgrx_extern_c_guard as guarded;

use super::{RtreeNode, raw};
use crate::postgres::list::{items, list_of};
use crate::postgres::planner::Expr;
use crate::postgres::{am, memory};

/// A second projection costs as much to compile as it saves on about this many rows.
const ROWS_BEFORE: u32 = 2;

#[derive(Clone, Copy)]
struct LeanProjection {
    node: RtreeNode,
    original: *mut ProjectionInfo,
    column: usize,
    rows_before: u32,
    /// Null until then.
    lean: *mut ProjectionInfo,
}

/// # Safety
/// The node has not yet run, is ordered by `distance`, and is the child of a `LIMIT` with these `outputs`.
pub(super) unsafe fn install(node: RtreeNode, outputs: *mut List, distance: Expr) {
    // SAFETY: as the caller promises. A limit passes its child's columns on in their order.
    unsafe {
        // Built-in types' operators are too cheap to be worth it.
        let is_dear =
            distance.function().is_some_and(|it| it.to_u32() >= pg_sys::FirstNormalObjectId);
        let (original, columns) = ((*node.state).ps_ProjInfo, (*(*node.state).plan).targetlist);
        if !is_dear || original.is_null() || raw::is_detour(&(*original).pi_state, project) {
            return;
        }
        // The limit's own marks may be those of an outer query, whose level has been left out of the plan.
        let is_needless = |(output, own): (*mut TargetEntry, *mut TargetEntry)| {
            (*output).resjunk && (*own).resjunk && Expr::new((*own).expr) == distance
        };
        let column = items(outputs).zip(items(columns)).position(is_needless);
        let Some(column) = column.filter(|_| !pg_sys::contain_subplans(columns.cast())) else {
            return;
        };
        (*node.state).ps_ProjInfo = node.context().within(|| {
            let lean = LeanProjection {
                node,
                original,
                column,
                rows_before: ROWS_BEFORE,
                lean: null_mut(),
            };
            let pi_state = raw::detour(&(*original).pi_state, project, memory::allocate(lean));
            memory::allocate(ProjectionInfo { pi_state, ..*original })
        });
    }
}

unsafe extern "C-unwind" fn project(
    state: *mut ExprState,
    context: *mut ExprContext,
    _is_null: *mut bool,
) -> Datum {
    // SAFETY: the state was made by `install`, and the context has the row that the scan last returned.
    unsafe {
        let it = &mut *(*state).evalfunc_private.cast::<LeanProjection>();
        let mut chosen = it.original;
        if it.rows_before > 0 {
            it.rows_before -= 1;
        } else if guarded(|| am::is_last_row_ordinary(*it.node.scan)) {
            if it.lean.is_null() {
                it.lean = guarded(|| it.node.context().within(|| it.compile()));
            }
            chosen = it.lean;
        }
        raw::project(chosen, context);
        Datum::null()
    }
}

impl LeanProjection {
    unsafe fn compile(&self) -> *mut ProjectionInfo {
        // SAFETY: the columns have no subplans, so they need no parent, and JIT leaves them be.
        unsafe {
            let columns = items::<TargetEntry>((*(*self.node.state).plan).targetlist).enumerate();
            let columns = list_of(columns.map(|(column, entry)| match column == self.column {
                true => {
                    memory::allocate(TargetEntry { expr: Expr::float8(None).as_ptr(), ..*entry })
                }
                false => entry,
            }));
            let ProjectionInfo { pi_state, pi_exprContext: context, .. } = *self.original;
            pg_sys::ExecBuildProjectionInfo(
                columns,
                context,
                pi_state.resultslot,
                null_mut(),
                null_mut(),
            )
        }
    }
}
