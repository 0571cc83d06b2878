//! Starting on a page's cache misses before it is needed.
//!
//! Reading a shared buffer is a chain of misses: the buffer table, the descriptor, then the page. This
//! remembers where pages were last seen, so that the later misses can overlap the first. What it
//! remembers may be stale, and only ever steers a prefetch.

use std::sync::atomic::{AtomicI32, Ordering::Relaxed};

use pgrx::pg_sys::{self, Buffer, Oid, Relation};

use super::Pinned;
use crate::postgres::memory::prefetch;
use crate::tree::{Block, PAGE_BYTES, RowId};

const LINE_BYTES: usize = 64;

/// By a hash of relation and block. 0 where nothing has been seen.
static LAST_SEEN: [AtomicI32; 1 << 15] = [const { AtomicI32::new(0) }; 1 << 15];

#[inline]
fn last_seen(relation: Oid, block: Block) -> &'static AtomicI32 {
    let hash = u32::from(relation).wrapping_mul(0x9E37_79B1).wrapping_add(block);
    &LAST_SEEN[hash as usize % LAST_SEEN.len()]
}

/// A shared buffer that is not pinned, and so may hold anything.
#[derive(Clone, Copy)]
pub struct Unpinned(u32);

impl Unpinned {
    /// `None` for no buffer, or a temporary table's.
    #[inline]
    pub fn new(buffer: Buffer) -> Option<Self> {
        u32::try_from(buffer - 1).ok().map(Self)
    }

    #[inline]
    fn at(self, offset: usize) -> *const u8 {
        // SAFETY: the address is set at start-up, and a backend has one thread.
        unsafe { pg_sys::BufferBlocks }.wrapping_add(self.0 as usize * PAGE_BYTES + offset).cast()
    }

    /// Prefetches the descriptor, and the page at these offsets.
    #[inline]
    fn warm(self, offsets: impl IntoIterator<Item = usize>) {
        // SAFETY: as above.
        prefetch(unsafe { pg_sys::BufferDescriptors }.wrapping_add(self.0 as usize).cast());
        offsets.into_iter().for_each(|offset| prefetch(self.at(offset)));
    }

    /// Whether its descriptor, read without a lock, names this block.
    ///
    /// # Safety
    /// `table` is open.
    #[inline]
    unsafe fn holds(self, table: Relation, block: Block) -> bool {
        // SAFETY: as the caller promises. Descriptors stay mapped, and there is one for each shared buffer.
        unsafe {
            let descriptor = pg_sys::BufferDescriptors.add(self.0 as usize);
            let tag = (&raw const (*descriptor).bufferdesc.tag).read_volatile();
            #[cfg(feature = "pg15")]
            let is_the_table = tag.rnode.relNode == (*table).rd_node.relNode;
            #[cfg(not(feature = "pg15"))]
            let is_the_table = tag.relNumber == (*table).rd_locator.relNumber;
            is_the_table && tag.blockNum == block
        }
    }

    /// Prefetches a row of the heap page that this probably holds.
    #[inline]
    pub fn warm_row(self, offset: u16) {
        let line_pointer = self.at(line_pointer_at(offset)).cast::<pg_sys::ItemIdData>();
        // SAFETY: shared buffers stay mapped, and the address is aligned and inside one.
        let start = unsafe { line_pointer.read_volatile() }.lp_off() as usize;
        prefetch(self.at(start));
        prefetch(self.at(start + 47));
    }
}

/// Runs `read`, which pins a node, while the node's header and its groups' bounds are on their way.
#[inline]
pub(super) fn around_node_read(index: Oid, block: Block, read: impl FnOnce() -> Pinned) -> Pinned {
    let seen = last_seen(index, block);
    if let Some(buffer) = Unpinned::new(seen.load(Relaxed)) {
        // The second half of the page has an address translation of its own to miss.
        buffer.warm((0..7).map(|line| line * LINE_BYTES).chain([PAGE_BYTES / 2]));
    }
    let pinned = read();
    seen.store(pinned.buffer(), Relaxed);
    pinned
}

/// Starts reading a row's page: from disk, or into the processor's cache if it is in a shared buffer.
///
/// # Safety
/// `table` is an open heap, whose lock keeps it from being truncated, and `row` is valid.
#[inline]
pub unsafe fn heap_page(table: Relation, row: RowId) -> Option<Unpinned> {
    let warm = |buffer| {
        Unpinned::new(buffer).inspect(|page| page.warm([0, line_pointer_at(row.offset())]))
    };
    // SAFETY: as the caller promises.
    unsafe {
        let seen = last_seen((*table).rd_id, row.block());
        // Looking the page up would take a lock, and the fetch looks it up anyway.
        if let Some(page) = warm(seen.load(Relaxed)).filter(|page| page.holds(table, row.block())) {
            return Some(page);
        }
        let found = pg_sys::PrefetchBuffer(table, pg_sys::ForkNumber::MAIN_FORKNUM, row.block());
        seen.store(found.recent_buffer, Relaxed);
        warm(found.recent_buffer)
    }
}

#[inline]
fn line_pointer_at(offset: u16) -> usize {
    let before = usize::from(offset).saturating_sub(1);
    (size_of::<pg_sys::PageHeaderData>() + 4 * before).min(PAGE_BYTES - 4)
}
