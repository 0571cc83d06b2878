//! Offering the join to the planner, and making its plan.

use std::ptr::null_mut;
use std::sync::OnceLock;

use pgrx::pg_guard;
use pgrx::pg_sys::{
    self, CustomPath, CustomScan, JoinPathExtraData, JoinType, List, NodeTag, Path, Plan,
    PlannerInfo, RelOptInfo, RestrictInfo,
};

use super::node::{self, Methods};
use super::price::{JoinInput, Workload};
use crate::postgres::distance::Judge;
use crate::postgres::executor::PredicateCall;
use crate::postgres::keys::KeyType;
use crate::postgres::keys::postgis::{PostGis, SpatialPredicate};
use crate::postgres::list::{items, list_of};
use crate::postgres::planner::{Expr, PlannedIndex};
use crate::postgres::{memory, settings};

/// Further conditions that pass less, as a range of time does, may be an index's to apply. One inequality is
/// taken to pass a third.
const LEAST_PASSING: f64 = 0.2;
/// With Z, and less than any line.
const POINT_BYTES: i32 = 40;
/// Statistics give this width to a value that is stored out of line, which has at least that many bytes.
const TOAST_POINTER_BYTES: i32 = 18;
const TOASTED_BYTES: f64 = 8000.0;

static EARLIER_HOOK: OnceLock<pg_sys::set_join_pathlist_hook_type> = OnceLock::new();

static PATH_METHODS: Methods<pg_sys::CustomPathMethods> = Methods(pg_sys::CustomPathMethods {
    CustomName: node::NAME.as_ptr(),
    PlanCustomPath: Some(plan),
    ReparameterizeCustomPathByChild: None,
});

pub fn register() {
    // SAFETY: a backend has one thread.
    EARLIER_HOOK
        .get_or_init(|| unsafe { (&raw mut pg_sys::set_join_pathlist_hook).replace(Some(hook)) });
}

#[pg_guard]
unsafe extern "C-unwind" fn hook(
    root: *mut PlannerInfo,
    join: *mut RelOptInfo,
    outer: *mut RelOptInfo,
    inner: *mut RelOptInfo,
    kind: JoinType::Type,
    extra: *mut JoinPathExtraData,
) {
    // SAFETY: PostgreSQL passes a join whose own paths it has just made.
    unsafe {
        // It takes the place of a loop over index scans.
        let is_on = settings::ENABLE_PLANNER.get()
            && settings::JOIN_ABOVE_ROWS.get() >= 0
            && pg_sys::enable_indexscan;
        if is_on && kind == JoinType::JOIN_INNER {
            offer(root, join, [outer, inner], &*extra);
        }
        if let Some(Some(earlier)) = EARLIER_HOOK.get() {
            pg_sys::ffi::pg_guard_ffi_boundary(|| earlier(root, join, outer, inner, kind, extra));
        }
    }
}

unsafe fn offer(
    root: *mut PlannerInfo,
    join: *mut RelOptInfo,
    sides: [*mut RelOptInfo; 2],
    extra: &JoinPathExtraData,
) -> Option<()> {
    // SAFETY: the join is being planned by `root`, and each list holds what its name says.
    unsafe {
        let conditions = items::<RestrictInfo>(extra.restrictlist);
        // An equality is for a hash join or a B-tree. Locked rows would have to be joined again.
        let is_for_another = |it: *mut RestrictInfo| {
            (*it).pseudoconstant || (*it).can_join && !(*it).mergeopfamilies.is_null()
        };
        let command = (*(*root).parse).commandType;
        ((*join).reloptkind == pg_sys::RelOptKind::RELOPT_JOINREL
            && matches!(command, pg_sys::CmdType::CMD_SELECT | pg_sys::CmdType::CMD_INSERT)
            && (*root).rowMarks.is_null()
            && (*join).lateral_relids.is_null()
            && !conditions.clone().any(is_for_another))
        .then_some(())?;
        let (predicate, [a, b]) =
            conditions.clone().find_map(|it| Some((it, inputs_of(root, &*it, sides)?)))?;
        let others = list_of(conditions.clone().filter(|it| *it != predicate));
        let passing =
            pg_sys::clauselist_selectivity(root, others, 0, JoinType::JOIN_INNER, extra.sjinfo);
        (passing >= LEAST_PASSING || settings::JOIN_ABOVE_ROWS.get() == 0).then_some(())?;
        let workload = Workload::new(root, &*join, predicate, [a, b], extra)?;
        let make = |children @ [outer, inner]: [*mut Path; 2], inputs| {
            let is_whole = |it: &*mut Path| it.as_ref().is_some_and(|it| it.param_info.is_null());
            children.iter().all(is_whole).then_some(())?;
            let mut path = Path {
                type_: NodeTag::T_CustomPath,
                pathtype: NodeTag::T_CustomScan,
                parent: join,
                pathtarget: (*join).reltarget,
                parallel_safe: (*join).consider_parallel
                    && (*outer).parallel_safe
                    && (*inner).parallel_safe,
                parallel_workers: (*outer).parallel_workers,
                ..Default::default()
            };
            workload.price(&mut path, [&*outer, &*inner], inputs)?;
            let path = memory::allocate(CustomPath {
                path,
                flags: pg_sys::CUSTOMPATH_SUPPORT_PROJECTION,
                custom_paths: list_of(children),
                custom_private: list_of([predicate].into_iter().chain(conditions.clone())),
                methods: &PATH_METHODS.0,
                #[cfg(feature = "since_pg17")]
                custom_restrictinfo: null_mut(),
            });
            Some(path.cast::<Path>())
        };
        // Both ways round: once this one has displaced the loops, there is no price to go by.
        for inputs in [[a, b], [b, a]] {
            let [outer, inner] = inputs.map(|input| &*input.relation);
            let Some(path) = make([outer.cheapest_total_path, inner.cheapest_total_path], inputs)
            else {
                continue;
            };
            pg_sys::add_path(join, path);
            let share = items(outer.partial_pathlist).next().filter(|_| (*join).consider_parallel);
            let whole = pg_sys::get_cheapest_parallel_safe_total_inner(inner.pathlist);
            if let Some(path) = share.and_then(|share| make([share, whole], inputs)) {
                pg_sys::add_partial_path(join, path);
            }
        }
        Some(())
    }
}

/// For a predicate between a `geometry` column of each side, of which one has an rtree index.
unsafe fn inputs_of(
    root: *mut PlannerInfo,
    condition: &RestrictInfo,
    sides: [*mut RelOptInfo; 2],
) -> Option<[JoinInput; 2]> {
    // SAFETY: the condition is the join's. A column's table is in the array, and has its width.
    unsafe {
        let call = PredicateCall::of(Expr::new(condition.clause)).filter(|call| {
            matches!(call.key_type, KeyType::Geometry(_))
                && call.predicate != SpatialPredicate::Equals
        })?;
        let has_verdicts = settings::ENABLE_SHORTCUTS.get()
            && Judge::new(call.predicate, 0.0, call.key_type).is_some();
        let input = |relation: *mut RelOptInfo| {
            let (side, column) =
                (0..2)
                    .filter_map(|at| Some((call.sides[at], call.column(at)?)))
                    .find(|(_, column)| pg_sys::bms_is_member(column.varno, (*relation).relids))?;
            let table = (*(*root).simple_rel_array.add(column.varno as usize)).as_ref()?;
            let mut indexes = items(table.indexlist).filter_map(|it| PlannedIndex::new(root, it));
            let width = *table.attr_widths.offset((column.varattno - table.min_attr).into());
            let shape_bytes = match width {
                _ if PostGis::is_declared_point(column.vartype, column.vartypmod) => 0.0,
                1..=TOAST_POINTER_BYTES => TOASTED_BYTES,
                ..=POINT_BYTES => 0.0,
                _ => width.into(),
            };
            let is_indexed = indexes.any(|index| index.is_column(side, 0));
            Some(JoinInput {
                relation,
                is_indexed,
                is_judged: has_verdicts && shape_bytes == 0.0,
                shape_bytes,
            })
        };
        Some([input(sides[0])?, input(sides[1])?]).filter(|it| it[0].is_indexed || it[1].is_indexed)
    }
}

/// The node's own row is the outer row and then the inner. Its private list has the predicate's place
/// among the conditions.
#[pg_guard]
unsafe extern "C-unwind" fn plan(
    root: *mut PlannerInfo,
    _join: *mut RelOptInfo,
    path: *mut CustomPath,
    outputs: *mut List,
    _scan_conditions: *mut List,
    children: *mut List,
) -> *mut Plan {
    // SAFETY: the path was made by `offer`, and the children are the plans for its two paths.
    unsafe {
        let mut conditions = Vec::from_iter(items::<RestrictInfo>((*path).custom_private));
        let predicate = conditions.remove(0);
        // As PostgreSQL orders those of its own nodes.
        conditions.sort_by_cached_key(|it| {
            let mut cost = pg_sys::QualCost::default();
            pg_sys::cost_qual_eval_node(&mut cost, it.cast(), root);
            let is_harmless = (**it).leakproof && cost.per_tuple < 10.0 * pg_sys::cpu_operator_cost;
            (if is_harmless { 0 } else { (**it).security_level }, cost.per_tuple.to_bits())
        });
        let place = conditions.iter().position(|it| *it == predicate).expect("it is a condition");
        let columns = items::<Plan>(children).flat_map(|child| items((*child).targetlist));
        let columns = columns.zip(1..).map(|(column, number): (*mut pg_sys::TargetEntry, _)| {
            let copy = pg_sys::copyObjectImpl((*column).expr.cast());
            pg_sys::makeTargetEntry(copy.cast(), number, null_mut(), false)
        });
        let mut node = CustomScan {
            flags: (*path).flags,
            custom_plans: children,
            custom_private: pg_sys::lappend_int(null_mut(), place as i32),
            custom_scan_tlist: list_of(columns),
            methods: &node::PLAN_METHODS.0,
            ..Default::default()
        };
        node.scan.plan.type_ = NodeTag::T_CustomScan;
        node.scan.plan.targetlist = outputs;
        node.scan.plan.qual = list_of(conditions.into_iter().map(|it| (*it).clause));
        memory::allocate(node).cast()
    }
}
