//! `ALTER INDEX`. The callback for options is not told which index they are for, so a hook checks
//! that the index could still be rebuilt.

use std::ffi::c_void;
use std::sync::OnceLock;

use pgrx::pg_sys::{self, ObjectAccessType, Oid, Relation};
use pgrx::{PgSqlErrorCode as Code, pg_guard};

use super::options::{self, Options};
use crate::postgres::error::raise;
use crate::postgres::index::{self, Index, IndexColumns};
use crate::tree::Pages;

static EARLIER_HOOK: OnceLock<pg_sys::object_access_hook_type> = OnceLock::new();

/// The command opens the index, and so loads this library, before it calls the hook.
pub fn register() {
    // SAFETY: a backend has one thread.
    EARLIER_HOOK
        .get_or_init(|| unsafe { (&raw mut pg_sys::object_access_hook).replace(Some(hook)) });
}

#[pg_guard]
unsafe extern "C-unwind" fn hook(
    access: ObjectAccessType::Type,
    catalog: Oid,
    object: Oid,
    column: i32,
    detail: *mut c_void,
) {
    // SAFETY: the earlier hook gets what we got, and an index that is being altered exists.
    unsafe {
        if let Some(Some(earlier)) = EARLIER_HOOK.get() {
            pg_sys::ffi::pg_guard_ffi_boundary(|| earlier(access, catalog, object, column, detail));
        }
        if (access, catalog) == (ObjectAccessType::OAT_POST_ALTER, pg_sys::RelationRelationId)
            && pg_sys::get_rel_relkind(object) as u8 == pg_sys::RELKIND_INDEX
        {
            let index = pg_sys::RelationIdGetRelation(object);
            if index::is_rtree(index) {
                check_dimensions(index);
            }
            pg_sys::RelationClose(index);
        }
    }
}

/// # Safety
/// `index` is an open rtree index.
unsafe fn check_dimensions(index: Relation) {
    // SAFETY: as the caller promises. The relation cache has not yet heard of the change.
    unsafe {
        let altered = altered_options((*index).rd_id);
        if altered.dimensions == options::of(index).dimensions {
            return;
        }
        let wanted = altered.dimensions_for(&IndexColumns::of(index));
        // An index whose concurrent build failed holds no rows to the old length.
        let built = (*(*index).rd_index).indisready.then(|| Index::open(index));
        if let Some(built) = built.filter(|built| built.dimensions() != wanted) {
            raise(
                Code::ERRCODE_INVALID_PARAMETER_VALUE,
                format!(
                    "cannot change option \"dimensions\" of index \"{}\", whose keys have {}",
                    built.buffers.name(),
                    built.dimensions()
                ),
                "Drop the index, change the keys, and create it again.",
            );
        }
    }
}

/// The options as the running command has left them.
///
/// # Safety
/// `index` is an rtree index.
unsafe fn altered_options(index: Oid) -> Options {
    let (lock, mut key) = (pg_sys::AccessShareLock as i32, pg_sys::ScanKeyData::default());
    // SAFETY: the key is on the OID of `pg_class`, and the row is parsed before the scan ends.
    unsafe {
        let (column, equal) = (pg_sys::Anum_pg_class_oid as i16, pg_sys::BTEqualStrategyNumber);
        pg_sys::ScanKeyInit(&mut key, column, equal as u16, pg_sys::F_OIDEQ.into(), index.into());
        let catalog = pg_sys::table_open(pg_sys::RelationRelationId, lock);
        let (by_oid, own_changes) = (pg_sys::ClassOidIndexId, &raw mut pg_sys::SnapshotSelfData);
        let scan =
            pg_sys::systable_beginscan(catalog, by_oid.into(), true, own_changes, 1, &mut key);
        let row = pg_sys::systable_getnext(scan);
        assert!(!row.is_null(), "an index has a row in pg_class");
        let parsed = pg_sys::extractRelOptions(row, (*catalog).rd_att, Some(options::amoptions));
        pg_sys::systable_endscan(scan);
        pg_sys::table_close(catalog, lock);
        options::parsed(parsed)
    }
}
