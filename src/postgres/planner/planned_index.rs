//! An rtree index of the table being planned, and the expressions that it can measure.

use pgrx::pg_sys::{self, Datum, IndexOptInfo, NodeTag, Oid, PlannerInfo};

use super::expr::{Expr, Form};
use super::rights;
use crate::postgres::keys::postgis::PostGis;
use crate::postgres::keys::{KeyType, cube};
use crate::postgres::list::items;

/// Like an [`Expr`], it is not kept beyond the call that was given it.
#[derive(Clone, Copy, PartialEq)]
pub struct PlannedIndex {
    pub root: *mut PlannerInfo,
    index: *mut IndexOptInfo,
}

/// `key operator origin`, whichever way round the query has it.
#[derive(Clone, Copy, PartialEq)]
pub struct KeyOperation {
    pub key: Expr,
    pub operator: Oid,
    pub origin: Expr,
}

impl PlannedIndex {
    /// `None` for an index of another access method.
    ///
    /// # Safety
    /// `index` belongs to a table of the query that `root` is planning.
    pub unsafe fn new(root: *mut PlannerInfo, index: *mut IndexOptInfo) -> Option<Self> {
        // SAFETY: as the caller promises.
        is_rtree(unsafe { &*index }).then_some(Self { root, index })
    }

    pub fn info(&self) -> &IndexOptInfo {
        // SAFETY: the index is being planned, and the planner has finished describing it.
        unsafe { &*self.index }
    }

    pub fn key_columns(self) -> usize {
        self.info().nkeycolumns as usize
    }

    /// The column's expression.
    pub fn column(self, column: usize) -> Expr {
        // SAFETY: the list has an entry for each column.
        unsafe {
            let entry = items::<pg_sys::TargetEntry>(self.info().indextlist).nth(column);
            Expr::new((*entry.expect("the index has the column")).expr)
        }
    }

    /// The input type of the column's operator class.
    pub fn class_type(self, column: usize) -> Oid {
        self.of_key_column(self.info().opcintype, column)
    }

    pub fn family(self, column: usize) -> Oid {
        self.of_key_column(self.info().opfamily, column)
    }

    pub fn collation(self, column: usize) -> Oid {
        self.of_key_column(self.info().indexcollations, column)
    }

    fn of_key_column(self, array: *mut Oid, column: usize) -> Oid {
        assert!(column < self.key_columns());
        // SAFETY: the callers' arrays have an element for each key column.
        unsafe { *array.add(column) }
    }

    /// How many values the column has in the whole table.
    pub fn distinct_values(self, column: usize) -> f64 {
        let mut statistics = pg_sys::VariableStatData::default();
        // SAFETY: the statistics row is released as `ReleaseVariableStats` does, and not used after.
        unsafe {
            pg_sys::examine_variable(self.root, self.column(column).as_ptr(), 0, &mut statistics);
            let values = pg_sys::get_variable_numdistinct(&mut statistics, &mut false);
            if let Some(release) = statistics.freefunc.filter(|_| !statistics.statsTuple.is_null())
            {
                pg_sys::ffi::pg_guard_ffi_boundary(|| release(statistics.statsTuple));
            }
            values
        }
    }

    pub fn share_not_null(self) -> f64 {
        let (test, inner) = (pg_sys::NullTestType::IS_NOT_NULL, pg_sys::JoinType::JOIN_INNER);
        // SAFETY: it only looks at the key's statistics.
        unsafe {
            pg_sys::nulltestsel(
                self.root,
                test,
                self.column(0).as_ptr(),
                0,
                inner,
                std::ptr::null_mut(),
            )
        }
    }

    pub fn key_type(self) -> Option<KeyType> {
        KeyType::of_class(self.class_type(0))
    }

    /// Whether an origin is sure to be a point.
    pub fn is_point(self, origin: Expr) -> bool {
        match KeyType::of(origin.type_oid()) {
            Some(KeyType::Geometry(_) | KeyType::Geography(_)) => {
                PostGis::is_declared_point(origin.type_oid(), origin.type_modifier())
            }
            None => cube::is_earth(origin.type_oid()),
            other => matches!(other, Some(KeyType::Point | KeyType::Array)),
        }
    }

    pub fn is_column(self, expr: Expr, column: usize) -> bool {
        // SAFETY: it only compares expressions, and the index has the column.
        column < self.key_columns()
            && unsafe { pg_sys::match_index_to_operand(expr.as_ptr(), column as i32, self.index) }
    }

    /// Whether the table's best path so far finds a few of its rows through an index of another kind, or
    /// through several.
    pub fn is_filtered_by_another(self) -> bool {
        // SAFETY: the index has its table, whose paths are kept cheapest first. A path is what its tag says.
        unsafe {
            let Some(mut path) = items::<pg_sys::Path>((*self.info().rel).pathlist).next() else {
                return false;
            };
            if (*path).type_ == pg_sys::NodeTag::T_BitmapHeapPath {
                path = (*path.cast::<pg_sys::BitmapHeapPath>()).bitmapqual;
            }
            let table = &*self.info().rel;
            let is_selective = |share: f64| share < 0.1 || share * table.tuples < 100.0;
            match (*path).type_ {
                pg_sys::NodeTag::T_IndexPath => {
                    let scan = &*path.cast::<pg_sys::IndexPath>();
                    !scan.indexclauses.is_null()
                        && is_selective(scan.indexselectivity)
                        && Self::new(self.root, scan.indexinfo).is_none()
                }
                pg_sys::NodeTag::T_BitmapAndPath => {
                    is_selective((*path.cast::<pg_sys::BitmapAndPath>()).bitmapselectivity)
                }
                pg_sys::NodeTag::T_BitmapOrPath => {
                    is_selective((*path.cast::<pg_sys::BitmapOrPath>()).bitmapselectivity)
                }
                _ => false,
            }
        }
    }

    /// The usable indexes of other access methods that have the same key, each with the key's column.
    pub fn rivals(&self) -> impl Iterator<Item = (&IndexOptInfo, usize)> {
        let key = self.column(0);
        // SAFETY: the index has its table, and this only compares expressions.
        unsafe {
            items::<IndexOptInfo>((*self.info().rel).indexlist)
                .filter(|other| !is_rtree(&**other) && is_usable(&**other))
                .filter_map(move |other| {
                    let is_key =
                        |column: &i32| pg_sys::match_index_to_operand(key.as_ptr(), *column, other);
                    Some((&*other, (0..(*other).nkeycolumns).find(is_key)? as usize))
                })
        }
    }

    /// Whether a policy or a barrier may hide some of the query's rows from it.
    pub fn may_hide_rows(self) -> bool {
        // SAFETY: the planner is alive.
        unsafe { (*self.root).qual_security_level > 0 }
    }

    /// Whether the expression has one value throughout a scan of the table.
    pub fn is_fixed(self, expr: Expr) -> bool {
        // SAFETY: it only walks the expression.
        expr.tag() == NodeTag::T_Const
            || self.can_compute(expr)
                && unsafe {
                    pg_sys::is_pseudo_constant_for_index(self.root, expr.as_ptr(), self.index)
                }
    }

    /// Whether a scan can compute the expression once for all its rows. Aggregates, window functions and
    /// sets are computed higher up, and PostgreSQL does not look for volatile functions in a subquery.
    pub fn can_compute(self, expr: Expr) -> bool {
        let node = expr.as_ptr();
        // SAFETY: these only walk expressions and queries. A subquery that has been dropped leaves null.
        expr.tag() == NodeTag::T_Const
            || !unsafe {
                let is_volatile = |subquery: *mut PlannerInfo| {
                    !subquery.is_null()
                        && pg_sys::contain_volatile_functions((*subquery).parse.cast())
                };
                pg_sys::contain_agg_clause(node)
                    || pg_sys::contain_window_function(node)
                    || pg_sys::expression_returns_set(node)
                    || pg_sys::contain_subplans(node)
                        && items((*(*self.root).glob).subroots).any(is_volatile)
            }
    }

    /// Whether a plan may hold this operator or call, which the query may not have named.
    pub fn may_call(self, call: Expr) -> bool {
        // SAFETY: the planner is alive.
        call.function().is_none_or(|function| unsafe { rights::may_execute(self.root, function) })
    }

    /// The value that the expression is likely to have, unless that is unknown or NULL. A stable
    /// function is not run for it: the query may guard against its errors.
    pub fn likely_value(self, expr: Expr) -> Option<Datum> {
        if expr.tag() == NodeTag::T_Const {
            return expr.constant();
        }
        // SAFETY: these only walk the expression, and return one.
        let folded = unsafe {
            (!pg_sys::contain_mutable_functions(expr.as_ptr())).then_some(())?;
            Expr::new(pg_sys::estimate_expression_value(self.root, expr.as_ptr()))
        };
        folded.constant()
    }

    /// An operator of the key's family, or `None`.
    pub fn operator(self, strategy: u16, left: Oid, right: Oid) -> Option<Oid> {
        // SAFETY: it only looks in the catalogs.
        let found =
            unsafe { pg_sys::get_opfamily_member(self.family(0), left, right, strategy as i16) };
        (found != Oid::INVALID).then_some(found)
    }

    /// Whether the column's family has the operator for conditions.
    pub fn has_operator(self, column: usize, operator: Oid) -> bool {
        // SAFETY: it only looks in the catalogs.
        unsafe { pg_sys::op_in_opfamily(operator, self.family(column)) }
    }

    /// One of the operators that only the planner can write.
    pub fn planner_operator(self, strategy: u16) -> Option<Oid> {
        self.operator(strategy, pg_sys::INTERNALOID, pg_sys::RECORDOID)
    }

    /// The B-tree family that sorts a distance operator's values. Invalid for any other operator.
    pub fn sort_family(self, operator: Oid) -> Oid {
        // SAFETY: it only looks in the catalogs.
        unsafe { pg_sys::get_op_opfamily_sortfamily(operator, self.family(0)) }
    }

    /// Reads an operator between the key and something fixed, turned so that the key is on the left.
    pub fn key_against_fixed(self, expr: Expr) -> Option<KeyOperation> {
        let Form::Operator { operator, left, right } = expr.form() else { return None };
        let turned = if self.is_column(left, 0) {
            KeyOperation { key: left, operator, origin: right }
        } else if self.is_column(right, 0) {
            // SAFETY: it only looks in the catalogs.
            let operator = unsafe { pg_sys::get_commutator(operator) };
            KeyOperation { key: right, operator, origin: left }
        } else {
            return None;
        };
        self.is_fixed(turned.origin).then_some(turned)
    }
}

fn is_rtree(index: &IndexOptInfo) -> bool {
    index.amcostestimate.map(|theirs| theirs as usize) == super::COST_ESTIMATE.map(|it| it as usize)
}

/// Whether the index holds every row that the query wants.
pub fn is_usable(index: &IndexOptInfo) -> bool {
    index.indpred.is_null() || index.predOK
}
