//! What analysing a statement again needs to know of PL/pgSQL.

use std::cell::RefCell;
use std::ffi::{CStr, c_void};
use std::ptr::null_mut;

use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{
    self, CachedPlanSource, ColumnRef, Node, NodeTag, PLpgSQL_expr, ParseState, TypeName,
};
use pgrx::{is_a, pg_guard};

use super::trees::{TableArgument, table_arguments};

/// What PL/pgSQL is having analysed, if the parser's hooks are in its library.
///
/// # Safety
/// `state` is in use.
pub unsafe fn expression(state: &ParseState) -> Option<&PLpgSQL_expr> {
    // SAFETY: as the caller promises. The state of PL/pgSQL's hooks is an expression.
    is_in_library(state.p_pre_columnref_hook? as _)
        .then(|| unsafe { &*state.p_ref_hook_state.cast() })
}

/// What a cached query was made for, if PL/pgSQL made it.
///
/// # Safety
/// `source` is in the plan cache.
pub unsafe fn cached_expression(source: &CachedPlanSource) -> Option<&PLpgSQL_expr> {
    // SAFETY: PL/pgSQL passes its expression, and drops the query before it frees that.
    is_in_library(source.parserSetup? as _).then(|| unsafe { &*source.parserSetupArg.cast() })
}

fn is_in_library(function: *const c_void) -> bool {
    // SAFETY: `dladdr` fills in the library's path if it succeeds.
    unsafe {
        let mut found: libc::Dl_info = std::mem::zeroed();
        libc::dladdr(function, &mut found) != 0 && {
            let mut path = CStr::from_ptr(found.dli_fname).to_bytes().rsplit(|byte| *byte == b'/');
            path.next().is_some_and(|file| file.starts_with(b"plpgsql."))
        }
    }
}

/// A row variable that a call takes as a table. PL/pgSQL looks up the name in its declaration again only
/// when it is assigned or looked into, so after a swap its type is still the old table's.
#[derive(Clone, Copy)]
pub struct OutdatedVariable {
    location: i32,
    declared_as: *mut TypeName,
}

/// # Safety
/// `tree` is analysed, from `expression`.
pub unsafe fn outdated_variables<T>(
    expression: &PLpgSQL_expr,
    tree: *mut T,
) -> Vec<OutdatedVariable> {
    // SAFETY: as the caller promises. PL/pgSQL numbers its parameters by its variables, from 1, and each
    // is read as what its kind says it is.
    unsafe {
        let outdated = |table: TableArgument| {
            is_a(table.node, NodeTag::T_Param).then_some(())?;
            let function = expression.func.as_ref()?;
            let number = (*table.node.cast::<pg_sys::Param>()).paramid - 1;
            (0..function.ndatums).contains(&number).then_some(())?;
            let variable = *function.datums.add(number as usize);
            ((*variable).dtype == pg_sys::PLpgSQL_datum_type::PLPGSQL_DTYPE_REC).then_some(())?;
            let declared = (*variable.cast::<pg_sys::PLpgSQL_rec>()).datatype.as_ref()?;
            let name = declared.origtypname.as_mut()?;
            let now = pg_sys::LookupTypeNameOid(null_mut(), name, true);
            (now != pg_sys::InvalidOid && now != table.row_type)
                .then_some(OutdatedVariable { location: table.location, declared_as: name })
        };
        table_arguments(tree).into_iter().filter_map(outdated).collect()
    }
}

thread_local! {
    static REPLACED: RefCell<(Vec<OutdatedVariable>, pg_sys::PreParseColumnRefHook)> =
        const { RefCell::new((Vec::new(), None)) };
}

/// Makes the parser read each of the variables as `NULL::` its declared type.
pub fn read_as_nulls(state: &mut ParseState, variables: &[OutdatedVariable]) {
    if !variables.is_empty() {
        REPLACED.set((variables.to_vec(), state.p_pre_columnref_hook.replace(resolve)));
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn resolve(state: *mut ParseState, name: *mut ColumnRef) -> *mut Node {
    let (variables, earlier) = REPLACED.with_borrow(Clone::clone);
    // SAFETY: the parser passes a name that it has met. The declarations last as long as their function.
    unsafe {
        let Some(variable) = variables.iter().find(|each| each.location == (*name).location) else {
            return earlier.map_or(null_mut(), |hook| pg_guard_ffi_boundary(|| hook(state, name)));
        };
        let row_type = pg_sys::LookupTypeNameOid(null_mut(), variable.declared_as, false);
        let null = pg_sys::makeNullConst(row_type, -1, pg_sys::InvalidOid);
        (*null).location = variable.location;
        null.cast()
    }
}
