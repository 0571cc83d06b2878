//! A scan's filter that asks PostGIS only about the points that are too close to call.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Datum, ExprContext, ExprState, NodeTag};
use pgrx::pgrx_extern_c_guard as guarded;

use super::{PredicateCall, RtreeNode, raw};
use crate::postgres::distance::{Judge, Party};
use crate::postgres::keys::KeyType;
use crate::postgres::list::items;
use crate::postgres::planner::Expr;
use crate::postgres::{am, fmgr, memory};

/// Taking the filter apart costs as much as it saves on about this many rows.
const ROWS_BEFORE: u32 = 8;

#[derive(Clone, Copy)]
struct QuickFilter {
    node: RtreeNode,
    original: *mut ExprState,
    rows_before: u32,
    /// Null until then, and if there is no predicate to decide.
    split: *mut SplitFilter,
}

/// The conditions keep their order, so that each still guards the next.
struct SplitFilter {
    before: *mut ExprState,
    predicate: *mut ExprState,
    after: *mut ExprState,
    call: PredicateCall,
    key_side: usize,
    /// The key, the origin, and the rest.
    arguments: Vec<*mut ExprState>,
    /// The search that `trial` is for.
    search: Option<u64>,
    trial: Option<(Judge, Party)>,
}

/// # Safety
/// The node has a filter, and has not yet run.
pub(super) unsafe fn install(node: RtreeNode) {
    // SAFETY: as the caller promises. The query's memory lasts as long as the node.
    unsafe {
        let original = (*node.state).qual;
        let is_call = |condition: *mut pg_sys::Node| (*condition).type_ == NodeTag::T_FuncExpr;
        if items((*(*node.state).plan).qual).any(is_call) && !raw::is_detour(&*original, filter) {
            (*node.state).qual = node.context().within(|| {
                let quick =
                    QuickFilter { node, original, rows_before: ROWS_BEFORE, split: null_mut() };
                memory::allocate(raw::detour(&*original, filter, memory::allocate(quick)))
            });
        }
    }
}

unsafe extern "C-unwind" fn filter(
    state: *mut ExprState,
    context: *mut ExprContext,
    is_null: *mut bool,
) -> Datum {
    // SAFETY: the state was made by `install`, and the context has the scan's row.
    unsafe {
        let quick = &mut *(*state).evalfunc_private.cast::<QuickFilter>();
        *is_null = false;
        if quick.rows_before > 0 {
            quick.rows_before -= 1;
            if quick.rows_before == 0 {
                let split = || SplitFilter::of(quick.node).map(memory::give_to_context);
                quick.split = guarded(|| quick.node.context().within(split)).unwrap_or(null_mut());
            }
        }
        Datum::from(match quick.split.as_mut() {
            None => raw::passes(quick.original, context),
            Some(split) => {
                raw::passes(split.before, context)
                    && split
                        .verdict(am::searches(*quick.node.scan), context)
                        .unwrap_or_else(|| raw::passes(split.predicate, context))
                    && raw::passes(split.after, context)
            }
        })
    }
}

impl SplitFilter {
    unsafe fn of(node: RtreeNode) -> Option<Self> {
        // SAFETY: the plan has its conditions. Without subplans they need no parent, and JIT leaves them be.
        unsafe {
            let list = (*(*node.state).plan).qual;
            let conditions = Expr::all(list);
            let (place, key_side, call) =
                conditions.iter().enumerate().find_map(|(place, it)| {
                    let call = PredicateCall::of(*it)?;
                    let is_key = |side: &usize| {
                        call.column(*side).is_some()
                            && PredicateCall::is_steady(call.sides[1 - side])
                    };
                    let key_side = (0..2).find(is_key)?;
                    Judge::new(call.predicate, 0.0, call.key_type).map(|_| (place, key_side, call))
                })?;
            (!pg_sys::contain_subplans(list.cast())).then_some(())?;
            let compile =
                |part: &[Expr]| pg_sys::ExecInitQual(Expr::list(part.to_vec()), null_mut());
            let arguments = [call.sides[key_side], call.sides[1 - key_side]];
            let arguments = arguments.iter().chain(&call.rest);
            Some(Self {
                before: compile(&conditions[..place]),
                predicate: compile(&conditions[place..=place]),
                after: compile(&conditions[place + 1..]),
                arguments: arguments
                    .map(|it| pg_sys::ExecInitExpr(it.as_ptr(), null_mut()))
                    .collect(),
                call,
                key_side,
                search: None,
                trial: None,
            })
        }
    }

    #[inline]
    unsafe fn verdict(&mut self, search: u64, context: *mut ExprContext) -> Option<bool> {
        // SAFETY: the context has the scan's row, and the key is of the predicate's type.
        unsafe {
            let key = raw::evaluate(self.arguments[0], context)?;
            if self.search != Some(search) {
                guarded(|| Party::point(key).map(|_| self.trial = None))?;
                self.search = Some(search);
                self.begin_trial(context)?;
            }
            let (judge, origin) = self.trial.as_mut()?;
            guarded(|| match (self.key_side, &mut Party::point(key)?) {
                (0, key) => judge.verdict(key, origin),
                (_, key) => judge.verdict(origin, key),
            })
        }
    }

    unsafe fn begin_trial(&mut self, context: *mut ExprContext) -> Option<()> {
        // SAFETY: the arguments are of the predicate's types, and last until the next row.
        unsafe {
            let (origin, mut radius) = (raw::evaluate(self.arguments[1], context)?, None);
            for argument in &self.arguments[2..] {
                radius = radius.or(Some(raw::evaluate(*argument, context)?));
            }
            let PredicateCall { predicate, key_type, .. } = self.call;
            let judge = Judge::new(predicate, radius.map_or(0.0, fmgr::as_float8), key_type)?;
            guarded(|| {
                let mut origin = match key_type {
                    KeyType::Geometry(postgis) => Party::new(origin, &postgis.summary(origin)),
                    _ => Party::point(origin)?,
                };
                origin.prepare();
                self.trial = Some((judge, origin));
                Some(())
            })
        }
    }
}
