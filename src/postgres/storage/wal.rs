//! Atomic, logged changes to pages.

use pgrx::pg_sys;

use super::buffer::LockedBuffer;
use crate::tree::{Change, Guard};

/// Applies the changes and, if `is_logged`, writes them as one generic WAL record.
pub fn commit(changes: &mut [(&mut LockedBuffer, Change)], is_logged: bool) {
    assert!(changes.len() <= pg_sys::MAX_GENERIC_XLOG_PAGES as usize);
    // A node's LSN must not be before its children's births, even in an index that has stopped being
    // logged for the rest of a transaction. So without a record, a new page takes its origin's LSN.
    let latest = changes.iter().map(|(page, _)| page.page().lsn()).max().unwrap_or(0);
    // SAFETY: `START_CRIT_SECTION`. From here any error stops the server, so that a page that was
    // changed and not logged never reaches the disk.
    unsafe { pg_sys::CritSectionCount += 1 };
    for (page, change) in changes.iter_mut() {
        page.apply(change);
    }
    let lsn = if is_logged { log(changes) } else { latest };
    changes.iter_mut().for_each(|(page, _)| page.set_lsn(lsn));
    // SAFETY: `END_CRIT_SECTION`.
    unsafe { pg_sys::CritSectionCount -= 1 };
}

fn log(changes: &[(&mut LockedBuffer, Change)]) -> pg_sys::XLogRecPtr {
    // SAFETY: the buffers are locked exclusively and dirty, and the patches outlive `XLogInsert`,
    // which only reads them.
    unsafe {
        pg_sys::XLogBeginInsert();
        for ((page, change), id) in changes.iter().zip(0..) {
            let forced =
                if matches!(change, Change::Image(_)) { pg_sys::REGBUF_FORCE_IMAGE } else { 0 };
            pg_sys::XLogRegisterBuffer(id, page.buffer(), (pg_sys::REGBUF_STANDARD | forced) as u8);
            if let Change::Patch(patch) = change {
                let bytes = patch.as_bytes();
                pg_sys::XLogRegisterBufData(id, bytes.as_ptr().cast_mut().cast(), bytes.len() as _);
            }
        }
        pg_sys::XLogInsert(pg_sys::RmgrIds::RM_GENERIC_ID as u8, 0)
    }
}
