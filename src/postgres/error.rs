//! Raising PostgreSQL errors.

use std::panic::AssertUnwindSafe;

use pgrx::pg_sys::panic::{CaughtError, ErrorReport};
use pgrx::{PgLogLevel, PgSqlErrorCode as Code, PgTryBuilder};

use crate::tree::{self, Block, Error, Fault};

/// Unwinds to PostgreSQL with an error.
#[cold]
#[track_caller]
pub fn raise(code: Code, message: impl Into<String>, hint: impl Into<String>) -> ! {
    ErrorReport::new(code, message.into(), "nearest").set_hint(hint).report(PgLogLevel::ERROR);
    unreachable!("an error does not return")
}

/// Raises 22023.
#[cold]
pub fn invalid(message: impl Into<String>, hint: impl Into<String>) -> ! {
    raise(Code::ERRCODE_INVALID_PARAMETER_VALUE, message, hint)
}

pub fn corrupted(index: &str, block: Block, fault: impl std::fmt::Display) -> ! {
    raise(
        Code::ERRCODE_INDEX_CORRUPTED,
        format!("index \"{index}\" is corrupted at block {block}: {fault}"),
        "Rebuild it with REINDEX. The table is not affected.",
    )
}

/// Runs an operator on a row that the query may not want. `None` if the operator refuses the value
/// with one of these errors. The caller hands such a row to the executor, which meets the same error
/// only if the row is visible and, for an ordering, passes the query's conditions.
///
/// # Safety
/// Whenever `compute` raises one of them, it holds nothing but memory: there is no subtransaction.
pub unsafe fn unless_refused<T>(refusals: &[Code], compute: impl FnOnce() -> T) -> Option<T> {
    let compute = AssertUnwindSafe(compute);
    let refusals = AssertUnwindSafe(refusals);
    PgTryBuilder::new(move || Some({ compute }.0()))
        .catch_others(move |caught| match &caught {
            CaughtError::PostgresError(error) if refusals.contains(&error.sql_error_code()) => None,
            _ => caught.rethrow(),
        })
        .execute()
}

/// What PostgreSQL's geometric operators raise for very large or very small coordinates.
pub const ARITHMETIC: &[Code] =
    &[Code::ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE, Code::ERRCODE_DIVISION_BY_ZERO];

pub trait OrRaise<T> {
    fn or_raise(self) -> T;
}

impl<T> OrRaise<T> for tree::Result<T> {
    #[inline]
    fn or_raise(self) -> T {
        self.unwrap_or_else(|error| report(*error))
    }
}

#[cold]
fn report(error: Error) -> ! {
    match error {
        Error::MemoryLimit(bytes) => raise(
            Code::ERRCODE_CONFIGURATION_LIMIT_EXCEEDED,
            format!("search needs more than nearest.max_memory ({} kB)", bytes / 1024),
            "Raise nearest.max_memory, or narrow the search.",
        ),
        Error::Page { index, block, fault: Fault::Reused } => raise(
            Code::ERRCODE_T_R_SERIALIZATION_FAILURE,
            format!(
                "conflict with recovery: block {block} of index \"{index}\" was reused during the query"
            ),
            "Run the query again, or turn on hot_standby_feedback.",
        ),
        Error::Page { index, block, fault: fault @ Fault::UnknownFormat(_) } => raise(
            Code::ERRCODE_INDEX_CORRUPTED,
            format!("index \"{index}\" cannot be read at block {block}: {fault}"),
            "Install the version of nearest that wrote the index, or rebuild it with REINDEX.",
        ),
        Error::Page { index, block, fault } => corrupted(&index, block, fault),
    }
}
