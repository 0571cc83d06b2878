//! Passing new selectivities on to the row counts that PostgreSQL has already worked out.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, JoinType, PlannerInfo, RelOptInfo, RestrictInfo};

use super::planned_index::PlannedIndex;
use crate::postgres::list::{items, list_of};

/// Other columns often go with place, as a city's name does. An estimate of about one row leads to plans
/// that are ruinous for more, so that of such a pair of conditions is raised towards this.
const SAFE_ROWS: f64 = 30.0;
/// No estimate is lowered past this. For fewer, the planner would scan a whole table once for each row.
const FEWEST_ROWS: f64 = 3.0;

/// Counts the rows of a table again, and those of its paths and of what it is a partition of.
///
/// # Safety
/// `table` is being planned by `root`.
pub unsafe fn recount(
    root: *mut PlannerInfo,
    table: *mut RelOptInfo,
    spatial: &[*mut RestrictInfo],
) {
    // SAFETY: as the caller promises. Each list holds what its name says.
    unsafe {
        let (conditions, before) = (items((*table).baserestrictinfo), (*table).rows);
        let [in_place, otherwise] = [true, false].map(|is_spatial| {
            let some = list_of(conditions.clone().filter(|it| spatial.contains(it) == is_spatial));
            pg_sys::clauselist_selectivity(root, some, 0, JoinType::JOIN_INNER, null_mut())
        });
        let [if_independent, if_tied] =
            [in_place * otherwise, in_place.min(otherwise)].map(|it| it * (*table).tuples);
        let safe = (if_independent * if_tied).sqrt().min(SAFE_ROWS).max(before.min(FEWEST_ROWS));
        let rows = pg_sys::clamp_row_est(if_independent.max(safe));
        (*table).rows = rows;
        for inner in items::<pg_sys::ParamPathInfo>((*table).ppilist) {
            (*inner).ppi_rows =
                pg_sys::get_parameterized_baserel_size(root, table, (*inner).ppi_clauses);
        }
        for path in items::<pg_sys::Path>((*table).pathlist) {
            (*path).rows = (*path).param_info.as_ref().map_or(rows, |inner| inner.ppi_rows);
        }
        for path in items::<pg_sys::Path>((*table).partial_pathlist) {
            (*path).rows = pg_sys::clamp_row_est((*path).rows * rows / before);
        }
        for parent in ancestors(root, table) {
            (*parent).rows = pg_sys::clamp_row_est((*parent).rows + rows - before);
        }
    }
}

/// Gives a join condition its selectivity. Each of its tables, and each of their partitions, may offer
/// one. The least is kept, since a sample from few rows, or from one region, finds too many neighbours.
///
/// # Safety
/// `condition` joins the index's table to others.
pub unsafe fn estimate_join(index: PlannedIndex, condition: *mut RestrictInfo, share: f64) {
    // SAFETY: as the caller promises. A partition has its parent's join conditions, in their order.
    unsafe {
        let table = index.info().rel;
        let conditions = |table: *mut RelOptInfo| items::<RestrictInfo>((*table).joininfo);
        let position = conditions(table).position(|each| each == condition);
        let inherited = ancestors(index.root, table)
            .filter(|parent| conditions(*parent).count() == conditions(table).count())
            .filter_map(|parent| conditions(parent).nth(position?));
        for condition in inherited.chain([condition]) {
            let condition = &mut *condition;
            if condition.norm_selec < 0.0 || (share..=1.0).contains(&condition.norm_selec) {
                condition.norm_selec = share;
                if !is_existence_test(index.root, condition) {
                    condition.outer_selec = share;
                }
            }
        }
    }
}

/// In a semi-join or anti-join, selectivity means the share of outer rows that have a match.
unsafe fn is_existence_test(root: *mut PlannerInfo, condition: &RestrictInfo) -> bool {
    // SAFETY: the list holds the query's special joins.
    unsafe {
        items::<pg_sys::SpecialJoinInfo>((*root).join_info_list).any(|join| {
            matches!((*join).jointype, JoinType::JOIN_SEMI | JoinType::JOIN_ANTI)
                && pg_sys::bms_overlap((*join).syn_righthand, condition.clause_relids)
                && !pg_sys::bms_is_subset(condition.clause_relids, (*join).syn_righthand)
        })
    }
}

unsafe fn ancestors(
    root: *mut PlannerInfo,
    table: *mut RelOptInfo,
) -> impl Iterator<Item = *mut RelOptInfo> {
    // SAFETY: a member of an appended relation has an entry that names its parent.
    let parent = move |child: &*mut RelOptInfo| unsafe {
        ((**child).reloptkind == pg_sys::RelOptKind::RELOPT_OTHER_MEMBER_REL).then(|| {
            let entry = *(*root).append_rel_array.add((**child).relid as usize);
            pg_sys::find_base_rel(root, (*entry).parent_relid as i32)
        })
    };
    std::iter::successors(parent(&table), parent)
}
