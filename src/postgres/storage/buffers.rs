//! An index's pages, as the tree's store.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, ForkNumber, ReadBufferMode, Relation};

use super::buffer::{LockedBuffer, Pinned};
use super::{conflict, prefetch, wal};
use crate::postgres::{compat, fmgr};
use crate::tree::{
    Block, FIRST_NODE_BLOCK, Guard, Lock, META_BLOCK, PAGE_BYTES, Page, Pages, Patch, Sink, Store,
};

/// How many pages from the free space map an allocation tries, with other pages locked, before it
/// extends the file. Those it passes over come back with the next VACUUM.
const REUSE_ATTEMPTS: usize = 16;

#[derive(Clone, Copy)]
pub struct Buffers {
    index: Relation,
    fork: ForkNumber::Type,
    /// VACUUM's ring of buffers, if this is for VACUUM.
    vacuum: Option<pg_sys::BufferAccessStrategy>,
    /// The index's table, if this is for an insert.
    table: Option<Relation>,
}

impl Buffers {
    /// # Safety
    /// `index` is an rtree index that stays open for as long as the result is used.
    pub unsafe fn new(index: Relation) -> Self {
        Self { index, fork: ForkNumber::MAIN_FORKNUM, vacuum: None, table: None }
    }

    /// The fork that replaces an unlogged index after a crash.
    pub fn init_fork(self) -> Self {
        Self { fork: ForkNumber::INIT_FORKNUM, ..self }
    }

    /// Reads through VACUUM's ring and honours its cost delay.
    pub fn for_vacuum(self, info: &pg_sys::IndexVacuumInfo) -> Self {
        Self { vacuum: Some(info.strategy), ..self }
    }

    /// # Safety
    /// `table` is the index's, and stays open for as long as the result is used.
    pub unsafe fn for_insert(self, table: Relation) -> Self {
        Self { table: Some(table), ..self }
    }

    #[inline]
    pub fn pin(&self, block: Block) -> Pinned {
        assert_ne!(block, pg_sys::InvalidBlockNumber, "that would extend the file");
        let strategy = self.vacuum.unwrap_or(null_mut());
        // SAFETY: the index is open, and a block past the end only raises an error.
        unsafe {
            prefetch::around_node_read((*self.index).rd_id, block, || {
                Pinned::read(self.index, self.fork, block, ReadBufferMode::RBM_NORMAL, strategy)
            })
        }
    }

    /// Logs every page, as a build does once at its end. The init fork is logged even if the index is not.
    pub fn log_all(&self) {
        // SAFETY: the index is open, and its pages have standard headers.
        unsafe {
            if self.fork == ForkNumber::INIT_FORKNUM || self.is_logged() {
                pg_sys::log_newpage_range(self.index, self.fork, 0, self.block_count(), true);
            }
        }
    }

    #[inline]
    fn is_logged(&self) -> bool {
        // SAFETY: the index is open.
        unsafe { compat::needs_wal(self.index) }
    }

    fn extend(&self) -> LockedBuffer {
        let (new, mode) = (pg_sys::InvalidBlockNumber, ReadBufferMode::RBM_ZERO_AND_LOCK);
        // SAFETY: the index is open. The page comes locked, so nobody else can take it for a free one.
        unsafe {
            pg_sys::LockRelationForExtension(self.index, pg_sys::ExclusiveLock as i32);
            let page = Pinned::read(self.index, self.fork, new, mode, null_mut()).already_locked();
            pg_sys::UnlockRelationForExtension(self.index, pg_sys::ExclusiveLock as i32);
            page
        }
    }

    fn reuse(&self) -> Option<LockedBuffer> {
        // SAFETY: the index is open.
        let offered = std::iter::repeat_with(|| unsafe { pg_sys::GetFreeIndexPage(self.index) });
        // The map is not logged, so after a crash it can name any block.
        (offered.take(REUSE_ATTEMPTS).take_while(|block| *block != pg_sys::InvalidBlockNumber))
            .filter(|block| *block >= FIRST_NODE_BLOCK && self.contains(*block))
            .filter_map(|block| self.pin(block).try_lock())
            .find(|locked| locked.page().free_since().is_some_and(|since| self.is_past(since)))
    }
}

impl Pages for Buffers {
    fn name(&self) -> String {
        // SAFETY: the index is open, and a name ends in a zero.
        unsafe { fmgr::lossy((*(*self.index).rd_rel).relname.data.as_ptr()) }
    }

    fn block_count(&self) -> Block {
        // SAFETY: the index is open.
        unsafe { pg_sys::RelationGetNumberOfBlocksInFork(self.index, self.fork) }
    }

    /// An index never shrinks, so the length last seen usually answers this without a system call.
    #[inline]
    fn contains(&self, block: Block) -> bool {
        // SAFETY: the index is open, and its storage handle is null or valid.
        let storage = unsafe { (*self.index).rd_smgr.as_ref() };
        let seen = storage.map_or(0, |storage| storage.smgr_cached_nblocks[self.fork as usize]);
        (seen != pg_sys::InvalidBlockNumber && block < seen) || block < self.block_count()
    }

    #[inline]
    fn read(&self, block: Block, reader: &mut dyn FnMut(&Page)) {
        let locked = self.lock(block, Lock::Shared);
        if block != META_BLOCK {
            // SAFETY: the index is open, and the page is one of its own.
            unsafe { compat::test_for_old_snapshot(self.index, locked.page()) };
        }
        reader(locked.page());
    }

    #[inline]
    fn pause(&self) {
        match self.vacuum {
            Some(_) => compat::vacuum_delay_point(),
            None => compat::check_for_interrupts(),
        }
    }
}

impl Store for Buffers {
    type Guard = LockedBuffer;

    #[inline]
    fn lock(&self, block: Block, lock: Lock) -> LockedBuffer {
        self.pin(block).lock(lock)
    }

    #[inline]
    fn lock_inner(&self, block: Block, lock: Lock) -> LockedBuffer {
        Self { vacuum: None, ..*self }.lock(block, lock)
    }

    fn allocate(&self) -> LockedBuffer {
        self.reuse().unwrap_or_else(|| self.extend())
    }

    fn wipe(&self, page: &mut LockedBuffer, spare: &Page) {
        wal::wipe(page, spare, self.is_logged());
    }

    fn commit(&self, changes: &mut [(&mut LockedBuffer, &Patch)]) {
        wal::commit(changes, self.is_logged());
    }

    #[inline]
    fn is_clean(&self, page: &LockedBuffer) -> bool {
        page.is_clean() && self.is_logged()
    }

    fn hint(&self, page: &mut LockedBuffer, patch: &Patch) {
        page.apply(patch);
    }

    fn outwait_standbys(&self, block: Block, transaction: u64) {
        let table = self.table.expect("only an insert drops entries or reuses pages");
        // SAFETY: the index and its table are open.
        unsafe { conflict::log(self.index, table, block, transaction) };
    }

    fn wal_position(&self) -> u64 {
        // SAFETY: nothing allocates pages during recovery.
        if self.is_logged() { unsafe { pg_sys::GetXLogInsertRecPtr() } } else { 0 }
    }

    fn next_transaction(&self) -> u64 {
        // SAFETY: it only reads shared memory.
        unsafe { pg_sys::ReadNextFullTransactionId().value }
    }

    fn is_past(&self, transaction: u64) -> bool {
        let transaction = pg_sys::FullTransactionId { value: transaction };
        // SAFETY: a null relation asks about all databases.
        unsafe { pg_sys::GlobalVisCheckRemovableFullXid(null_mut(), transaction) }
    }

    fn offer(&self, block: Block) {
        // SAFETY: the index is open.
        unsafe { pg_sys::RecordFreeIndexPage(self.index, block) };
    }
}

/// Writes without logging: see [`Buffers::log_all`].
impl Sink for Buffers {
    fn append(&mut self, page: &Page) -> Block {
        self.pause();
        let mut new = self.extend();
        new.replace(page, PAGE_BYTES);
        new.block()
    }

    fn overwrite(&mut self, block: Block, page: &Page) {
        self.lock(block, Lock::Exclusive).replace(page, PAGE_BYTES);
    }
}
