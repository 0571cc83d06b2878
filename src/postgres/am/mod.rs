//! The index access method, one file for each duty.

pub mod alter;
mod bitmap;
mod build;
mod conditions;
mod covering;
mod gist_classes;
mod insert;
mod lookahead;
pub mod options;
mod ordering;
mod own_inserts;
mod packed;
mod parallel;
mod quirks;
mod scan;
mod vacuum;
mod validate;

use pgrx::pg_sys::{self, Datum, IndexAmRoutine};

pub use self::conditions::Conditions;
pub use self::ordering::announce_limit;
pub use self::scan::{is_last_row_ordinary, searches};
use super::keys::strategy;
use super::{index, planner};

sql_function! {
    fn nearest_rtree_handler(_) {
        gist_classes::refuse_in_running_statement();
        let routine = IndexAmRoutine {
            type_: pg_sys::NodeTag::T_IndexAmRoutine,
            amstrategies: strategy::LAST,
            amcanorderbyop: true,
            amcanmulticol: true,
            amoptionalkey: true,
            amsearcharray: true,
            amsearchnulls: true,
            amclusterable: true,
            amcaninclude: true,
            #[cfg(feature = "since_pg17")]
            amcanbuildparallel: true,
            amparallelvacuumoptions: (pg_sys::VACUUM_OPTION_PARALLEL_BULKDEL
                | pg_sys::VACUUM_OPTION_PARALLEL_COND_CLEANUP) as u8,
            ambuild: Some(build::ambuild),
            ambuildempty: Some(build::ambuildempty),
            ambuildphasename: Some(build::ambuildphasename),
            aminsert: Some(insert::aminsert),
            ambulkdelete: Some(vacuum::ambulkdelete),
            amvacuumcleanup: Some(vacuum::amvacuumcleanup),
            amcanreturn: index::CAN_RETURN,
            amcostestimate: planner::COST_ESTIMATE,
            amoptions: Some(options::amoptions),
            amproperty: Some(validate::amproperty),
            amvalidate: Some(validate::amvalidate),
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
