//! Conditions on filter columns that older versions of PostgreSQL keep from the index.

use pgrx::pg_sys::{self, Oid};

use super::expr::{Expr, Form};
use super::planned_index::PlannedIndex;

/// An index condition on the column that says exactly what `clause` does.
pub fn condition(index: PlannedIndex, column: usize, clause: Expr) -> Option<Expr> {
    match clause.form() {
        // Before version 17, a scan with one of these on a later column counts as unordered.
        Form::Any { operator, left, array, collation } => (cfg!(not(feature = "since_pg17"))
            && index.is_column(left, column)
            && [Oid::INVALID, collation].contains(&index.collation(column))
            && index.has_operator(column, operator)
            && index.is_fixed(array))
        .then_some(clause),
        Form::Is(flag, value) => flag_condition(index, column, flag, value),
        _ => flag_condition(index, column, clause, true),
    }
}

/// Version 15 matches a bare flag only to its built-in operator families.
fn flag_condition(index: PlannedIndex, column: usize, flag: Expr, value: bool) -> Option<Expr> {
    let equals = Oid::from(pg_sys::BooleanEqualOperator);
    (cfg!(feature = "pg15") && index.is_column(flag, column) && index.has_operator(column, equals))
        .then(|| [flag, Expr::boolean(value)])
        .map(|sides| Expr::operator(equals, pg_sys::F_BOOLEQ.into(), pg_sys::BOOLOID, sides))
}
