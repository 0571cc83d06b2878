//! Telling the planner how many rows a call returns, and what it costs.

use std::ffi::CStr;

use pgrx::pg_sys::{self, Datum, Node, NodeTag, Oid};

use super::price::Price;
use crate::postgres::fmgr::Call;
use crate::postgres::functions::dependencies::{self, TableArgument};
use crate::postgres::keys::array;

/// For a view, or a table that has never been analysed. It is the planner's guess for any function.
const UNKNOWN_ROWS: f64 = 1000.0;
/// For a `k` that is not known until the query runs.
const UNKNOWN_K: f64 = 10.0;
/// For an array that is not known until then. It is the planner's guess for any array.
const UNKNOWN_ELEMENTS: f64 = 10.0;
/// The share of rows that the planner takes an inequality to keep.
const KEPT_BY_A_CONDITION: f64 = 1.0 / 3.0;

/// A call as the planner has it, with its arguments in order and its defaults filled in.
pub struct Planned {
    root: *mut pg_sys::PlannerInfo,
    arguments: *mut pg_sys::List,
}

/// The body of a planner support function.
pub fn answer(
    call: Call,
    rows: impl FnOnce(&Planned) -> f64,
    price: impl FnOnce(&Planned) -> Price,
) -> Datum {
    let request = call.required(0).cast_mut_ptr::<Node>();
    // SAFETY: the argument is a node, and is read as what its tag says it is.
    let answered = unsafe {
        match (*request).type_ {
            NodeTag::T_SupportRequestSimplify => {
                dependencies::add_to_plan(&*request.cast());
                None
            }
            NodeTag::T_SupportRequestRows => {
                let request = &mut *request.cast::<pg_sys::SupportRequestRows>();
                let planned = Planned::new(request.root, request.node, request.funcid);
                planned.map(|planned| request.rows = rows(&planned).max(1.0))
            }
            NodeTag::T_SupportRequestCost => {
                let request = &mut *request.cast::<pg_sys::SupportRequestCost>();
                Planned::new(request.root, request.node, request.funcid).map(|planned| {
                    let Price { once, each } = price(&planned);
                    (request.startup, request.per_tuple) =
                        (once, each + declared_cost(request.funcid));
                })
            }
            _ => None,
        }
    };
    answered.map_or(Datum::null(), |()| request.into())
}

/// What `CREATE FUNCTION` or `ALTER FUNCTION` says.
fn declared_cost(function: Oid) -> f64 {
    // SAFETY: the function has its `pg_proc` row, which is not used after its release.
    unsafe {
        let row =
            pg_sys::SearchSysCache1(pg_sys::SysCacheIdentifier::PROCOID as i32, function.into());
        let calls = (*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_proc>(row)).procost;
        pg_sys::ReleaseSysCache(row);
        f64::from(calls) * pg_sys::cpu_operator_cost
    }
}

impl Planned {
    /// `None` unless a query is being planned, and the node is a call with all its arguments.
    unsafe fn new(root: *mut pg_sys::PlannerInfo, node: *mut Node, function: Oid) -> Option<Self> {
        // SAFETY: the node is null, or is read as what its tag says it is.
        unsafe {
            (!root.is_null() && pgrx::is_a(node, NodeTag::T_FuncExpr)).then_some(())?;
            let arguments = (*node.cast::<pg_sys::FuncExpr>()).args;
            let is_whole = pg_sys::list_length(arguments) == pg_sys::get_func_nargs(function);
            is_whole.then_some(Self { root, arguments })
        }
    }

    fn argument(&self, position: usize) -> *mut Node {
        // SAFETY: the list has all the function's arguments.
        unsafe { pg_sys::list_nth(self.arguments, position as i32).cast() }
    }

    fn constant(&self, position: usize) -> Option<&pg_sys::Const> {
        // SAFETY: the result is a node.
        unsafe {
            let value = pg_sys::estimate_expression_value(self.root, self.argument(position));
            ((*value).type_ == NodeTag::T_Const).then(|| &*value.cast())
        }
    }

    /// Infinite for NULL.
    pub fn k(&self, position: usize) -> f64 {
        match self.constant(position) {
            Some(k) if k.constisnull => f64::INFINITY,
            Some(k) => k.constvalue.value() as i64 as f64,
            None => UNKNOWN_K,
        }
    }

    /// The rows of the table that an argument names. This comes from `pg_class`, which all may read.
    pub fn rows_of(&self, position: usize) -> f64 {
        // SAFETY: the catalog row is a `pg_class` one, and is not used after its release.
        unsafe {
            let table = pg_sys::get_typ_typrelid(pg_sys::exprType(self.argument(position)));
            let row =
                pg_sys::SearchSysCache1(pg_sys::SysCacheIdentifier::RELOID as i32, table.into());
            if row.is_null() {
                return UNKNOWN_ROWS;
            }
            let rows = (*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_class>(row)).reltuples;
            pg_sys::ReleaseSysCache(row);
            if rows > 0.0 { rows.into() } else { UNKNOWN_ROWS }
        }
    }

    /// `None` for a type that the call will refuse.
    pub fn relation(&self, position: usize) -> Option<Oid> {
        let node = self.argument(position);
        // SAFETY: the argument is an expression.
        TableArgument { node, row_type: unsafe { pg_sys::exprType(node) }, location: -1 }.relation()
    }

    /// A `name`, if it is known and not NULL.
    pub fn name(&self, position: usize) -> Option<&CStr> {
        let name = self.constant(position).filter(|name| !name.constisnull)?;
        // SAFETY: a name is a C string.
        Some(unsafe { CStr::from_ptr(name.constvalue.cast_mut_ptr()) })
    }

    pub fn is_table(&self, position: usize) -> bool {
        // SAFETY: it only looks in the catalogs.
        unsafe { pg_sys::type_is_rowtype(pg_sys::exprType(self.argument(position))) }
    }

    /// How many points an argument holds, be it one or an array.
    pub fn points(&self, position: usize) -> f64 {
        // SAFETY: the argument is an expression, and a constant of an array type is an array.
        unsafe {
            if pg_sys::get_element_type(pg_sys::exprType(self.argument(position)))
                == pg_sys::InvalidOid
            {
                return 1.0;
            }
            let Some(array) = self.constant(position).filter(|array| !array.constisnull) else {
                return UNKNOWN_ELEMENTS;
            };
            match array::lengths(array.constvalue) {
                // A `float8[]` holds one point for each of its rows.
                [_] if array.consttype == pg_sys::FLOAT8ARRAYOID => 1.0,
                lengths => lengths.first().map_or(1.0, |rows| (*rows).into()),
            }
        }
    }

    /// The share of rows that pass those of these arguments that are given.
    pub fn share_passing(&self, conditions: &[usize]) -> f64 {
        let is_given = |position: &&usize| self.constant(**position).is_none_or(|c| !c.constisnull);
        KEPT_BY_A_CONDITION.powi(conditions.iter().filter(is_given).count() as i32)
    }
}
