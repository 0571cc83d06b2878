//! The functions that look inside an index.

mod check;
mod claims;
mod describe;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Datum, Relation};

use super::error::raise;
use super::index::{self, Index};
use super::{compat, fmgr};

/// Runs `action` on the index that a `regclass` names and on its table, if the user may inspect it.
fn with_index<T>(name: Datum, action: impl FnOnce(&Index, Relation) -> T) -> T {
    let (index_oid, lock) = (fmgr::as_oid(name), pg_sys::AccessShareLock as i32);
    // SAFETY: the relations stay open and locked while `action` runs. The table is locked first, as
    // everywhere in PostgreSQL.
    unsafe {
        let name = fmgr::lossy(pg_sys::get_rel_name(index_oid));
        let refuse = |code, reason: &str, hint: &str| -> ! {
            raise(code, format!("\"{name}\" {reason}"), hint)
        };
        let not_ours = || {
            refuse(
                Code::ERRCODE_WRONG_OBJECT_TYPE,
                "is not an rtree index",
                "Name an index made with USING rtree.",
            )
        };
        let table_oid = pg_sys::IndexGetRelation(index_oid, true);
        if table_oid == pg_sys::InvalidOid {
            not_ours();
        }
        let monitors = pg_sys::Oid::from(pg_sys::ROLE_PG_STAT_SCAN_TABLES);
        if !compat::owns_relation(table_oid)
            && !pg_sys::has_privs_of_role(pg_sys::GetUserId(), monitors)
        {
            raise(
                Code::ERRCODE_INSUFFICIENT_PRIVILEGE,
                format!("permission denied to inspect index \"{name}\""),
                "It shows where rows are, so you must own the table or be a member of pg_stat_scan_tables.",
            );
        }
        let table = pg_sys::table_open(table_oid, lock);
        let relation = pg_sys::index_open(index_oid, lock);
        let (class, form) = (&*(*relation).rd_rel, &*(*relation).rd_index);
        let unusable = Code::ERRCODE_OBJECT_NOT_IN_PREREQUISITE_STATE;
        if class.relkind as u8 == pg_sys::RELKIND_PARTITIONED_INDEX {
            let hint = "Inspect the index of each partition; pg_partition_tree lists them.";
            refuse(
                Code::ERRCODE_WRONG_OBJECT_TYPE,
                "is a partitioned index, which has no pages",
                hint,
            );
        } else if !index::is_rtree(relation) || form.indrelid != table_oid {
            not_ours();
        } else if !form.indisvalid {
            refuse(
                unusable,
                "is not valid",
                "Wait for its build to end, or rebuild it with REINDEX.",
            );
        } else if class.relpersistence as u8 == pg_sys::RELPERSISTENCE_TEMP
            && !(*relation).rd_islocaltemp
        {
            refuse(
                unusable,
                "is a temporary index of another session",
                "Inspect it from that session.",
            );
        } else if class.relpersistence as u8 == pg_sys::RELPERSISTENCE_UNLOGGED
            && pg_sys::RecoveryInProgress()
        {
            refuse(
                unusable,
                "is unlogged, and cannot be read during recovery",
                "Inspect it on the primary.",
            );
        }
        let result = action(&Index::read(relation), table);
        pg_sys::index_close(relation, lock);
        pg_sys::table_close(table, lock);
        result
    }
}
