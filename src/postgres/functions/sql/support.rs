//! Telling the planner how many rows a call returns.

use pgrx::pg_sys::{self, Datum, Node, NodeTag};

use crate::postgres::fmgr::Call;
use crate::postgres::functions::dependencies;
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
pub fn rows(call: Call, rows: impl FnOnce(&Planned) -> f64) -> Datum {
    let request = call.required(0).cast_mut_ptr::<pg_sys::SupportRequestRows>();
    // SAFETY: the argument is a node, and is read as what its tag says it is.
    unsafe {
        if (*request).type_ == NodeTag::T_SupportRequestSimplify {
            dependencies::add_to_plan(&*request.cast());
        }
        if (*request).type_ != NodeTag::T_SupportRequestRows
            || (*request).root.is_null()
            || (*request).node.as_ref().is_none_or(|node| node.type_ != NodeTag::T_FuncExpr)
        {
            return Datum::null();
        }
        let arguments = (*(*request).node.cast::<pg_sys::FuncExpr>()).args;
        if pg_sys::list_length(arguments) != pg_sys::get_func_nargs((*request).funcid) {
            return Datum::null();
        }
        (*request).rows = rows(&Planned { root: (*request).root, arguments }).max(1.0);
    }
    request.into()
}

impl Planned {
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
