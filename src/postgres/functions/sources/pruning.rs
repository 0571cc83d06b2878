//! The conditions of a view or a policy that an index can prune by. Each is still tested on the row.

use std::ptr::null_mut;

use pgrx::is_a;
use pgrx::pg_sys::{self, BoolTestType, Node, NodeTag, Oid, Relation, ScanKeyData, ScanState};

use super::wanted::{bare, indexed_column};
use crate::postgres::am::Conditions;
use crate::postgres::index::Index;
use crate::postgres::keys::strategy::{self, Predicate};
use crate::postgres::list::items;
use crate::search::Filter;

/// One of an index's columns, compared with something that is the same for all rows.
pub struct IndexTerm {
    /// Counted from 0, which is the key.
    pub column: usize,
    test: ColumnTest,
}

#[derive(Clone, Copy)]
struct ColumnTest {
    /// With the column on its left. Invalid for `IS NULL`.
    operator: Oid,
    argument: *mut Node,
    /// Those of a scan key.
    flags: u32,
}

impl IndexTerm {
    /// Those among a scan's conditions.
    ///
    /// # Safety
    /// `scan` is started, and `index` is an open rtree index of its table.
    pub unsafe fn all(scan: &ScanState, index: Relation) -> Vec<Self> {
        let mut terms = Vec::new();
        // SAFETY: as the caller promises. The index has a family and a collation for each key column.
        unsafe {
            let plan = &*scan.ps.plan.cast::<pg_sys::Scan>();
            for column in 0..(*(*index).rd_index).indnkeyatts as usize {
                let held =
                    indexed_column(scan.ss_currentRelation, index, column, plan.scanrelid as i32);
                let (family, collation) =
                    (*(*index).rd_opfamily.add(column), *(*index).rd_indcollation.add(column));
                let is_indexed = |test: &ColumnTest| {
                    let strategy = pg_sys::get_op_opfamily_strategy(test.operator, family) as u16;
                    match column {
                        0 => test.flags == 0 && Predicate::of(strategy).is_some(),
                        _ => strategy != 0 || test.operator == Oid::INVALID,
                    }
                };
                let tests =
                    items(plan.plan.qual).filter_map(|it| ColumnTest::of(it, held, collation));
                terms.extend(tests.filter(is_indexed).map(|test| Self { column, test }));
            }
        }
        terms
    }

    /// Replaces the argument with its value, in the current memory context.
    ///
    /// # Safety
    /// The term is one of this scan's, and the query's snapshot is the active one.
    pub unsafe fn evaluate(&mut self, scan: &ScanState) {
        let (argument, mut is_null) = (self.test.argument, false);
        // SAFETY: as the caller promises. The argument needs no row, only the plan's parameters.
        unsafe {
            if is_a(argument, NodeTag::T_Const) {
                return;
            }
            let state = pg_sys::ExecInitExpr(argument.cast(), null_mut());
            let datum = pg_sys::ExecEvalExpr(state, scan.ps.ps_ExprContext, &mut is_null);
            let value = pg_sys::makeNullConst(pg_sys::exprType(argument), -1, Oid::INVALID);
            ((*value).constvalue, (*value).constisnull) = (datum, is_null);
            self.test.argument = value.cast();
        }
    }

    /// For terms that have been evaluated.
    pub fn is_same_as(&self, other: &Self) -> bool {
        let form = |term: &Self| (term.column, term.test.operator, term.test.flags);
        // SAFETY: both are constants.
        form(self) == form(other)
            && unsafe { pg_sys::equal(self.test.argument.cast(), other.test.argument.cast()) }
    }

    /// # Safety
    /// The terms are of this index, and have been evaluated.
    pub unsafe fn filter(terms: &[Self], index: &Index) -> Filter {
        let relation = index.relation();
        // SAFETY: as the caller promises.
        let key = |&Self { column, test }: &Self| unsafe {
            let (sk_strategy, sk_subtype) = match test.operator {
                Oid::INVALID => (0, Oid::INVALID),
                operator => strategy::of(operator, *(*relation).rd_opfamily.add(column), false),
            };
            let value = &*test.argument.cast::<pg_sys::Const>();
            ScanKeyData {
                sk_flags: (test.flags | if value.constisnull { pg_sys::SK_ISNULL } else { 0 })
                    as i32,
                sk_attno: column as i16 + 1,
                sk_strategy,
                sk_subtype,
                sk_collation: *(*relation).rd_indcollation.add(column),
                sk_argument: value.constvalue,
                ..Default::default()
            }
        };
        let (mut keys, mut conditions) =
            (Vec::from_iter(terms.iter().map(key)), Conditions::default());
        // SAFETY: they are keys as a scan would have them, and only the filter is kept.
        unsafe { conditions.set(index, &mut keys) };
        conditions.filter
    }
}

impl ColumnTest {
    /// What a planned condition asks of a column that is indexed under this collation.
    unsafe fn of(condition: *mut Node, column: *mut Node, collation: Oid) -> Option<Self> {
        // SAFETY: these are expressions, and a node is read as what its tag says it is.
        unsafe {
            let is_column = |node: *mut Node| pg_sys::equal(bare(node).cast(), column.cast());
            let flag = |node: *mut Node, value: bool| {
                let operator = pg_sys::BooleanEqualOperator.into();
                let argument = pg_sys::makeBoolConst(value, false);
                is_column(node).then_some(Self { operator, argument, flags: 0 })
            };
            let compare = |operator, [left, right]: [*mut Node; 2], compared_under: Oid, flags| {
                (operator != Oid::INVALID
                    && is_column(left)
                    && [Oid::INVALID, compared_under].contains(&collation)
                    && !pg_sys::contain_var_clause(right)
                    && !pg_sys::contain_subplans(right))
                .then_some(Self { operator, argument: right, flags })
            };
            let sides = |list| <[*mut Node; 2]>::try_from(Vec::from_iter(items(list))).ok();
            match (*condition).type_ {
                _ if is_column(condition) => flag(condition, true),
                NodeTag::T_OpExpr => {
                    let it = &*condition.cast::<pg_sys::OpExpr>();
                    let [left, right] = sides(it.args)?;
                    compare(it.opno, [left, right], it.inputcollid, 0).or_else(|| {
                        compare(pg_sys::get_commutator(it.opno), [right, left], it.inputcollid, 0)
                    })
                }
                NodeTag::T_ScalarArrayOpExpr => {
                    let it = &*condition.cast::<pg_sys::ScalarArrayOpExpr>();
                    it.useOr.then_some(())?;
                    compare(it.opno, sides(it.args)?, it.inputcollid, pg_sys::SK_SEARCHARRAY)
                }
                NodeTag::T_NullTest => {
                    let it = &*condition.cast::<pg_sys::NullTest>();
                    let (argument, flags) =
                        (pg_sys::makeBoolConst(false, true), pg_sys::SK_SEARCHNULL);
                    (it.nulltesttype == pg_sys::NullTestType::IS_NULL && is_column(it.arg.cast()))
                        .then_some(Self { operator: Oid::INVALID, argument, flags })
                }
                NodeTag::T_BooleanTest => {
                    let it = &*condition.cast::<pg_sys::BooleanTest>();
                    [BoolTestType::IS_TRUE, BoolTestType::IS_FALSE]
                        .contains(&it.booltesttype)
                        .then_some(())?;
                    flag(it.arg.cast(), it.booltesttype == BoolTestType::IS_TRUE)
                }
                NodeTag::T_BoolExpr => {
                    let it = &*condition.cast::<pg_sys::BoolExpr>();
                    (it.boolop == pg_sys::BoolExprType::NOT_EXPR).then_some(())?;
                    flag(pg_sys::list_nth(it.args, 0).cast(), false)
                }
                _ => None,
            }
        }
    }
}
