//! Whether the name in `NULL::name` still means the type that analysis found for it.

use std::ffi::c_void;
use std::ptr::null_mut;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Node, NodeTag};

use super::trees::TableArgument;
use crate::postgres::list::items;

struct Cast {
    location: i32,
    to: *mut pg_sys::TypeName,
}

/// `false` too if the statement has no cast where the argument stands.
///
/// # Safety
/// `statement` is a raw parse tree.
pub unsafe fn is_outdated_in(statement: *mut Node, table: &TableArgument) -> bool {
    let mut cast = Cast { location: table.location, to: null_mut() };
    // SAFETY: as the caller promises.
    unsafe {
        let query = query_in(statement);
        table.location >= 0
            && find_cast(query, (&raw mut cast).cast())
            && pg_sys::LookupTypeNameOid(null_mut(), cast.to, true) != table.row_type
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

#[pg_guard]
unsafe extern "C-unwind" fn find_cast(node: *mut Node, wanted: *mut c_void) -> bool {
    // SAFETY: the tree is a raw one, and `wanted` is a `Cast`.
    unsafe {
        if pgrx::is_a(node, NodeTag::T_TypeCast) {
            let (cast, wanted) = (&*node.cast::<pg_sys::TypeCast>(), &mut *wanted.cast::<Cast>());
            if pg_sys::exprLocation(cast.arg) == wanted.location {
                wanted.to = cast.typeName;
                return true;
            }
        }
        pg_sys::raw_expression_tree_walker(node, Some(find_cast), wanted)
    }
}
