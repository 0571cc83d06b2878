//! Recovery conflicts, which generic WAL cannot raise.
//!
//! The B-tree's record for reusing a page names no buffer, and its replay does nothing but wait for,
//! or cancel, a standby's older snapshots. So it serves any index, with no extension code.

use std::mem::offset_of;

#[cfg(not(feature = "pg15"))]
use pgrx::pg_sys::RelFileLocator;
#[cfg(feature = "pg15")]
use pgrx::pg_sys::RelFileNode as RelFileLocator;
use pgrx::pg_sys::{self, Relation};

use crate::postgres::compat;
use crate::tree::Block;

/// `XLOG_BTREE_REUSE_PAGE`
const REUSE_PAGE: u8 = 0xD0;

/// `xl_btree_reuse_page`
#[repr(C)]
struct ReuseRecord {
    file: RelFileLocator,
    block: Block,
    horizon: u64,
    /// From 16 on, a standby's logical decoding has snapshots to lose too.
    is_catalog: bool,
}

const RECORD_BYTES: usize =
    offset_of!(ReuseRecord, is_catalog) + if cfg!(feature = "pg15") { 0 } else { 1 };
const _: () = assert!(offset_of!(ReuseRecord, is_catalog) == 24);

/// Makes replay stop here until no snapshot in this database has `horizon` or an earlier transaction
/// as its oldest.
///
/// # Safety
/// `index` and its `table` are open.
pub unsafe fn log(index: Relation, table: Relation, block: Block, horizon: u64) {
    // SAFETY: as the caller promises. The record outlives `XLogInsert`, which only reads it.
    unsafe {
        if pg_sys::wal_level < pg_sys::WalLevel::WAL_LEVEL_REPLICA as i32
            || !compat::needs_wal(index)
        {
            return;
        }
        #[cfg(feature = "pg15")]
        let file = (*index).rd_node;
        #[cfg(not(feature = "pg15"))]
        let file = (*index).rd_locator;
        let mut record = ReuseRecord { file, block, horizon, is_catalog: is_decoded_with(table) };
        pg_sys::XLogBeginInsert();
        pg_sys::XLogRegisterData((&raw mut record).cast(), RECORD_BYTES as _);
        pg_sys::XLogInsert(pg_sys::RmgrIds::RM_BTREE_ID as u8, REUSE_PAGE);
    }
}

/// `RelationIsAccessibleInLogicalDecoding`, for a table that is logged.
unsafe fn is_decoded_with(table: Relation) -> bool {
    // SAFETY: the table is open, and any that has an index has the standard options or none.
    unsafe {
        let options = (*table).rd_options.cast::<pg_sys::StdRdOptions>().as_ref();
        pg_sys::wal_level >= pg_sys::WalLevel::WAL_LEVEL_LOGICAL as i32
            && (pg_sys::IsCatalogRelation(table) || options.is_some_and(|it| it.user_catalog_table))
    }
}
