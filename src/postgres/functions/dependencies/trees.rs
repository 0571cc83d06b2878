//! Finding calls, and the tables that they name, in query trees.

use std::ffi::{CStr, c_void};
use std::ptr::null_mut;

use pgrx::is_a;
use pgrx::pg_sys::{self, FuncExpr, Node, NodeTag, Oid, Query};

use crate::postgres::functions::signature::position;
use crate::postgres::list::items;

/// Each function's symbol, and the positions of its arguments that name tables.
const FUNCTIONS: [(&CStr, &[usize]); 4] = [
    (c"nearest_knn", &[position("knn", "source")]),
    (c"nearest_knn_join", &[position("knn_join", "source"), position("knn_join", "target")]),
    (
        c"nearest_reverse_knn",
        &[position("reverse_knn", "source"), position("reverse_knn", "among")],
    ),
    (
        c"nearest_closest_pairs",
        &[position("closest_pairs", "source"), position("closest_pairs", "target")],
    ),
];

/// An argument that names a table.
#[derive(Clone, Copy)]
pub struct TableArgument {
    pub node: *mut Node,
    pub row_type: Oid,
    /// In the statement's text. It is negative in a stored view or rule.
    pub location: i32,
}

impl TableArgument {
    /// `None` for a type that the call will refuse, or that has been dropped.
    pub fn relation(&self) -> Option<Oid> {
        // SAFETY: these only look in the catalogs.
        unsafe {
            let oid = pg_sys::get_typ_typrelid(self.row_type);
            let has_rows = oid != pg_sys::InvalidOid
                && pg_sys::get_rel_relkind(oid) as u8 != pg_sys::RELKIND_COMPOSITE_TYPE;
            has_rows.then_some(oid)
        }
    }
}

/// Shows `see` every node of a tree, with its subqueries and their range table entries.
///
/// # Safety
/// `tree` is null, a query, an expression or a list of those.
pub unsafe fn visit<T>(tree: *mut T, see: &mut dyn FnMut(*mut Node)) {
    // SAFETY: as the caller promises. A node is read as what its tag says it is.
    walk(tree.cast(), |node, children| unsafe {
        see(node);
        match (*node).type_ {
            NodeTag::T_RangeTblEntry => false,
            NodeTag::T_Query => {
                let (query, with_entries) =
                    (plannable(node.cast()), pg_sys::QTW_EXAMINE_RTES_BEFORE);
                pg_sys::query_tree_walker(query, Some(add_child), children, with_entries as i32)
            }
            _ => pg_sys::expression_tree_walker(node, Some(add_child), children),
        }
    });
}

/// Shows `see` every node of a statement that is not yet analysed.
///
/// # Safety
/// `tree` is null, or a raw parse tree that PostgreSQL's walker knows.
pub unsafe fn visit_raw(tree: *mut Node, see: &mut dyn FnMut(*mut Node)) {
    walk(tree, |node, children| {
        see(node);
        // SAFETY: as the caller promises.
        unsafe { pg_sys::raw_expression_tree_walker(node, Some(add_child), children) }
    });
}

/// Parents come first. It does not recurse: with pgrx's guards at each level, it would overflow the stack
/// on statements that PostgreSQL accepts.
fn walk(tree: *mut Node, mut expand: impl FnMut(*mut Node, *mut c_void) -> bool) {
    let mut pending = vec![tree];
    while let Some(node) = pending.pop() {
        if !node.is_null() {
            let first_child = pending.len();
            expand(node, (&raw mut pending).cast());
            pending[first_child..].reverse();
        }
    }
}

/// It cannot panic, and so needs no guard.
unsafe extern "C-unwind" fn add_child(node: *mut Node, pending: *mut c_void) -> bool {
    // SAFETY: `walk` passes its list, and does not use it meanwhile.
    unsafe { (*pending.cast::<Vec<*mut Node>>()).push(node) };
    false
}

/// The query inside `EXPLAIN`, `DECLARE` or `CREATE TABLE AS`, or else `query` itself.
///
/// # Safety
/// `query` is analysed.
pub unsafe fn plannable(query: *mut Query) -> *mut Query {
    // SAFETY: as the caller promises.
    unsafe {
        let utility = (*query).utilityStmt;
        let inner =
            if utility.is_null() { null_mut() } else { pg_sys::UtilityContainsQuery(utility) };
        if inner.is_null() { query } else { inner }
    }
}

/// The table arguments of all calls in a tree.
///
/// # Safety
/// As for [`visit`].
pub unsafe fn table_arguments<T>(tree: *mut T) -> Vec<TableArgument> {
    let mut found = Vec::new();
    // SAFETY: as the caller promises.
    unsafe {
        visit(tree, &mut |node| {
            if is_a(node, NodeTag::T_FuncExpr) {
                found.extend(arguments_of(&*node.cast()));
            }
        });
    }
    found
}

/// None if it calls another function.
///
/// # Safety
/// `call` is analysed.
pub unsafe fn arguments_of(call: &FuncExpr) -> Vec<TableArgument> {
    // SAFETY: as the caller promises. `fmgr_symbol` gives null or a C string.
    unsafe {
        if !call.funcretset || pg_sys::get_func_support(call.funcid) == pg_sys::InvalidOid {
            return Vec::new();
        }
        let (mut library, mut symbol) = (null_mut(), null_mut());
        pg_sys::fmgr_symbol(call.funcid, &mut library, &mut symbol);
        let ours =
            FUNCTIONS.iter().find(|(name, _)| !symbol.is_null() && CStr::from_ptr(symbol) == *name);
        let Some((_, positions)) = ours else { return Vec::new() };
        let table = |(place, node): (usize, *mut Node)| {
            let (position, node) = match is_a(node, NodeTag::T_NamedArgExpr) {
                true => {
                    let named = &*node.cast::<pg_sys::NamedArgExpr>();
                    (named.argnumber as usize, named.arg.cast())
                }
                false => (place, node),
            };
            positions.contains(&position).then(|| TableArgument {
                node,
                row_type: pg_sys::exprType(node),
                location: pg_sys::exprLocation(node),
            })
        };
        (0..).zip(items(call.args)).filter_map(table).collect()
    }
}
