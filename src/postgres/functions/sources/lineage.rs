//! The table under a view, if each of the view's rows is made from one of that table's.

use std::ptr::null_mut;

use pgrx::is_a;
use pgrx::pg_sys::{
    self, BoolExpr, BoolExprType, Node, NodeTag, Oid, Query, RTEKind, RangeTblEntry, TargetEntry,
};

use crate::postgres::functions::dependencies::{ROW_BY_ROW, select_from, visit};
use crate::postgres::functions::set::Obstacle;
use crate::postgres::list::{items, list_of};
use crate::postgres::{compat, memory};

/// A rewritten query, as queries that each select from the next, and the last from a table. It lasts
/// as long as that query's memory.
pub struct Lineage {
    levels: Vec<QueryLevel>,
}

#[derive(Clone, Copy)]
struct QueryLevel {
    query: *mut Query,
    /// What it selects from, and that entry's number in the range table.
    from: *mut RangeTblEntry,
    number: i32,
}

impl Lineage {
    /// # Safety
    /// `query` is a rewritten `SELECT`.
    pub unsafe fn of(mut query: *mut Query) -> Result<Self, Obstacle> {
        let mut levels = Vec::new();
        loop {
            // SAFETY: as the caller promises, and so is each subquery.
            let (level, from) = unsafe { QueryLevel::of(query).map(|it| (it, &*it.from))? };
            levels.push(level);
            match from.rtekind {
                RTEKind::RTE_RELATION if from.tablesample.is_null() => return Ok(Self { levels }),
                RTEKind::RTE_RELATION => return Err(Obstacle::NotRowByRow),
                // Such a row would gain the columns that `select_homes` adds.
                RTEKind::RTE_SUBQUERY if level.takes_whole_rows() => {
                    return Err(Obstacle::WholeRow);
                }
                RTEKind::RTE_SUBQUERY => query = from.subquery,
                _ => return Err(Obstacle::NotOneTable),
            }
        }
    }

    fn last(&self) -> QueryLevel {
        self.levels[self.levels.len() - 1]
    }

    /// The table, and whether its partitions or children count.
    pub fn table(&self) -> (Oid, bool) {
        // SAFETY: the query is alive.
        unsafe { ((*self.last().from).relid, (*self.last().from).inh) }
    }

    pub fn has_barrier(&self) -> bool {
        // SAFETY: the query is alive.
        self.levels.iter().any(|level| unsafe { (*level.from).security_barrier })
    }

    pub fn is_volatile(&self) -> bool {
        // SAFETY: the query is alive.
        unsafe { pg_sys::contain_volatile_functions(self.levels[0].query.cast()) }
    }

    /// One of the query's columns, over the table's. The table is relation 1, as in an index.
    pub fn column(&self, place: usize) -> *mut Node {
        // SAFETY: the query is alive, and this is its own list.
        let column = unsafe { items::<TargetEntry>((*self.levels[0].query).targetList).nth(place) };
        // SAFETY: as above.
        self.lowered(unsafe { (*column.expect("the query has the column")).expr }.cast(), 0)
    }

    /// What every row of the query meets, in the same terms: the views' conditions and the policies.
    pub fn conditions(&self) -> Vec<*mut Node> {
        let mut all = Vec::new();
        for (depth, level) in self.levels.iter().enumerate() {
            // SAFETY: the query is alive, and these are expressions.
            unsafe {
                let policies = items::<Node>((*level.from).securityQuals);
                for condition in policies.chain([(*(*level.query).jointree).quals]) {
                    let parts = items::<Node>(pg_sys::make_ands_implicit(condition.cast()));
                    all.extend(parts.map(|part| self.lowered(part, depth)));
                }
            }
        }
        all
    }

    fn lowered(&self, expression: *mut Node, depth: usize) -> *mut Node {
        // SAFETY: the expression is over one level, and each step gives a copy that is over the next.
        self.levels[depth..].iter().fold(expression, |expression, level| unsafe {
            if (*level.from).rtekind == RTEKind::RTE_SUBQUERY {
                return compat::inline_columns(expression, level.number, level.from);
            }
            let copy = pg_sys::copyObjectImpl(expression.cast()).cast();
            pg_sys::ChangeVarNodes(copy, level.number, 1, 0);
            copy
        })
    }

    /// Changes the query so that its plan reads the table through no index, joins it to nothing and
    /// sorts nothing. Any one row can then be put through that plan.
    pub fn keep_row_by_row(&self) {
        // SAFETY: the query is alive and not yet planned. No level has a limit, so order decides nothing.
        unsafe {
            (*(*self.last().from).eref).aliasname = pg_sys::pstrdup(ROW_BY_ROW.as_ptr());
            for level in &self.levels {
                (*level.query).sortClause = null_mut();
                let condition = &mut (*(*level.query).jointree).quals;
                *condition = kept_from_joining(*condition);
            }
        }
    }

    /// Adds the table's `tableoid` and `ctid` as the query's last two columns.
    pub fn select_homes(&self) {
        let mut numbers = [pg_sys::TableOidAttributeNumber, pg_sys::SelfItemPointerAttributeNumber]
            .map(|number| number as i16);
        let columns = [(c"tableoid", pg_sys::OIDOID), (c"ctid", pg_sys::TIDOID)];
        for level in self.levels.iter().rev() {
            // SAFETY: the query is alive and not yet planned. Only junk columns, which come last and which
            // nothing knows by number, are renumbered.
            unsafe {
                let (mut all, junk): (Vec<_>, Vec<_>) =
                    items::<TargetEntry>((*level.query).targetList).partition(|it| !(**it).resjunk);
                for (number, (name, type_oid)) in numbers.iter_mut().zip(columns) {
                    let name = pg_sys::pstrdup(name.as_ptr());
                    if (*level.from).rtekind == RTEKind::RTE_SUBQUERY {
                        let names = &mut (*(*level.from).eref).colnames;
                        *names = pg_sys::lappend(*names, pg_sys::makeString(name).cast());
                    }
                    let column =
                        pg_sys::makeVar(level.number, *number, type_oid, -1, Oid::INVALID, 0);
                    all.push(pg_sys::makeTargetEntry(column.cast(), 0, name, false));
                    *number = all.len() as i16;
                }
                all.extend(junk);
                (1..).zip(&all).for_each(|(number, column)| (**column).resno = number);
                (*level.query).targetList = list_of(all);
            }
        }
    }
}

impl QueryLevel {
    unsafe fn of(raw: *mut Query) -> Result<Self, Obstacle> {
        // SAFETY: the query is an analysed `SELECT`, and a node is read as what its tag says it is.
        unsafe {
            let query = &*raw;
            let [only] = Vec::from_iter(items::<Node>((*query.jointree).fromlist))[..] else {
                return Err(Obstacle::NotOneTable);
            };
            let lists =
                [query.groupClause, query.groupingSets, query.distinctClause, query.rowMarks];
            let nodes = [query.havingQual, query.limitCount, query.limitOffset];
            if !is_a(only, NodeTag::T_RangeTblRef) {
                return Err(Obstacle::NotOneTable);
            } else if query.hasAggs
                || query.hasWindowFuncs
                || query.hasTargetSRFs
                || lists.iter().any(|list| !list.is_null())
                || nodes.iter().any(|node| !node.is_null())
            {
                return Err(Obstacle::NotRowByRow);
            }
            let number = (*only.cast::<pg_sys::RangeTblRef>()).rtindex;
            Ok(Self { query: raw, from: pg_sys::list_nth(query.rtable, number - 1).cast(), number })
        }
    }

    /// It may take a subquery's whole row of another relation for one.
    fn takes_whole_rows(self) -> bool {
        let mut found = false;
        // SAFETY: the query is alive, and a node is read as what its tag says it is.
        unsafe {
            let query = &*self.query;
            for tree in [query.targetList.cast(), query.cteList.cast(), (*query.jointree).quals] {
                visit(tree, &mut |node| {
                    let column = is_a(node, NodeTag::T_Var).then(|| &*node.cast::<pg_sys::Var>());
                    found |= column.is_some_and(|it| (it.varno, it.varattno) == (self.number, 0));
                });
            }
        }
        found
    }
}

/// The planner makes a join of an `EXISTS` or `IN` that stands by itself, but not of one under `IS TRUE`.
unsafe fn kept_from_joining(condition: *mut Node) -> *mut Node {
    // SAFETY: the condition is null or an expression, and a node is read as what its tag says it is.
    unsafe {
        let mut inner = condition;
        if is_a(condition, NodeTag::T_BoolExpr) {
            let logic = &mut *condition.cast::<BoolExpr>();
            if logic.boolop == BoolExprType::AND_EXPR {
                pg_sys::check_stack_depth();
                logic.args = list_of(items(logic.args).map(|part| kept_from_joining(part)));
            } else if logic.boolop == BoolExprType::NOT_EXPR {
                inner = pg_sys::list_nth(logic.args, 0).cast();
            }
        }
        if !is_a(inner, NodeTag::T_SubLink) {
            return condition;
        }
        let test = pg_sys::BooleanTest {
            xpr: pg_sys::Expr { type_: NodeTag::T_BooleanTest },
            arg: condition.cast(),
            booltesttype: pg_sys::BoolTestType::IS_TRUE,
            location: -1,
        };
        memory::allocate(test).cast()
    }
}

/// The rewritten query for some of a relation's columns. It is only to be looked at, so making it
/// takes no privilege and tells no hook.
///
/// # Safety
/// `relation` is open, and has those columns.
pub unsafe fn query_for(relation: pg_sys::Relation, positions: &[usize]) -> *mut Query {
    // SAFETY: as the caller promises. Rules cannot turn a `SELECT` into more than one.
    unsafe {
        let query = select_from((*relation).rd_id);
        (*query).targetList = list_of((1..).zip(positions).map(|(number, position)| {
            let column = column_of(relation, *position, 1);
            pg_sys::makeTargetEntry(column.cast(), number, null_mut(), false)
        }));
        pg_sys::list_nth(pg_sys::QueryRewrite(query), 0).cast()
    }
}

/// A column, counted from 0, of a relation that has this number in a range table.
///
/// # Safety
/// `relation` is open.
pub unsafe fn column_of(relation: pg_sys::Relation, position: usize, number: i32) -> *mut Node {
    // SAFETY: as the caller promises.
    unsafe {
        let it = &compat::attributes((*relation).rd_att)[position];
        pg_sys::makeVar(number, it.attnum, it.atttypid, it.atttypmod, it.attcollation, 0).cast()
    }
}
