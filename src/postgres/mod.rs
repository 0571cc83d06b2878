//! Everything that knows PostgreSQL. `docs/maintainers/design.md` draws which module may use which.

#[macro_use]
mod fmgr;

mod am;
mod compat;
mod distance;
mod error;
mod executor;
mod functions;
mod index;
mod inspect;
mod join;
mod keys;
mod list;
mod memory;
mod operators;
mod planner;
mod settings;
mod storage;
mod table;

use pgrx::{pg_guard, pg_sys};

pgrx::pg_module_magic!();

#[pg_guard]
pub extern "C-unwind" fn _PG_init() {
    // SAFETY: `pg_hypot` only computes, and cannot overflow on the small numbers it is given.
    crate::geometry::match_server_hypot(|x, y| unsafe { pg_sys::pg_hypot(x, y) });
    settings::register();
    am::options::register();
    am::alter::register();
    planner::register();
    executor::register();
    join::register();
    functions::register();
}
