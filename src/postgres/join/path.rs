//! Offering the join to the planner, and making its plan.

use std::ptr::null_mut;
use std::sync::OnceLock;

use pgrx::pg_guard;
use pgrx::pg_sys::{
    self, CustomPath, CustomScan, JoinPathExtraData, JoinType, List, NodeTag, Path, Plan,
    PlannerInfo, RelOptInfo, RestrictInfo,
};

use super::node::{self, Methods};
use super::price::Workload;
use crate::postgres::executor::PredicateCall;
use crate::postgres::keys::KeyType;
use crate::postgres::keys::postgis::SpatialPredicate;
use crate::postgres::list::{items, list_of};
use crate::postgres::planner::{Expr, PlannedIndex};
use crate::postgres::{memory, settings};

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
        let is_on = settings::ENABLE_PLANNER.get() && settings::JOIN_ABOVE_ROWS.get() >= 0;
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
    sides @ [outer, inner]: [*mut RelOptInfo; 2],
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
            && !conditions.clone().any(is_for_another))
        .then_some(())?;
        let (predicate, are_indexed) =
            conditions.clone().find_map(|it| Some((it, indexed_sides(root, &*it, sides)?)))?;
        let workload = Workload::new(root, predicate, sides, are_indexed, extra);
        let is_whole = |path: &*mut Path| path.as_ref().is_some_and(|it| it.param_info.is_null());
        let make = |outer_path: *mut Path, inner_path: *mut Path| {
            [outer_path, inner_path].iter().all(is_whole).then_some(())?;
            let mut path = Path {
                type_: NodeTag::T_CustomPath,
                pathtype: NodeTag::T_CustomScan,
                parent: join,
                pathtarget: (*join).reltarget,
                parallel_safe: (*join).consider_parallel
                    && (*outer_path).parallel_safe
                    && (*inner_path).parallel_safe,
                parallel_workers: (*outer_path).parallel_workers,
                ..Default::default()
            };
            workload.price(&mut path, [&*outer_path, &*inner_path])?;
            let path = memory::allocate(CustomPath {
                path,
                flags: pg_sys::CUSTOMPATH_SUPPORT_PROJECTION,
                custom_paths: list_of([outer_path, inner_path]),
                custom_private: list_of([predicate].into_iter().chain(conditions.clone())),
                methods: &PATH_METHODS.0,
                ..Default::default()
            });
            Some(path.cast::<Path>())
        };
        (*join).lateral_relids.is_null().then_some(())?;
        pg_sys::add_path(join, make((*outer).cheapest_total_path, (*inner).cheapest_total_path)?);
        let share =
            items((*outer).partial_pathlist).next().filter(|_| (*join).consider_parallel)?;
        let whole = pg_sys::get_cheapest_parallel_safe_total_inner((*inner).pathlist);
        pg_sys::add_partial_path(join, make(share, whole)?);
        Some(())
    }
}

/// For a predicate between a `geometry` column of each side: which of them have an rtree index, if any has.
unsafe fn indexed_sides(
    root: *mut PlannerInfo,
    condition: &RestrictInfo,
    sides: [*mut RelOptInfo; 2],
) -> Option<[bool; 2]> {
    // SAFETY: the condition is the join's. A column's table is in the array, unless it is a join.
    unsafe {
        let call = PredicateCall::of(Expr::new(condition.clause)).filter(|call| {
            matches!(call.key_type, KeyType::Geometry(_))
                && call.predicate != SpatialPredicate::Equals
        })?;
        let is_indexed = |side: *mut RelOptInfo| {
            let is_its = |at: &usize| {
                call.column(*at).is_some_and(|it| pg_sys::bms_is_member(it.varno, (*side).relids))
            };
            let at = (0..2).find(is_its)?;
            let table =
                (*(*root).simple_rel_array.add(call.column(at)?.varno as usize)).as_ref()?;
            let mut indexes = items(table.indexlist).filter_map(|it| PlannedIndex::new(root, it));
            Some(indexes.any(|index| index.is_column(call.sides[at], 0)))
        };
        Some([is_indexed(sides[0])?, is_indexed(sides[1])?]).filter(|it| it.contains(&true))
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
