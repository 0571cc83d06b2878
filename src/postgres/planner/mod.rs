//! The planner hook. It adds ordinary index paths for queries that PostgreSQL alone would not give an
//! rtree index, and corrects their row estimates. `docs/planner.md` lists those queries.

mod bounds;
mod clauses;
mod cost;
mod distances;
mod expr;
mod labels;
mod order;
mod paths;
mod planned_index;
mod postgis;
mod rights;
mod rows;
mod sample;
mod selectivity;
mod stand_in;
mod vetting;
mod waste;
mod wrappers;

use std::sync::OnceLock;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, NodeTag, PlannerInfo, RangeTblEntry, RelOptInfo, RestrictInfo};

use self::clauses::Clauses;
pub use self::cost::COST_ESTIMATE;
pub use self::expr::{Expr, Form};
use self::order::{LeadingDistance, Reordering};
pub use self::planned_index::PlannedIndex;
use self::stand_in::with_stand_ins;
use super::settings;
use crate::postgres::list::items;

static EARLIER_HOOK: OnceLock<pg_sys::set_rel_pathlist_hook_type> = OnceLock::new();

/// Planning opens a table's indexes, and so loads this library, before it calls the hook.
pub fn register() {
    // SAFETY: a backend has one thread.
    EARLIER_HOOK
        .get_or_init(|| unsafe { (&raw mut pg_sys::set_rel_pathlist_hook).replace(Some(hook)) });
}

#[pg_guard]
unsafe extern "C-unwind" fn hook(
    root: *mut PlannerInfo,
    table: *mut RelOptInfo,
    number: pg_sys::Index,
    entry: *mut RangeTblEntry,
) {
    // SAFETY: PostgreSQL passes a relation whose own paths it has just made. The earlier hook comes
    // second, so that one which restricts paths has the last word.
    unsafe {
        if settings::ENABLE_PLANNER.get() {
            let indexes = usable_indexes(root, table, &*entry);
            if !indexes.is_empty() {
                improve(root, table, &indexes);
            }
        }
        if let Some(Some(earlier)) = EARLIER_HOOK.get() {
            pg_sys::ffi::pg_guard_ffi_boundary(|| earlier(root, table, number, entry));
        }
    }
}

/// The table's rtree indexes, with those that estimate best first: whole, and without filter columns.
unsafe fn usable_indexes(
    root: *mut PlannerInfo,
    table: *mut RelOptInfo,
    entry: &RangeTblEntry,
) -> Vec<PlannedIndex> {
    // SAFETY: the table is being planned by `root`, and each list holds what its name says.
    unsafe {
        let all = items((*table).indexlist).filter_map(|index| PlannedIndex::new(root, index));
        let mut indexes: Vec<PlannedIndex> = all.collect();
        let is_current_of =
            |each: *mut RestrictInfo| Expr::new((*each).clause).tag() == NodeTag::T_CurrentOfExpr;
        if indexes.is_empty()
            || entry.inh
            || !entry.tablesample.is_null()
            || pg_sys::is_dummy_rel(table)
            || items((*table).baserestrictinfo).any(is_current_of)
        {
            return Vec::new();
        }
        indexes.sort_by_key(|index| (!planned_index::is_usable(index.info()), index.key_columns()));
        indexes
    }
}

unsafe fn improve(root: *mut PlannerInfo, table: *mut RelOptInfo, indexes: &[PlannedIndex]) {
    let Clauses { mut stand_ins, mut claims, mut waste, estimated, has_outdated_paths } =
        Clauses::of(indexes);
    let leading = indexes.iter().copied().find_map(LeadingDistance::of);
    let reordering = leading.and_then(Reordering::find);
    waste.lead = leading.and_then(order::lead);
    waste.wanted_rows = leading.and_then(order::rows_wanted_beside_a_filter);
    let has_new_paths = reordering.is_some() || !stand_ins.is_empty() || !waste.is_empty();
    // SAFETY: the table is being planned by `root`.
    waste.charge(|| unsafe {
        with_stand_ins(&mut claims, || {
            if !estimated.is_empty() {
                with_stand_ins(&mut stand_ins, || rows::recount(root, table, &estimated));
            }
            if has_outdated_paths {
                paths::remake_all_paths(root, table);
            }
            if has_new_paths {
                let remake = || paths::remake_rtree_paths(root, table, reordering.as_ref());
                with_stand_ins(&mut stand_ins, remake);
            }
        });
    });
}
