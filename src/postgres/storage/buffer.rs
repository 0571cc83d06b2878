//! A type for each state of a buffer.

use std::sync::atomic::{AtomicU32, Ordering};

use pgrx::pg_sys::{self, Buffer, ForkNumber, ReadBufferMode, Relation};

use crate::tree::{Block, Guard, HOST_HEADER_BYTES, Lock, PAGE_BYTES, Page, Patch};

/// [`LockedBuffer::close_hole`] as a fragment of generic WAL, whose replay would zero the hole.
pub(super) static CLOSE_HOLE: [u16; 3] =
    [std::mem::offset_of!(pg_sys::PageHeaderData, pd_lower) as u16, 2, PAGE_BYTES as u16];

/// A pin. It is given up by [`Pinned::release`] or by the transaction's abort, never by dropping, so
/// state that a memory context owns may hold one.
pub struct Pinned {
    buffer: Buffer,
    block: Block,
    page: *mut Page,
}

impl Pinned {
    /// # Safety
    /// `index` is open, `strategy` is null or valid, and `block` exists or is `P_NEW`.
    #[inline]
    pub(super) unsafe fn read(
        index: Relation,
        fork: ForkNumber::Type,
        block: Block,
        mode: ReadBufferMode::Type,
        strategy: pg_sys::BufferAccessStrategy,
    ) -> Self {
        // SAFETY: as the caller promises.
        unsafe {
            let buffer = pg_sys::ReadBufferExtended(index, fork, block, mode, strategy);
            let is_new = block == pg_sys::InvalidBlockNumber;
            let block = if is_new { pg_sys::BufferGetBlockNumber(buffer) } else { block };
            Self { buffer, block, page: pg_sys::BufferGetPage(buffer).cast() }
        }
    }

    #[inline]
    pub(super) fn buffer(&self) -> Buffer {
        self.buffer
    }

    #[inline]
    pub(super) fn lock(self, lock: Lock) -> LockedBuffer {
        let mode = match lock {
            Lock::Shared => pg_sys::BUFFER_LOCK_SHARE,
            Lock::Exclusive => pg_sys::BUFFER_LOCK_EXCLUSIVE,
        };
        // SAFETY: the buffer is pinned.
        unsafe { pg_sys::LockBuffer(self.buffer, mode as i32) };
        LockedBuffer(self)
    }

    /// Locks the page exclusively if that needs no waiting, and otherwise releases it.
    pub(super) fn try_lock(self) -> Option<LockedBuffer> {
        // SAFETY: the buffer is pinned.
        if unsafe { pg_sys::ConditionalLockBuffer(self.buffer) } {
            return Some(LockedBuffer(self));
        }
        self.release();
        None
    }

    /// For a buffer read with `RBM_ZERO_AND_LOCK`.
    pub(super) fn already_locked(self) -> LockedBuffer {
        LockedBuffer(self)
    }

    /// The meta page's count of VACUUM passes, read without a lock. A torn read is still a change.
    #[inline]
    pub fn vacuum_passes(&self) -> u64 {
        // SAFETY: the pin keeps the page in place, and the offset is aligned and inside it.
        unsafe { self.page.byte_add(Page::VACUUM_PASSES_AT).cast::<u64>().read_volatile() }
    }

    pub fn release(self) {
        // SAFETY: the buffer is pinned, and this is the pin's last use.
        unsafe { pg_sys::ReleaseBuffer(self.buffer) };
    }
}

/// A pinned and locked buffer.
pub struct LockedBuffer(Pinned);

impl LockedBuffer {
    pub(super) fn buffer(&self) -> Buffer {
        self.0.buffer
    }

    /// Changes an exclusively locked page.
    pub(super) fn apply(&mut self, patch: &Patch) {
        // SAFETY: the exclusive lock makes this the only access to the page.
        patch.apply(unsafe { &mut *self.0.page });
    }

    /// Replaces an exclusively locked page, and marks it dirty. What follows its first `used_bytes` is
    /// zero, and becomes the hole that a full-page image leaves out.
    pub(super) fn replace(&mut self, image: &Page, used_bytes: usize) {
        let header = pg_sys::PageHeaderData {
            pd_lower: used_bytes as u16,
            pd_upper: PAGE_BYTES as u16,
            pd_special: PAGE_BYTES as u16,
            pd_pagesize_version: (pg_sys::BLCKSZ | pg_sys::PG_PAGE_LAYOUT_VERSION) as u16,
            ..Default::default()
        };
        const _: () = assert!(size_of::<pg_sys::PageHeaderData>() == HOST_HEADER_BYTES);
        // SAFETY: the exclusive lock makes this the only access to the page, which starts with this
        // header.
        unsafe {
            self.0.page.write(*image);
            self.0.page.cast::<pg_sys::PageHeaderData>().write(header);
        }
        self.mark_dirty();
    }

    /// Makes all of an exclusively locked page usable. Returns whether it had a hole.
    pub(super) fn close_hole(&mut self) -> bool {
        // SAFETY: as above.
        let header = unsafe { &mut *self.0.page.cast::<pg_sys::PageHeaderData>() };
        std::mem::replace(&mut header.pd_lower, PAGE_BYTES as u16) != PAGE_BYTES as u16
    }

    pub(super) fn mark_dirty(&mut self) {
        // SAFETY: the buffer is pinned and locked exclusively.
        unsafe { pg_sys::MarkBufferDirty(self.0.buffer) };
    }

    /// Whether this is a shared buffer that is not dirty. Dirtying it and writing it both take its
    /// lock, so under an exclusive one the answer holds.
    #[inline]
    pub(super) fn is_clean(&self) -> bool {
        usize::try_from(self.0.buffer - 1).is_ok_and(|number| {
            // SAFETY: each shared buffer has a descriptor, whose state is only changed atomically.
            let state = unsafe {
                let descriptor = pg_sys::BufferDescriptors.add(number);
                AtomicU32::from_ptr(&raw mut (*descriptor).bufferdesc.state.value)
            };
            state.load(Ordering::Relaxed) & pg_sys::BM_DIRTY == 0
        })
    }

    pub(super) fn set_lsn(&mut self, lsn: pg_sys::XLogRecPtr) {
        let halves = pg_sys::PageXLogRecPtr { xlogid: (lsn >> 32) as u32, xrecoff: lsn as u32 };
        // SAFETY: the page is locked exclusively, and starts with this header.
        unsafe { (*self.0.page.cast::<pg_sys::PageHeaderData>()).pd_lsn = halves };
    }
}

impl Guard for LockedBuffer {
    #[inline]
    fn block(&self) -> Block {
        self.0.block
    }

    #[inline]
    fn page(&self) -> &Page {
        // SAFETY: the lock keeps writers out, and buffers are aligned to at least eight bytes.
        unsafe { &*self.0.page }
    }
}

impl Drop for LockedBuffer {
    #[inline]
    fn drop(&mut self) {
        // An error has reset the count of held-off interrupts that unlocking would lower. The abort
        // that follows releases every lock and pin.
        if !std::thread::panicking() {
            // SAFETY: the buffer is pinned and locked, and this is its last use.
            unsafe { pg_sys::UnlockReleaseBuffer(self.0.buffer) };
        }
    }
}
