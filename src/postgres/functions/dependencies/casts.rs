//! Whether the name in `NULL::name` still means the type that analysis found for it.

use std::ptr::null_mut;

use pgrx::is_a;
use pgrx::pg_sys::{self, Node, NodeTag};

use super::trees::{TableArgument, visit_raw};
use crate::postgres::list::items;

/// `false` too if the statement has no cast where the argument stands.
///
/// # Safety
/// `statement` is a raw parse tree.
pub unsafe fn is_outdated_in(statement: *mut Node, table: &TableArgument) -> bool {
    let mut name: *mut pg_sys::TypeName = null_mut();
    // SAFETY: as the caller promises. A node is read as what its tag says it is.
    unsafe {
        visit_raw(query_in(statement), &mut |node| {
            if table.location >= 0 && is_a(node, NodeTag::T_TypeCast) {
                let cast = &*node.cast::<pg_sys::TypeCast>();
                // Of nested casts, which start at one place, the outermost comes first.
                if name.is_null() && pg_sys::exprLocation(cast.arg) == table.location {
                    name = cast.typeName;
                }
            }
        });
        !name.is_null() && pg_sys::LookupTypeNameOid(null_mut(), name, true) != table.row_type
    }
}

/// Looks in the text of the client's utility command, if one is running.
pub fn is_outdated_in_command(table: &TableArgument) -> bool {
    // SAFETY: a portal has planned statements, and the text that they were parsed from.
    unsafe {
        let Some(portal) = pg_sys::ActivePortal.as_ref() else { return false };
        let mut planned = items::<pg_sys::PlannedStmt>(portal.stmts);
        planned.any(|each| !(*each).utilityStmt.is_null()) && {
            let all =
                pg_sys::raw_parser(portal.sourceText, pg_sys::RawParseMode::RAW_PARSE_DEFAULT);
            items::<pg_sys::RawStmt>(all).any(|each| is_outdated_in((*each).stmt, table))
        }
    }
}

/// The part of a statement that PostgreSQL's walker knows, or null.
unsafe fn query_in(statement: *mut Node) -> *mut Node {
    // SAFETY: a node is read as what its tag says it is.
    unsafe {
        query_in(match (*statement).type_ {
            NodeTag::T_ExplainStmt => (*statement.cast::<pg_sys::ExplainStmt>()).query,
            NodeTag::T_DeclareCursorStmt => (*statement.cast::<pg_sys::DeclareCursorStmt>()).query,
            NodeTag::T_CreateTableAsStmt => (*statement.cast::<pg_sys::CreateTableAsStmt>()).query,
            NodeTag::T_SelectStmt
            | NodeTag::T_InsertStmt
            | NodeTag::T_UpdateStmt
            | NodeTag::T_DeleteStmt
            | NodeTag::T_MergeStmt
            | NodeTag::T_PLAssignStmt => return statement,
            _ => return null_mut(),
        })
    }
}
