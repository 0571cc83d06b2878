//! Reading one value from a table's row.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Datum, Relation, TupleTableSlot};

/// A stored column, or the value of an expression.
pub enum ColumnReader {
    Column(i16),
    Expression(*mut pg_sys::ExprState, *mut pg_sys::ExprContext),
}

impl ColumnReader {
    /// For an index's key.
    ///
    /// # Safety
    /// `index` is open, and the current memory context outlives the result.
    pub unsafe fn of_key(index: Relation) -> Self {
        // SAFETY: an index whose first column is numbered 0 has that column's expression first.
        unsafe {
            match *(*(*index).rd_index).indkey.values.as_ptr() {
                0 => {
                    let expression =
                        pg_sys::list_nth(pg_sys::RelationGetIndexExpressions(index), 0);
                    Self::of_expression(expression.cast())
                }
                column => Self::Column(column),
            }
        }
    }

    /// # Safety
    /// `expression` is planned, and the current memory context outlives the result.
    pub unsafe fn of_expression(expression: *mut pg_sys::Expr) -> Self {
        // SAFETY: as the caller promises.
        unsafe {
            let state = pg_sys::ExecInitExpr(expression, null_mut());
            Self::Expression(state, pg_sys::CreateStandaloneExprContext())
        }
    }

    /// The value, valid until the slot changes or the current memory context is reset.
    ///
    /// # Safety
    /// `slot` holds a row of the index's table.
    #[inline]
    pub unsafe fn read(&self, slot: *mut TupleTableSlot) -> Option<Datum> {
        let mut is_null = false;
        // SAFETY: as the caller promises.
        let value = unsafe {
            match *self {
                Self::Column(column) => pg_sys::slot_getattr(slot, column.into(), &mut is_null),
                Self::Expression(expression, context) => {
                    (*context).ecxt_scantuple = slot;
                    pg_sys::ExecEvalExpr(expression, context, &mut is_null)
                }
            }
        };
        (!is_null).then_some(value)
    }
}
