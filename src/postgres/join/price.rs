//! What the join costs beside a nested loop over an rtree index.
//!
//! PostGIS declares its predicates far dearer than they are, and that dwarfs all else in a loop's price.
//! So both ways are first timed by a model of their own, and the join costs that share of the loop.

use pgrx::pg_sys::{self, JoinPathExtraData, NodeTag, Path, PlannerInfo, RelOptInfo, RestrictInfo};

use super::batch::BYTES_PER_ROW;
use crate::postgres::list::items;
use crate::postgres::settings;

// In microseconds. Only their ratios matter.
const UNIT_OF_COST: f64 = 4.0;
const PROBE: f64 = 2.5;
const CANDIDATE_IN_A_LOOP: f64 = 0.2;
const CALL: f64 = 0.5;
/// For each byte of a shape: searching from it, passing it to PostGIS, which prepares only the one that
/// stays the same from call to call, and preparing it.
const ORIGIN_BYTE: f64 = 0.06;
const CALL_BYTE: f64 = 0.01;
const PREPARED_BYTE: f64 = 0.004;
/// A loop passes over some pairs whose boxes meet, by the shape that it searches from.
const CALLS_TO_A_LOOPS: f64 = 2.0;
const OUTER_ROW: f64 = 0.25;
const INNER_ROW: f64 = 0.5;
const CANDIDATE: f64 = 0.06;

/// What is left of the price of a join that is to be taken in any case.
const FORCED_SHARE: f64 = 1e-3;

#[derive(Clone, Copy)]
pub struct JoinInput {
    pub relation: *mut RelOptInfo,
    pub is_indexed: bool,
    /// Whether its keys are points, on which the predicate has verdicts.
    pub is_judged: bool,
    /// The size of its mean key, or 0 for points.
    pub shape_bytes: f64,
}

impl JoinInput {
    fn rows(&self) -> f64 {
        // SAFETY: the relation is being planned.
        unsafe { (*self.relation).rows.max(1.0) }
    }

    /// The time of a loop that probes the other input with this one.
    fn probing(&self, other: &Self, candidates: f64) -> f64 {
        let call = if other.is_judged { 0.0 } else { other.call() };
        self.rows() * (PROBE + self.shape_bytes * ORIGIN_BYTE)
            + candidates * (CANDIDATE_IN_A_LOOP + call)
    }

    /// The time of a call of PostGIS in which this input's key is the one that changes.
    fn call(&self) -> f64 {
        CALL + self.shape_bytes * CALL_BYTE
    }
}

pub struct Workload {
    candidates: f64,
    /// The best loop's time, and the input that it probes with.
    loop_time: f64,
    probing: *mut RelOptInfo,
    /// The cost of a microsecond. `None` if the join is to be taken in any case.
    scale: Option<f64>,
}

impl Workload {
    /// `None` if the join is too small to be worth it, or has no loop left to compete with.
    ///
    /// # Safety
    /// `predicate` is one of the conditions of `join`, which `root` is planning. One input is indexed.
    pub unsafe fn new(
        root: *mut PlannerInfo,
        join: &RelOptInfo,
        predicate: *mut RestrictInfo,
        [a, b]: [JoinInput; 2],
        extra: &JoinPathExtraData,
    ) -> Option<Self> {
        let threshold = f64::from(settings::JOIN_ABOVE_ROWS.get());
        let (mut call, inner) = (pg_sys::QualCost::default(), pg_sys::JoinType::JOIN_INNER);
        // SAFETY: as the caller promises. Paths are kept cheapest first.
        let (share, cheapest_loop) = unsafe {
            pg_sys::cost_qual_eval_node(&mut call, predicate.cast(), root);
            let is_loop =
                |path: &&Path| path.type_ == NodeTag::T_NestPath && path.param_info.is_null();
            (
                pg_sys::clause_selectivity(root, predicate.cast(), 0, inner, extra.sjinfo),
                items::<Path>(join.pathlist).map(|path| &*path).find(is_loop),
            )
        };
        let loop_price = if threshold == 0.0 { 0.0 } else { cheapest_loop?.total_cost };
        let candidates = (a.rows() * b.rows() * share).min(loop_price / call.per_tuple);
        let loops = [(a, b), (b, a)].into_iter().filter(|(_, probed)| probed.is_indexed);
        let (loop_time, probing) = loops
            .map(|(probing, probed)| (probing.probing(&probed, candidates), probing))
            .min_by(|x, y| x.0.total_cmp(&y.0))?;
        // The loop so far may not be the best one, which costs at least this.
        let scale = loop_price.min(call.per_tuple * candidates.max(probing.rows())) / loop_time;
        let scale = (threshold > 0.0).then_some(scale);
        (loop_time >= threshold * PROBE).then_some(Self {
            candidates,
            loop_time,
            probing: probing.relation,
            scale,
        })
    }

    /// Fills in the path's rows and costs. `None` if a loop would do as well.
    ///
    /// # Safety
    /// The path has its parent and its target, and so have its children, which are of these inputs.
    pub unsafe fn price(
        &self,
        path: &mut Path,
        children @ [outer, inner]: [&Path; 2],
        inputs: [JoinInput; 2],
    ) -> Option<()> {
        // SAFETY: as the caller promises. A backend has one thread.
        let (rows, output, width, tuple_cost) = unsafe {
            let width = (*inner.pathtarget).width;
            ((*path.parent).rows, (*path.pathtarget).cost, width, pg_sys::cpu_tuple_cost)
        };
        let own_share = (outer.rows / inputs[0].rows()).min(1.0);
        let bytes = BYTES_PER_ROW as f64 + f64::from(width) + 2.0 * inputs[1].shape_bytes;
        let batches = (inner.rows * bytes / settings::hash_memory_bytes() as f64).ceil().max(1.0);
        // A loop reads the probing input too.
        let reading = children
            .map(|it| if it.parent == self.probing { 0.0 } else { it.total_cost * UNIT_OF_COST });
        let preparing = inputs.map(|input| input.shape_bytes * PREPARED_BYTE);
        let building = reading[1] + inner.rows * (INNER_ROW + preparing[1]);
        let is_judged = inputs.iter().any(|input| input.is_judged);
        let calls = if is_judged { 0.0 } else { CALLS_TO_A_LOOPS * inputs[1].call() };
        let passing = reading[0]
            + outer.rows * batches * (OUTER_ROW + preparing[0])
            + self.candidates * own_share * (CANDIDATE + calls);
        (building + passing < self.loop_time || self.scale.is_none()).then_some(())?;
        let scale = self.scale.unwrap_or(1.0 / UNIT_OF_COST);

        path.rows = (rows * own_share).round().max(1.0);
        path.startup_cost =
            outer.startup_cost + inner.total_cost + building * scale + output.startup;
        path.total_cost = path.startup_cost + outer.total_cost - outer.startup_cost
            + passing * scale
            + path.rows * (tuple_cost + output.per_tuple);
        if self.scale.is_none() {
            path.startup_cost *= FORCED_SHARE;
            path.total_cost *= FORCED_SHARE;
        }
        #[cfg(feature = "pg18")]
        {
            path.disabled_nodes = outer.disabled_nodes + inner.disabled_nodes;
        }
        Some(())
    }
}
