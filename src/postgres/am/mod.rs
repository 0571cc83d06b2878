//! The index access method, one file for each duty.

pub mod alter;
mod build;
mod conditions;
mod cost;
mod covering;
mod insert;
mod lookahead;
pub mod options;
mod ordering;
mod parallel;
mod rows;
mod scan;
mod vacuum;
mod validate;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Datum, IndexAmRoutine};

pub use self::conditions::add_windows;
use super::index;
use super::keys::strategy;

sql_function! {
    fn nearest_rtree_handler(_) {
        let routine = IndexAmRoutine {
            type_: pg_sys::NodeTag::T_IndexAmRoutine,
            amstrategies: strategy::LAST,
            amcanorderbyop: true,
            amcanmulticol: true,
            amoptionalkey: true,
            amsearcharray: true,
            amsearchnulls: true,
            amcaninclude: true,
            #[cfg(feature = "pg18")]
            amcanbuildparallel: true,
            amparallelvacuumoptions: (pg_sys::VACUUM_OPTION_PARALLEL_BULKDEL
                | pg_sys::VACUUM_OPTION_PARALLEL_COND_CLEANUP) as u8,
            ambuild: Some(build::ambuild),
            ambuildempty: Some(build::ambuildempty),
            ambuildphasename: Some(build::ambuildphasename),
            aminsert: Some(insert::aminsert),
            ambulkdelete: Some(vacuum::ambulkdelete),
            amvacuumcleanup: Some(vacuum::amvacuumcleanup),
            amcanreturn: Some(amcanreturn),
            amcostestimate: COST_ESTIMATE,
            amoptions: Some(options::amoptions),
            amproperty: Some(validate::amproperty),
            amvalidate: VALIDATE,
            ambeginscan: Some(scan::ambeginscan),
            amrescan: Some(scan::amrescan),
            amgettuple: Some(scan::amgettuple),
            amgetbitmap: Some(scan::amgetbitmap),
            amendscan: Some(scan::amendscan),
            ..Default::default()
        };
        Datum::from(super::memory::allocate(routine))
    }
}

/// A static, so that the function has one address by which to know this access method.
static VALIDATE: pg_sys::amvalidate_function = Some(validate::amvalidate);

pub fn is_ours(routine: &IndexAmRoutine) -> bool {
    routine
        .amvalidate
        .zip(VALIDATE)
        .is_some_and(|(theirs, ours)| std::ptr::fn_addr_eq(theirs, ours))
}

/// The one callback that the planner keeps, and a static for the same reason.
static COST_ESTIMATE: pg_sys::amcostestimate_function = Some(cost::amcostestimate);

pub fn is_planned_by_us(index: &pg_sys::IndexOptInfo) -> bool {
    index.amcostestimate.map(|theirs| theirs as usize) == COST_ESTIMATE.map(|ours| ours as usize)
}

#[pg_guard]
unsafe extern "C-unwind" fn amcanreturn(index: pg_sys::Relation, column: i32) -> bool {
    // SAFETY: PostgreSQL passes an open index and one of its columns, counted from 1.
    unsafe { index::can_return(index, column as usize - 1) }
}
