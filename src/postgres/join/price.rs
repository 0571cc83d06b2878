//! What the join costs beside a nested loop over an rtree index.
//!
//! PostGIS declares its predicates far dearer than they are, and that dwarfs all else in a loop's price.
//! So both ways are first timed by a model of their own, and the join costs that share of the loop.

use pgrx::pg_sys::{self, JoinPathExtraData, Path, PlannerInfo, RelOptInfo, RestrictInfo};

use super::batch::BYTES_PER_ROW;
use crate::postgres::settings;

// In microseconds. Only their ratios matter.
const UNIT_OF_COST: f64 = 4.0;
const LOOP_PROBE: f64 = 2.5;
const LOOP_CANDIDATE: f64 = 0.2;
const OUTER_ROW: f64 = 0.25;
const INNER_ROW: f64 = 0.5;
const CANDIDATE: f64 = 0.06;

pub struct Workload {
    outer_rows: f64,
    /// The side that a loop would probe with.
    probing_side: usize,
    probes: f64,
    candidates: f64,
    /// The cost of all conditions for one pair.
    conditions: pg_sys::QualCost,
}

impl Workload {
    /// # Safety
    /// `predicate` is one of the conditions of a join of `sides` that `root` is planning.
    pub unsafe fn new(
        root: *mut PlannerInfo,
        predicate: *mut RestrictInfo,
        sides: [*mut RelOptInfo; 2],
        are_indexed: [bool; 2],
        extra: &JoinPathExtraData,
    ) -> Self {
        let (mut conditions, inner) = (pg_sys::QualCost::default(), pg_sys::JoinType::JOIN_INNER);
        // SAFETY: as the caller promises.
        let (rows, share) = unsafe {
            pg_sys::cost_qual_eval(&mut conditions, extra.restrictlist, root);
            let share = pg_sys::clause_selectivity(root, predicate.cast(), 0, inner, extra.sjinfo);
            (sides.map(|side| (*side).rows.max(1.0)), share)
        };
        let probing_side = match are_indexed {
            [true, true] => usize::from(rows[1] < rows[0]),
            [is_outer_indexed, _] => usize::from(is_outer_indexed),
        };
        let (probes, candidates) = (rows[probing_side], rows[0] * rows[1] * share);
        Self { outer_rows: rows[0], probing_side, probes, candidates, conditions }
    }

    /// Fills in the path's rows and costs. `None` if a loop would do as well.
    ///
    /// # Safety
    /// The path has its parent and its target, and so have its children.
    pub unsafe fn price(
        &self,
        path: &mut Path,
        children @ [outer, inner]: [&Path; 2],
    ) -> Option<()> {
        // SAFETY: as the caller promises. The rest only reads settings.
        let (rows, output, width, memory, tuple_cost) = unsafe {
            let (width, memory) = ((*inner.pathtarget).width, settings::hash_memory_bytes());
            ((*path.parent).rows, (*path.pathtarget).cost, width, memory, pg_sys::cpu_tuple_cost)
        };
        let own_share = (outer.rows / self.outer_rows).min(1.0);
        let bytes = inner.rows * (BYTES_PER_ROW as f64 + f64::from(width));
        let batches = (bytes / memory as f64).ceil().max(1.0);
        // A loop reads the probing side too.
        let mut reading = children.map(|child| child.total_cost * UNIT_OF_COST);
        reading[self.probing_side] = 0.0;
        let building = reading[1] + inner.rows * INNER_ROW;
        let passing =
            reading[0] + outer.rows * batches * OUTER_ROW + self.candidates * own_share * CANDIDATE;
        let looping = self.probes * LOOP_PROBE + self.candidates * LOOP_CANDIDATE;

        let threshold = f64::from(settings::JOIN_ABOVE_ROWS.get());
        let is_worth_it = looping >= threshold * LOOP_PROBE && building + passing < looping;
        (is_worth_it || threshold == 0.0).then_some(())?;
        let loop_price = self.conditions.per_tuple * self.candidates.max(self.probes);
        let scale = if threshold == 0.0 { 0.0 } else { loop_price / looping };
        path.rows = (rows * own_share).round().max(1.0);
        path.startup_cost = outer.startup_cost
            + inner.total_cost
            + building * scale
            + self.conditions.startup
            + output.startup;
        path.total_cost = path.startup_cost + outer.total_cost - outer.startup_cost
            + passing * scale
            + path.rows * (tuple_cost + output.per_tuple);
        #[cfg(feature = "pg18")]
        {
            path.disabled_nodes = outer.disabled_nodes + inner.disabled_nodes;
        }
        Some(())
    }
}
