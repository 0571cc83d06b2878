//! Lets PostgreSQL's own index matching see conditions that it would pass over.
//!
//! PostgreSQL asks a function's support function for index conditions when one of the arguments is an
//! indexed column. So while paths are made, such a condition is swapped for the call
//! `rtree_bound(column, ROW(condition, selectivity))`, and then swapped back. No plan holds the call.
//!
//! Meanwhile PostgreSQL takes the call for the condition, so whatever it can infer from the call must
//! follow from the condition. `docs/maintainers/planner-hook.md` goes through all that it does with one.

use pgrx::pg_sys::{self, Datum, List, NodeTag, RestrictInfo};

use super::expr::{Expr, Form};
use super::planned_index::PlannedIndex;
use super::{bounds, labels};
use crate::postgres::fmgr;
use crate::postgres::keys::strategy;

pub struct StandIn {
    restriction: *mut RestrictInfo,
    /// Whichever of the condition and the call is not in the restriction.
    spare: *mut pg_sys::Expr,
    /// Whether the call is to count as leakproof, where the condition is not.
    passes_policies: bool,
}

impl StandIn {
    /// Without a `selectivity`, that of the condition holds.
    ///
    /// # Safety
    /// `restriction` belongs to the index's table, and passes no row in which `column` is NULL.
    pub unsafe fn new(
        index: PlannedIndex,
        column: usize,
        restriction: *mut RestrictInfo,
        selectivity: Option<f64>,
    ) -> Option<Self> {
        let operator = index.planner_operator(strategy::WITHIN)?;
        // SAFETY: as the caller promises. Costing the restriction makes it remember the true cost.
        let (function, condition) = unsafe {
            pg_sys::cost_qual_eval_node(&mut Default::default(), restriction.cast(), index.root);
            (pg_sys::get_opcode(operator), Expr::new((*restriction).clause))
        };
        // The function is strict, which proves its arguments not NULL. No proof looks into a row.
        let arguments = [index.column(column), Expr::row([condition, Expr::float8(selectivity)])];
        let spare = Expr::call(function, pg_sys::BOOLOID, arguments).as_ptr();
        Some(Self { restriction, spare, passes_policies: false })
    }

    /// For a condition that must wait for a policy. Its bounds need not: they only skip entries.
    pub fn passing_policies(self) -> Self {
        Self { passes_policies: true, ..self }
    }

    fn swap(&mut self) {
        // SAFETY: the restriction is alive, and both expressions use the same columns.
        let restriction = unsafe { &mut *self.restriction };
        std::mem::swap(&mut restriction.clause, &mut self.spare);
        restriction.leakproof ^= self.passes_policies;
    }
}

/// Runs `action` with the calls in place. An error discards the whole plan, so it needs no undoing.
pub fn with_stand_ins(stand_ins: &mut [StandIn], action: impl FnOnce()) {
    stand_ins.iter_mut().for_each(StandIn::swap);
    action();
    stand_ins.iter_mut().rev().for_each(StandIn::swap);
}

/// The condition and selectivity of a stand-in.
///
/// # Safety
/// `arguments` are those of a call of `rtree_bound`.
unsafe fn unpack(arguments: *mut List) -> Option<(Expr, Option<f64>)> {
    // SAFETY: as the caller promises.
    let [_, row] = unsafe { Expr::all(arguments) }[..] else { return None };
    let Form::Row(fields) = row.form() else { return None };
    let [condition, selectivity] = fields[..] else { return None };
    let Form::Constant(selectivity) = selectivity.form() else { return None };
    Some((condition, selectivity.map(fmgr::as_float8)))
}

/// # Safety
/// The request is about `rtree_bound`.
unsafe fn index_conditions(request: &mut pg_sys::SupportRequestIndexCondition) -> Option<Datum> {
    // SAFETY: as the caller promises. The node is read as a call only if it is one.
    let (index, (clause, _)) = unsafe {
        let call = request.node.as_ref().filter(|node| node.type_ == NodeTag::T_FuncExpr);
        let call = call.map(|_| &*request.node.cast::<pg_sys::FuncExpr>())?;
        (PlannedIndex::new(request.root, request.index)?, unpack(call.args)?)
    };
    request.lossy = request.indexcol == 0;
    let conditions = if request.indexcol == 0 {
        let bounds = bounds::implied_by(index, clause);
        Expr::list(bounds.into_iter().filter_map(|bound| bound.condition(index)))
    } else {
        Expr::list(labels::condition(index, request.indexcol as usize, clause))
    };
    Some(conditions.into())
}

/// # Safety
/// The request is about `rtree_bound`.
unsafe fn selectivity(request: &mut pg_sys::SupportRequestSelectivity) -> Option<Datum> {
    let pg_sys::SupportRequestSelectivity { root, varRelid: table, jointype, sjinfo, .. } =
        *request;
    // SAFETY: as the caller promises.
    request.selectivity = unsafe {
        let (clause, known) = unpack(request.args)?;
        known.unwrap_or_else(|| {
            pg_sys::clause_selectivity(root, clause.as_ptr(), table, jointype, sjinfo)
        })
    };
    Some(std::ptr::from_mut(request).into())
}

sql_function! {
    fn nearest_bound_support(call) {
        let request = call.required(0).cast_mut_ptr::<pg_sys::Node>();
        // SAFETY: the planner passes a request, of the type that its tag names.
        let answer = unsafe {
            match (*request).type_ {
                NodeTag::T_SupportRequestIndexCondition => index_conditions(&mut *request.cast()),
                NodeTag::T_SupportRequestSelectivity => selectivity(&mut *request.cast()),
                _ => None,
            }
        };
        answer.unwrap_or(Datum::null())
    }
}
