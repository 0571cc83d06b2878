//! What the planner should expect a scan to cost.

use std::ptr::null_mut;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Cost, IndexClause, IndexPath, List, PlannerInfo};

use super::expr::{Expr, Form};
use super::planned_index::PlannedIndex;
use super::vetting;
use super::waste::Waste;
use crate::postgres::keys::label::LabelType;
use crate::postgres::keys::strategy;
use crate::postgres::list::{items, list_of};
use crate::tree::FIRST_NODE_BLOCK;

/// In operator calls. PostgreSQL charges 50 for each level of its own indexes, which test entries
/// one by one.
const DESCENT: f64 = 40.0;
/// A search of filter columns alone is no quicker than a B-tree's, and finds its rows in no useful order.
const DESCENT_BY_LABELS: f64 = 200.0;
/// The same goes for the entries of a leaf.
const SHARE_OF_TUPLE_COST: f64 = 0.25;
/// In operator calls, for each row and each doubling of the index. A sort is charged 2, and takes
/// about half as long for a row as a scan in order of distance does.
const ORDERING: f64 = 4.0;
const MOST_ROWS: f64 = 0.7;
/// Up to this many rows for each page of the table, few of them share a page.
const SPARSE: f64 = 0.25;
const MOST_PREFETCHED_ROWS: f64 = 1000.0;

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
        let scan = ScanCost { index, path: &*path, waste: Waste::current() };
        *selectivity = scan.selectivity(None);
        *correlation = scan.credit_for_prefetching(*selectivity);
        (*startup_cost, *total_cost, *pages) = scan.cost(*selectivity, loop_count);
        vetting::keep_from_recheck(index, &mut *path);
    }
}

struct ScanCost<'a> {
    index: PlannedIndex,
    path: &'a IndexPath,
    waste: Waste,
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
        let (is_ordered, doublings) =
            (!self.path.indexorderbys.is_null(), info.tuples.max(2.0).log2());
        let (categories, admitted) = self.categories(leaves);
        let crossed = |place| categories * self.leaves_crossed(admitted / categories, place);
        let pages = (leaves * rows / info.tuples.max(1.0) + categories - 1.0)
            .max(crossed(self.selectivity(Some(0))));
        let edge = self.clauses(Some(0)).filter_map(|it| noted(&self.waste.edges, it));
        let pages = edge.fold(pages, f64::max).ceil().min(leaves);
        let page_cost = self.page_cost(pages, leaves, loop_count);

        let (descent, tuple_share) = match is_ordered || self.clauses(Some(0)).next().is_some() {
            true => (DESCENT, SHARE_OF_TUPLE_COST),
            false => (DESCENT_BY_LABELS, 2.0),
        };
        let is_unrivalled = self.competes_with_a_sort();
        let ordering = if is_unrivalled { ORDERING * doublings } else { 0.0 };
        let search =
            self.argument_cost() + self.probe_cost() + (descent + doublings) * operator_cost;
        let run = pages * page_cost + rows * (tuple_share * tuple_cost + ordering * operator_cost);
        if !is_ordered {
            let wait =
                if self.yields_to_a_bitmap(rows) { 2.0 * run + rows * operator_cost } else { 0.0 };
            let needless = if self.fetches_most(selectivity) {
                self.filter_cost(table_rows - rows)
            } else {
                0.0
            };
            return (search + wait, search + run + needless, pages);
        }
        let (lead, measuring) = self.waste.lead.unwrap_or_default();
        let early = ((crossed(0.0).max(categories) - 1.0) * page_cost).max(lead * run).min(run);
        // PostgreSQL spreads the cost of the table's pages over all rows, but the first cost a page each.
        let wanted = self.waste.wanted_rows.filter(|_| is_unrivalled).unwrap_or(0.0);
        let passed_over = (wanted * (rows / self.path.path.rows.max(1.0) - 1.0)).min(rows);
        let fetches = self.fetch_cost((lead * rows).max(passed_over));
        let search = search + fetches + lead * rows * measuring;
        (search + early, search + run, pages)
    }

    /// A bitmap scan is credited for reading its pages in order. With about one row to a page, a plain scan
    /// is quicker all the same, since it prefetches. Only a correlation can give it the same credit.
    fn credit_for_prefetching(&self, selectivity: f64) -> f64 {
        // SAFETY: the index has its table.
        let table = unsafe { &*self.index.info().rel };
        let (rows, pages) = (selectivity * table.tuples, f64::from(table.pages.max(1)));
        let is_sparse = rows <= (pages * SPARSE).min(MOST_PREFETCHED_ROWS);
        let is_plain = self.path.indexorderbys.is_null() && self.clauses(Some(0)).next().is_some();
        // Where the rows are only guessed at, a bitmap is the safer plan.
        let is_sampled = |clause: &IndexClause| {
            // SAFETY: the list holds restrictions, each an operator with the key on its left.
            let mut conditions = unsafe {
                items::<pg_sys::RestrictInfo>(clause.indexquals).map(|it| Expr::new((*it).clause))
            };
            noted(&self.waste.conditions, clause).is_none()
                && conditions.all(|it| it.arguments().pop().is_some_and(is_constant))
        };
        if is_sparse && is_plain && self.clauses(Some(0)).all(is_sampled) {
            (rows / pages).sqrt().sqrt()
        } else {
            0.0
        }
    }

    /// Such a scan reads the index as well as the table. PostgreSQL would credit it with the few calls
    /// of a dear distance that it spares, though cheaper conditions may spare them anyway.
    fn fetches_most(&self, selectivity: f64) -> bool {
        selectivity > MOST_ROWS && self.clauses(Some(0)).next().is_some()
    }

    fn filter_cost(&self, rows: f64) -> Cost {
        // SAFETY: the index has its table.
        rows.max(0.0) * unsafe { (*self.index.info().rel).baserestrictcost.per_tuple }
    }

    /// Times divide the tree as space does. So a slice of time crosses all of space, and a place all of
    /// time. `place` is the share of space that is searched. Without a time column this gives 0.
    fn leaves_crossed(&self, leaves: f64, place: f64) -> f64 {
        let times =
            Vec::from_iter((1..self.index.key_columns()).filter(|column| self.is_time(*column)));
        let per_axis = leaves.powf(1.0 / (2 + times.len()) as f64);
        let along = |share: f64| (1.0 + share * per_axis).min(per_axis);
        let in_time: f64 =
            times.iter().map(|column| along(self.selectivity(Some(*column)))).product();
        if times.is_empty() { 0.0 } else { in_time * along(place.sqrt()).powi(2) }
    }

    fn is_time(&self, column: usize) -> bool {
        LabelType::of(self.index.class_type(column)).is_some_and(LabelType::is_time)
    }

    /// For rows that the scan fetches itself, of which PostgreSQL knows nothing.
    fn fetch_cost(&self, rows: f64) -> Cost {
        let info = self.index.info();
        if rows < 1.0 {
            return 0.0;
        }
        // SAFETY: the index has its table, and these only read settings and compute.
        unsafe {
            let pages = pg_sys::index_pages_fetched(
                rows,
                (*info.rel).pages,
                info.pages.into(),
                self.index.root,
            );
            pages * pg_sys::random_page_cost + rows * pg_sys::cpu_tuple_cost
        }
    }

    /// Whether a bitmap scan would find several rows on a page, in a query that wants them all. Beside
    /// a dear filter the two scans cost about the same, and the planner then takes the one that starts
    /// sooner. So this one must not seem to.
    fn yields_to_a_bitmap(&self, rows: f64) -> bool {
        // SAFETY: the index has its table.
        let table = unsafe { &*self.index.info().rel };
        let is_inner = !self.path.path.param_info.is_null();
        self.path.path.pathtype == pg_sys::NodeTag::T_IndexScan
            && !(table.consider_startup || is_inner && table.consider_param_startup)
            && rows > (f64::from(table.pages) * SPARSE).max(20.0)
    }

    /// The path's index clauses on one column, or on all.
    fn clauses(&self, column: Option<usize>) -> impl Iterator<Item = &IndexClause> + Clone {
        // SAFETY: the list holds index clauses, which last as long as the path.
        let all = unsafe { items::<IndexClause>(self.path.indexclauses).map(|clause| &*clause) };
        all.filter(move |clause| column.is_none_or(|column| clause.indexcol as usize == column))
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

    /// The share of rows that is fetched for the conditions on one column, or for all with the index's
    /// predicate. They are taken as the query has them, since that is where the hook leaves its estimates.
    fn selectivity(&self, column: Option<usize>) -> f64 {
        // SAFETY: the path has index clauses, each from a restriction on the index's table.
        unsafe {
            let wasteful = |clause: &IndexClause| noted(&self.waste.conditions, clause);
            let fetched = self.clauses(column).filter_map(wasteful).fold(1.0, f64::min);
            let others = self.clauses(column).filter(|clause| wasteful(clause).is_none());
            let mut conditions = list_of(others.map(|clause| clause.rinfo));
            if column.is_none() {
                conditions = pg_sys::add_predicate_to_index_quals(self.path.indexinfo, conditions);
            }
            let (table, inner) = ((*self.index.info().rel).relid, pg_sys::JoinType::JOIN_INNER);
            fetched
                * pg_sys::clauselist_selectivity(
                    self.index.root,
                    conditions,
                    table as i32,
                    inner,
                    null_mut(),
                )
        }
    }

    /// Filter columns other than times divide the tree before space does, so a search reads a leaf for
    /// each combination of values that it admits, or all the leaves that hold those. Returns that
    /// number, and how many leaves hold them.
    fn categories(&self, leaves: f64) -> (f64, f64) {
        let (mut combinations, mut admitted) = (1.0, leaves);
        for column in 1..self.index.key_columns() {
            if !self.is_time(column) {
                let (share, values) =
                    (self.selectivity(Some(column)), self.index.distinct_values(column));
                // A common value has a large share, but is still one value.
                let is_single = self.has_equality(column);
                combinations *= if is_single { 1.0 } else { (values * share).max(1.0) };
                admitted *= share;
            }
        }
        (combinations.min(admitted).max(1.0), admitted.max(1.0))
    }

    fn has_equality(&self, column: usize) -> bool {
        // SAFETY: the path has index clauses, each with restrictions, and this only looks in the catalogs.
        unsafe {
            self.clauses(Some(column))
                .flat_map(|clause| items::<pg_sys::RestrictInfo>(clause.indexquals))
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

    /// PostGIS's predicates are priced so high that a search would seem free beside them, and a join would
    /// as soon probe with its larger table. So a probe costs a call, unless a rival escapes that.
    fn probe_cost(&self) -> Cost {
        if self.path.path.param_info.is_null() || self.index.rivals().next().is_some() {
            return 0.0;
        }
        // SAFETY: an index clause has its restriction, whose cost a stand-in keeps.
        let call = |clause: &IndexClause| unsafe { (*clause.rinfo).eval_cost.per_tuple };
        self.clauses(Some(0)).filter(|clause| clause.lossy).map(call).fold(0.0, f64::max)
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

fn is_constant(argument: Expr) -> bool {
    match argument.form() {
        Form::Row(fields) => fields.into_iter().all(is_constant),
        form => matches!(form, Form::Constant(_)),
    }
}

fn noted(figures: &[(*mut pg_sys::RestrictInfo, f64)], clause: &IndexClause) -> Option<f64> {
    figures.iter().find(|(condition, _)| *condition == clause.rinfo).map(|it| it.1)
}
