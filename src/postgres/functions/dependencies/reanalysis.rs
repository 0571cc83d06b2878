//! Analysing a statement a second time, from its text.

use std::ffi::CStr;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, Node, NodeTag, ParseState, Query, RawParseMode, RawStmt};

use super::plpgsql::{self, OutdatedVariable};
use super::trees::table_arguments;
use crate::postgres::list::items;

/// Overwrites `query` with what its text means now. Returns `false`, and leaves it alone, if the text
/// is that of a larger statement, such as `CREATE SCHEMA`.
///
/// # Safety
/// `query` has just been analysed in `first`.
pub unsafe fn replace(
    first: *mut ParseState,
    query: *mut Query,
    variables: &[OutdatedVariable],
) -> bool {
    // SAFETY: as the caller promises. The new state resolves parameters as the first did.
    unsafe {
        let Some(statement) = parse(&*first, &*query) else { return false };
        let (first, state) = (&*first, &mut *pg_sys::make_parsestate(null_mut()));
        state.p_sourcetext = first.p_sourcetext;
        state.p_queryEnv = first.p_queryEnv;
        state.p_pre_columnref_hook = first.p_pre_columnref_hook;
        state.p_post_columnref_hook = first.p_post_columnref_hook;
        state.p_paramref_hook = first.p_paramref_hook;
        state.p_coerce_param_hook = first.p_coerce_param_hook;
        state.p_ref_hook_state = first.p_ref_hook_state;
        plpgsql::read_as_nulls(state, variables);
        let fresh = pg_sys::transformTopLevelStmt(state, statement);
        pg_sys::free_parsestate(state);

        // Another extension may analyse a query of its own making under the user's text.
        let places = |query| Vec::from_iter(table_arguments(query).iter().map(|t| t.location));
        let is_same_statement = (*fresh).commandType == (*query).commandType
            && places(fresh).first() == places(query).first();
        if is_same_statement {
            let Query { queryId, stmt_location, stmt_len, .. } = *query;
            *query = Query { queryId, stmt_location, stmt_len, ..*fresh };
        }
        is_same_statement
    }
}

unsafe fn parse(state: &ParseState, query: &Query) -> Option<*mut RawStmt> {
    // SAFETY: the text is null or a C string, and a node is read as what its tag says it is.
    unsafe {
        // Other statements in the text are blanked out, which keeps the locations in this one.
        let mut text = CStr::from_ptr(state.p_sourcetext.as_ref()?).to_bytes().to_vec();
        let start = usize::try_from(query.stmt_location).ok()?;
        text.get_mut(..start)?.fill(b' ');
        if query.stmt_len > 0 {
            text.truncate(start + query.stmt_len as usize);
        }
        text.push(0);
        let mode =
            plpgsql::expression(state).map_or(RawParseMode::RAW_PARSE_DEFAULT, |e| e.parseMode);
        let statement = items::<RawStmt>(pg_sys::raw_parser(text.as_ptr().cast(), mode)).next()?;
        let node = (*statement).stmt;
        let inner: *mut Node = match (*node).type_ {
            NodeTag::T_PrepareStmt => (*node.cast::<pg_sys::PrepareStmt>()).query,
            NodeTag::T_ViewStmt => (*node.cast::<pg_sys::ViewStmt>()).query,
            NodeTag::T_CopyStmt => (*node.cast::<pg_sys::CopyStmt>()).query,
            _ => node,
        };
        (*statement).stmt = inner;
        (!inner.is_null()).then_some(statement)
    }
}
