//! Ties a statement to the tables that its calls name.
//!
//! To PostgreSQL `NULL::t` is only a type. So each step that `FROM t` goes through is made up for here:
//! [`analysis`] locks the table and makes the query depend on it, [`planning`] does so for its
//! partitions, and a running [`statement`] keeps to those. Analysis may be over before the library is
//! loaded, which [`first_use`] answers for.

mod analysis;
mod casts;
mod first_use;
mod hooks;
mod planning;
mod plpgsql;
mod reanalysis;
mod statement;
mod trees;

use pgrx::PgSqlErrorCode as Code;

pub use self::analysis::select_from;
pub use self::hooks::ROW_BY_ROW;
pub use self::planning::{add_to_plan, with_descendants};
pub use self::statement::Statement;
pub use self::trees::{TableArgument, table_arguments, visit};
use crate::postgres::error::raise;

pub fn register() {
    analysis::register();
    hooks::register();
    statement::register();
    first_use::register();
}

#[cold]
fn ask_to_retry() -> ! {
    raise(
        Code::ERRCODE_T_R_SERIALIZATION_FAILURE,
        "a table named in a search function changed after the statement was parsed",
        "Retry the statement, or its transaction.",
    )
}
