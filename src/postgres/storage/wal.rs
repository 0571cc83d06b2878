//! Atomic, logged changes to pages.

use pgrx::pg_sys;

use super::buffer::{CLOSE_HOLE, LockedBuffer};
use crate::tree::{Guard, Page, Patch};

/// Any error in `change` stops the server, so that a page that was changed and not logged never
/// reaches the disk.
fn critical_section(change: impl FnOnce()) {
    // SAFETY: `START_CRIT_SECTION`.
    unsafe { pg_sys::CritSectionCount += 1 };
    change();
    // SAFETY: `END_CRIT_SECTION`.
    unsafe { pg_sys::CritSectionCount -= 1 };
}

/// Applies the changes and, if `is_logged`, writes them as one generic WAL record.
pub fn commit(changes: &mut [(&mut LockedBuffer, &Patch)], is_logged: bool) {
    const MOST_PAGES: usize = pg_sys::MAX_GENERIC_XLOG_PAGES as usize;
    assert!(changes.len() <= MOST_PAGES);
    // A node's LSN must not be before its children's births, even in an index that has stopped being
    // logged for the rest of a transaction. So without a record, a new page takes its origin's LSN.
    let latest = changes.iter().map(|(page, _)| page.page().lsn()).max().unwrap_or(0);
    critical_section(|| {
        let mut had_hole = [false; MOST_PAGES];
        for ((page, patch), had_hole) in changes.iter_mut().zip(&mut had_hole) {
            *had_hole = page.close_hole();
            page.apply(patch);
            page.mark_dirty();
        }
        let lsn = if is_logged { log(changes, &had_hole) } else { latest };
        changes.iter_mut().for_each(|(page, _)| page.set_lsn(lsn));
    });
}

fn log(changes: &[(&mut LockedBuffer, &Patch)], had_hole: &[bool]) -> pg_sys::XLogRecPtr {
    // SAFETY: the buffers are locked exclusively and dirty, and the fragments outlive `XLogInsert`,
    // which only reads them.
    unsafe {
        pg_sys::XLogBeginInsert();
        for (((page, patch), had_hole), id) in changes.iter().zip(had_hole).zip(0..) {
            let register = |bytes: &[u8]| {
                pg_sys::XLogRegisterBufData(id, bytes.as_ptr().cast_mut().cast(), bytes.len() as _);
            };
            pg_sys::XLogRegisterBuffer(id, page.buffer(), pg_sys::REGBUF_STANDARD as u8);
            register(patch.as_bytes());
            if *had_hole {
                register(bytemuck::cast_slice(&CLOSE_HOLE));
            }
        }
        pg_sys::XLogInsert(pg_sys::RmgrIds::RM_GENERIC_ID as u8, 0)
    }
}

/// Replaces a page by one that is all hole after its header. An image leaves the hole out, so this is
/// the shortest way for generic WAL to start a page.
pub fn wipe(page: &mut LockedBuffer, spare: &Page, is_logged: bool) {
    critical_section(|| {
        page.replace(spare, Page::SPARE_BYTES);
        if is_logged {
            let flags = pg_sys::REGBUF_STANDARD | pg_sys::REGBUF_FORCE_IMAGE;
            // SAFETY: the buffer is locked exclusively and dirty.
            let lsn = unsafe {
                pg_sys::XLogBeginInsert();
                pg_sys::XLogRegisterBuffer(0, page.buffer(), flags as u8);
                pg_sys::XLogInsert(pg_sys::RmgrIds::RM_GENERIC_ID as u8, 0)
            };
            page.set_lsn(lsn);
        }
    });
}
