//! Whether a view or a policy is better read whole, by the plan that PostgreSQL would choose for it.
//!
//! The indexes get the benefit of every doubt: a search that is expected to be quick is never weighed.

use pgrx::pg_sys::{self, Plan, PlannedStmt};

use super::leg::Leg;
use super::row_plan::RowPlan;
use crate::postgres::functions::set::Obstacle;
use crate::postgres::settings;

/// How many rows that pass the conditions a search is taken to need.
const ROWS_NEEDED: f64 = 16.0;
/// Fetching this many takes a few milliseconds.
const MANY_FETCHES: f64 = 20_000.0;
const FEW_PASSING: f64 = 0.002;
/// A condition that costs as much as scanning this many rows does so for each row that is tested.
const ROWS_OF_A_SCAN: f64 = 5_000.0;
/// The other plan must be this many times cheaper than testing every row.
const ADVANTAGE: f64 = 4.0;
/// What a row takes in memory, beside its values.
const ROW_OVERHEAD_BYTES: f64 = 100.0;

/// `row_by_row` is the plan of the legs, and `best` makes the one that PostgreSQL would choose.
pub fn obstacle(
    legs: &[Leg],
    row_by_row: &Plan,
    rows_in: impl Fn(&Leg) -> f64,
    best: impl FnOnce() -> *mut PlannedStmt,
) -> Option<Obstacle> {
    // SAFETY: a backend has one thread.
    let (row_cost, page_cost) = unsafe { (pg_sys::cpu_tuple_cost, pg_sys::seq_page_cost) };
    let mut plans = legs.iter().filter_map(|leg| leg.plan.as_ref());
    let is_costly = plans.any(|plan| RowPlan::cost(plan) > ROWS_OF_A_SCAN * row_cost);
    let fetches = rows_to_test(legs, rows_in) * (ROWS_NEEDED / row_by_row.plan_rows).min(1.0);
    let (obstacle, worth) = match (is_costly, fetches > MANY_FETCHES) {
        (true, _) => (Obstacle::CostlyCondition, f64::INFINITY),
        (_, true) => (Obstacle::FewRows, fetches * page_cost),
        _ => return None,
    };
    // SAFETY: a planned `SELECT` has its tree.
    let best = unsafe { &*(*best()).planTree };
    let bytes = best.plan_rows * (f64::from(best.plan_width) + ROW_OVERHEAD_BYTES);
    let fits = bytes * ADVANTAGE < settings::max_memory_bytes() as f64;
    (fits && best.total_cost < worth.min(row_by_row.total_cost / ADVANTAGE)).then_some(obstacle)
}

/// Whether going through all of the indexes would fetch many rows, of which few pass.
pub fn is_sparse(legs: &[Leg], row_by_row: &Plan, rows_in: impl Fn(&Leg) -> f64) -> bool {
    rows_to_test(legs, rows_in) > MANY_FETCHES.max(row_by_row.plan_rows / FEW_PASSING)
}

fn rows_to_test(legs: &[Leg], rows_in: impl Fn(&Leg) -> f64) -> f64 {
    legs.iter().filter(|leg| leg.has_conditions() && !leg.is_narrowed()).map(rows_in).sum()
}
