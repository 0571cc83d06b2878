//! The `nearest.*` settings.

use pgrx::{GucContext, GucFlags, GucRegistry, GucSetting, pg_sys};

pub const DEFAULT_MAX_MEMORY_KB: i32 = 1 << 20;

static MAX_MEMORY_KB: GucSetting<i32> = GucSetting::<i32>::new(DEFAULT_MAX_MEMORY_KB);
pub static ENABLE_PLANNER: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static ENABLE_SHORTCUTS: GucSetting<bool> = GucSetting::<bool>::new(true);
pub static JOIN_ABOVE_ROWS: GucSetting<i32> = GucSetting::<i32>::new(5000);

pub fn register() {
    GucRegistry::define_bool_guc(
        c"nearest.enable_shortcuts",
        c"Lets rtree scans leave out calls of PostGIS that cannot change a result.",
        c"These are predicates on points far from a border, and distances that are only sorted by.",
        &ENABLE_SHORTCUTS,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
    GucRegistry::define_int_guc(
        c"nearest.join_above_rows",
        c"Offers a spatial join in memory where an index would be searched for this many rows.",
        c"0 offers it wherever it is possible, and -1 nowhere.",
        &JOIN_ABOVE_ROWS,
        -1,
        i32::MAX,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
    GucRegistry::define_bool_guc(
        c"nearest.enable_planner",
        c"Lets rtree indexes serve queries that PostgreSQL's planner alone would not give them.",
        c"These are farthest first, tie-breakers, distance bounds, paging and PostGIS's predicates.",
        &ENABLE_PLANNER,
        GucContext::Userset,
        GucFlags::EXPLAIN,
    );
    GucRegistry::define_int_guc(
        c"nearest.max_memory",
        c"The most memory that one scan or search may use for its state.",
        c"A search that needs more raises an error.",
        &MAX_MEMORY_KB,
        64,
        i32::MAX,
        GucContext::Userset,
        GucFlags::UNIT_KB,
    );
    // SAFETY: it takes a C string, and is meant to be called as the library loads.
    unsafe { pg_sys::MarkGUCPrefixReserved(c"nearest".as_ptr()) };
}

pub fn max_memory_bytes() -> usize {
    MAX_MEMORY_KB.get() as usize * 1024
}

pub fn maintenance_memory_bytes() -> usize {
    // SAFETY: a backend has one thread.
    unsafe { pg_sys::maintenance_work_mem as usize * 1024 }
}

/// What a hash join may hold, but no more than a search may.
#[inline]
pub fn hash_memory_bytes() -> usize {
    // SAFETY: a backend has one thread.
    let bytes = unsafe { f64::from(pg_sys::work_mem) * pg_sys::hash_mem_multiplier * 1024.0 };
    (bytes as usize).min(max_memory_bytes())
}
