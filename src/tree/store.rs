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

pub enum Change<'a> {
    Patch(&'a Patch),
    /// Replaces everything but the host's header.
    Image(&'a Page),
}

/// Pages that can be changed, by several writers at once.
pub trait Store: Pages {
    type Guard: Guard;

    fn lock(&self, block: Block, lock: Lock) -> Self::Guard;

    /// A page that nobody can reach, locked exclusively. It never waits for another page's lock.
    fn allocate(&self) -> Self::Guard;

    /// Makes up to four changes to exclusively locked pages, all or none. Parents come first.
    fn commit(&self, changes: &mut [(&mut Self::Guard, Change)]);

    /// No earlier than any page's LSN, and before that of the next commit. 0 if nothing is logged.
    fn wal_position(&self) -> u64;

    /// A stamp for a page being unlinked, from which the store tells when nobody can reach it. Not 0.
    fn next_transaction(&self) -> u64;

    /// Whether a page is blank, or was unlinked before the oldest snapshot was taken.
    fn can_reuse(&self, page: &Page) -> bool;

    /// Offers a page to later allocations, which check again that they can reuse it.
    fn offer(&self, block: Block);
}
