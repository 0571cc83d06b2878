//! What the planner should expect a scan to cost.

use std::ptr::null_mut;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Cost, IndexClause, IndexPath, List, PlannerInfo};

use super::expr::{Expr, Form};
use super::planned_index::PlannedIndex;
use super::vetting;
use crate::postgres::keys::label::LabelType;
use crate::postgres::keys::strategy;
use crate::postgres::list::{items, list_of};
use crate::tree::FIRST_NODE_BLOCK;

/// In operator calls. PostgreSQL charges 50 for each level of its own indexes, which test entries
/// one by one.
const DESCENT: f64 = 40.0;
/// The same goes for the entries of a leaf.
const SHARE_OF_TUPLE_COST: f64 = 0.25;
/// In operator calls, for each row and each doubling of the index. A sort is charged 2, and takes
/// about half as long for a row as a scan in order of distance does.
const ORDERING: f64 = 4.0;

/// A static, so that the function has one address by which the planner knows this access method.
pub static COST_ESTIMATE: pg_sys::amcostestimate_function = Some(amcostestimate);

#[pg_guard]
#[allow(clippy::too_many_arguments, reason = "PostgreSQL's signature")]
unsafe extern "C-unwind" fn amcostestimate(
    root: *mut PlannerInfo,
    path: *mut IndexPath,
    loop_count: f64,
    startup_cost: *mut Cost,
    total_cost: *mut Cost,
    selectivity: *mut pg_sys::Selectivity,
    correlation: *mut f64,
    pages: *mut f64,
) {
    // SAFETY: PostgreSQL passes a path under construction and somewhere to put each figure.
    unsafe {
        let index = PlannedIndex::new(root, (*path).indexinfo).expect("the index is an rtree");
        vetting::vet(index, &mut *path);
        let scan = ScanCost { index, path: &*path };
        (*selectivity, *correlation) = (scan.selectivity(None), 0.0);
        (*startup_cost, *total_cost, *pages) = scan.cost(*selectivity, loop_count);
    }
}

struct ScanCost<'a> {
    index: PlannedIndex,
    path: &'a IndexPath,
}

impl ScanCost<'_> {
    /// The cost before the first row, the whole cost, and the pages read.
    fn cost(&self, selectivity: f64, loop_count: f64) -> (Cost, Cost, f64) {
        let info = self.index.info();
        // SAFETY: a backend has one thread, and the index has its table.
        let (operator_cost, tuple_cost, table_rows) = unsafe {
            (pg_sys::cpu_operator_cost, pg_sys::cpu_index_tuple_cost, (*info.rel).tuples)
        };
        let rows = (selectivity * table_rows).min(info.tuples).max(1.0);
        let leaves = self.leaves();
        let detours = self.categories(leaves) - 1.0;
        let pages = (leaves * rows / info.tuples.max(1.0) + detours).ceil().min(leaves);
        let page_cost = self.page_cost(pages, leaves, loop_count);

        let doublings = info.tuples.max(2.0).log2();
        let ordering = if self.competes_with_a_sort() { ORDERING * doublings } else { 0.0 };
        let search = self.argument_cost() + (DESCENT + doublings) * operator_cost;
        let row_cost = SHARE_OF_TUPLE_COST * tuple_cost + ordering * operator_cost;
        let early_pages = if self.path.indexorderbys.is_null() { 0.0 } else { detours };
        (search + early_pages * page_cost, search + pages * page_cost + rows * row_cost, pages)
    }

    /// Bounds are stored in full precision, where PostGIS rounds them. The larger index is still the
    /// faster one to search, so it is not charged for more pages than a rival tree has.
    fn leaves(&self) -> f64 {
        let own = self.index.info().pages.saturating_sub(FIRST_NODE_BLOCK);
        let trees = self.index.rivals().map(|(rival, _)| rival).filter(|rival| {
            rival.amcanorderbyop && rival.indpred.is_null() && self.index.key_columns() == 1
        });
        trees.map(|rival| rival.pages).fold(own, u32::min).max(1).into()
    }

    /// Of the conditions on one column, or of all with the index's predicate. They are taken as the
    /// query has them, since that is where the planner hook leaves its estimates.
    fn selectivity(&self, column: Option<usize>) -> f64 {
        // SAFETY: the path has index clauses, each from a restriction on the index's table.
        unsafe {
            let clauses = items::<IndexClause>(self.path.indexclauses).filter(|clause| {
                column.is_none_or(|column| (**clause).indexcol as usize == column)
            });
            let mut conditions = list_of(clauses.map(|clause| (*clause).rinfo));
            if column.is_none() {
                conditions = pg_sys::add_predicate_to_index_quals(self.path.indexinfo, conditions);
            }
            let (table, inner) = ((*self.index.info().rel).relid, pg_sys::JoinType::JOIN_INNER);
            pg_sys::clauselist_selectivity(
                self.index.root,
                conditions,
                table as i32,
                inner,
                null_mut(),
            )
        }
    }

    /// Filter columns other than times divide the tree before space does, so a search reads a leaf for
    /// each combination of values that it admits, or all the leaves that hold those.
    fn categories(&self, leaves: f64) -> f64 {
        let (mut combinations, mut admitted) = (1.0, leaves);
        for column in 1..self.index.key_columns() {
            if LabelType::of(self.index.class_type(column)).is_some_and(|label| !label.is_time()) {
                let (share, values) =
                    (self.selectivity(Some(column)), self.index.distinct_values(column));
                // A common value has a large share, but is still one value.
                let is_single = self.has_equality(column);
                combinations *= if is_single { 1.0 } else { (values * share).max(1.0) };
                admitted *= share;
            }
        }
        combinations.min(admitted).max(1.0)
    }

    fn has_equality(&self, column: usize) -> bool {
        // SAFETY: the path has index clauses, each with restrictions, and this only looks in the catalogs.
        unsafe {
            items::<IndexClause>(self.path.indexclauses)
                .filter(|clause| (**clause).indexcol as usize == column)
                .flat_map(|clause| items::<pg_sys::RestrictInfo>((*clause).indexquals))
                .any(|condition| match Expr::new((*condition).clause).form() {
                    Form::Operator { operator, .. } => {
                        let number =
                            pg_sys::get_op_opfamily_strategy(operator, self.index.family(column));
                        strategy::Comparison::of(number as u16) == Some(strategy::Comparison::Equal)
                    }
                    _ => false,
                })
        }
    }

    /// Repeated scans find more and more of their pages cached.
    fn page_cost(&self, pages: f64, leaves: f64, loop_count: f64) -> Cost {
        let (info, mut cost) = (self.index.info(), 0.0);
        // SAFETY: these only read settings and compute.
        unsafe {
            pg_sys::get_tablespace_page_costs(info.reltablespace, &mut cost, null_mut());
            if loop_count > 1.0 {
                let visits = pages * loop_count;
                cost *= pg_sys::index_pages_fetched(visits, leaves as u32, leaves, self.index.root)
                    / visits;
            }
        }
        cost
    }

    fn argument_cost(&self) -> Cost {
        // SAFETY: both lists hold operators with the index's column on the left.
        let cost = |list: *mut List| unsafe {
            pg_sys::index_other_operands_eval_cost(self.index.root, list)
        };
        // SAFETY: the path has index clauses.
        cost(unsafe { pg_sys::get_quals_from_indexclauses(self.path.indexclauses) })
            + cost(self.path.indexorderbys)
    }

    /// GiST and SP-GiST charge nothing for keeping rows in order, though it costs them more. Where one
    /// of them can give the same order, charging for it here would only hand them the query.
    fn competes_with_a_sort(&self) -> bool {
        // SAFETY: the list holds expressions.
        let ordering = unsafe { Expr::all(self.path.indexorderbys) }.pop();
        let Some(Form::Operator { operator, .. }) = ordering.map(Expr::form) else { return false };
        !self.index.rivals().any(|(rival, column)| {
            // SAFETY: the column is a key column, and this only looks in the catalogs.
            unsafe {
                pg_sys::get_op_opfamily_sortfamily(operator, *rival.opfamily.add(column))
                    != pg_sys::InvalidOid
            }
        })
    }
}
