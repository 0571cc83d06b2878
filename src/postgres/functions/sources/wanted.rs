//! Which of a table's indexes are on a relation's key, and hold all of its rows.

use std::cell::OnceCell;
use std::ffi::CStr;
use std::ptr::null_mut;

use pgrx::is_a;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, List, Node, NodeTag, Relation};

use super::lineage::{Lineage, column_of};
use crate::postgres::fmgr::name_of;
use crate::postgres::list::{items, list_of};
use crate::postgres::{compat, memory};

// pgrx has no binding for this.
unsafe extern "C-unwind" {
    fn map_partition_varattnos(
        all: *mut List,
        number: i32,
        to: Relation,
        from: Relation,
    ) -> *mut List;
}

/// A key and the conditions on its rows, over the columns of a table that may have partitions. It lasts
/// as long as that is open, and as the memory context that it was made in.
pub struct Wanted<'a> {
    table: Relation,
    key: *mut Node,
    lineage: Option<&'a Lineage>,
    premises: OnceCell<*mut List>,
}

impl<'a> Wanted<'a> {
    /// # Safety
    /// `table` is open.
    pub unsafe fn column(table: Relation, position: usize) -> Self {
        // SAFETY: as the caller promises.
        let key = unsafe { column_of(table, position, 1) };
        Self { table, key, lineage: None, premises: OnceCell::new() }
    }

    /// For one of a query's columns.
    ///
    /// # Safety
    /// `table` is the lineage's, and is open.
    pub unsafe fn of(lineage: &'a Lineage, table: Relation, place: usize) -> Self {
        // SAFETY: the column is an expression. An index keeps its own in this simplified form.
        let key =
            unsafe { bare(pg_sys::eval_const_expressions(null_mut(), lineage.column(place))) };
        Self { table, key, lineage: Some(lineage), premises: OnceCell::new() }
    }

    /// # Safety
    /// `index` is an open index of `member`, which is the table or one of its descendants.
    pub unsafe fn is_key_of(&self, member: Relation, index: Relation) -> bool {
        // SAFETY: as the caller promises. A node is read as what its tag says it is.
        unsafe {
            let name = |table: Relation, number: i16| -> Option<&CStr> {
                let position = usize::try_from(number - 1).ok()?;
                Some(name_of(&compat::attributes((*table).rd_att)[position].attname))
            };
            if let Some(indexed) = name(member, *(*(*index).rd_index).indkey.values.as_ptr()) {
                return is_a(self.key, NodeTag::T_Var)
                    && name(self.table, (*self.key.cast::<pg_sys::Var>()).varattno)
                        == Some(indexed);
            }
            let key = pg_sys::list_nth(self.over(member, list_of([self.key])), 0);
            pg_sys::equal(key, indexed_column(member, index, 0, 1).cast())
        }
    }

    /// Whether every row that a search could return is in the index.
    ///
    /// # Safety
    /// As for [`Wanted::is_key_of`].
    pub unsafe fn is_all_in(&self, member: Relation, index: Relation) -> bool {
        // SAFETY: as the caller promises. Both lists are of simplified conditions on `member`.
        unsafe {
            let predicate = pg_sys::RelationGetIndexPredicate(index);
            predicate.is_null()
                || pg_sys::predicate_implied_by(
                    predicate,
                    self.over(member, self.premises()),
                    false,
                )
        }
    }

    fn premises(&self) -> *mut List {
        // SAFETY: these are expressions. One with a subquery proves nothing, and cannot be simplified here.
        *self.premises.get_or_init(|| unsafe {
            let has_a_key = memory::allocate(pg_sys::NullTest {
                xpr: pg_sys::Expr { type_: NodeTag::T_NullTest },
                arg: self.key.cast(),
                nulltesttype: pg_sys::NullTestType::IS_NOT_NULL,
                argisrow: false,
                location: -1,
            });
            let conditions = self.lineage.into_iter().flat_map(Lineage::conditions);
            let simplified = conditions.filter(|it| !pg_sys::checkExprHasSubLink(*it)).map(|it| {
                pg_sys::canonicalize_qual(
                    pg_sys::eval_const_expressions(null_mut(), it).cast(),
                    false,
                )
            });
            list_of(simplified.chain([has_a_key.cast()]))
        })
    }

    /// The same expressions over a descendant, whose columns may have other numbers.
    unsafe fn over(&self, member: Relation, expressions: *mut List) -> *mut List {
        if member == self.table {
            return expressions;
        }
        // SAFETY: both tables are open, and a descendant has all of the table's columns.
        unsafe {
            pg_guard_ffi_boundary(|| map_partition_varattnos(expressions, 1, member, self.table))
        }
    }
}

/// What one of an index's key columns holds, for a table that has this number in a range table.
///
/// # Safety
/// `index` is an open index of `table`, and has that column.
pub unsafe fn indexed_column(
    table: Relation,
    index: Relation,
    column: usize,
    number: i32,
) -> *mut Node {
    // SAFETY: as the caller promises. Each column that is numbered 0 has the next of the expressions.
    unsafe {
        let numbers = (*(*index).rd_index).indkey.values.as_slice(column + 1);
        if numbers[column] > 0 {
            return column_of(table, numbers[column] as usize - 1, number);
        }
        let earlier = numbers[..column].iter().filter(|number| **number == 0).count();
        let copy = items::<Node>(pg_sys::RelationGetIndexExpressions(index)).nth(earlier);
        let copy = copy.expect("the column has its expression");
        pg_sys::ChangeVarNodes(copy, 1, number, 0);
        bare(copy)
    }
}

/// Without casts that change nothing but the type's name.
///
/// # Safety
/// `expression` is one.
pub unsafe fn bare(mut expression: *mut Node) -> *mut Node {
    // SAFETY: a node is read as what its tag says it is.
    unsafe {
        while is_a(expression, NodeTag::T_RelabelType) {
            expression = (*expression.cast::<pg_sys::RelabelType>()).arg.cast();
        }
    }
    expression
}
