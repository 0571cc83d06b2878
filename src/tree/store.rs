//! What the tree needs from wherever its pages are kept.

use super::{Block, Page, Patch};

/// Pages that can be read.
pub trait Pages {
    /// The index's name, for errors.
    fn name(&self) -> String;

    fn block_count(&self) -> Block;

    fn contains(&self, block: Block) -> bool {
        block < self.block_count()
    }

    /// Shows `reader` a page that does not change meanwhile.
    fn read(&self, block: Block, reader: &mut dyn FnMut(&Page));

    /// Called often, and only with no page locked. The host may unwind from it to cancel the work.
    fn pause(&self) {}
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lock {
    Shared,
    Exclusive,
}

/// A locked page. Dropping it unlocks the page.
pub trait Guard {
    fn block(&self) -> Block;
    fn page(&self) -> &Page;
}

/// Pages that can be changed, by several writers at once.
pub trait Store: Pages {
    type Guard: Guard;

    fn lock(&self, block: Block, lock: Lock) -> Self::Guard;

    /// The same for a node above the leaves, which is worth keeping in memory even during a VACUUM.
    #[inline]
    fn lock_inner(&self, block: Block, lock: Lock) -> Self::Guard {
        self.lock(block, lock)
    }

    /// A free page that nobody can reach, locked exclusively. It never waits for another page's lock.
    fn allocate(&self) -> Self::Guard;

    /// Commits `spare` in the place of an allocated page. It is zero from [`Page::SPARE_BYTES`] on.
    fn wipe(&self, guard: &mut Self::Guard, spare: &Page);

    /// Makes up to four changes to exclusively locked pages, all or none. Parents come first.
    fn commit(&self, changes: &mut [(&mut Self::Guard, &Patch)]);

    /// Whether an exclusively locked page is logged, and will not be written before its next commit.
    fn is_clean(&self, guard: &Self::Guard) -> bool;

    /// Changes a clean page in memory alone, where the change can be lost at any time. The page's next
    /// commit must write each of these bytes again.
    fn hint(&self, guard: &mut Self::Guard, patch: &Patch);

    /// Keeps what is committed from now on from a standby's snapshots that do not come after
    /// `transaction`. `block` is about to lose something that they may need.
    fn outwait_standbys(&self, block: Block, transaction: u64);

    /// No earlier than any page's LSN, and before that of the next commit. 0 if nothing is logged.
    fn wal_position(&self) -> u64;

    /// A stamp for a page being unlinked, from which the store tells when nobody can reach it. Not 0.
    fn next_transaction(&self) -> u64;

    /// Whether every snapshot was taken after the transaction with this stamp ended.
    fn is_past(&self, transaction: u64) -> bool;

    /// Offers a page to later allocations, which check again that they can reuse it.
    fn offer(&self, block: Block);
}
