//! Getting rid of dead entries: marking them, removing them, shrinking bounds and freeing pages.

use super::locked::LockedNode;
use super::patch::{Draft, Edit};
use super::records::MAX_RECORD_WORDS;
use super::{
    Block, Change, Entry, FIRST_NODE_BLOCK, Fault, Guard, Link, Lock, META_BLOCK, Page, Patch,
    Record, Result, RowId, Slot, Store, Tree,
};
use crate::geometry::{KeyClass, Rect};

#[derive(Debug, Default, PartialEq)]
pub struct Vacuumed {
    pub kept: u64,
    pub removed: u64,
    pub unlinked_pages: u32,
}

#[derive(Default)]
pub struct FreePages {
    pub all: Block,
    pub offered: Block,
}

/// An entry whose row a scan has found dead, as the scan saw it.
#[derive(Clone, Copy)]
pub struct DeadEntry {
    leaf: Link,
    generation: u64,
    slot: Slot,
    row: RowId,
}

impl DeadEntry {
    pub fn new(entry: &Entry) -> Self {
        let node = entry.node();
        Self {
            leaf: *node.link,
            generation: node.header().generation,
            slot: entry.slot,
            row: entry.row(),
        }
    }
}

struct Pass<'a> {
    is_dead: &'a mut dyn FnMut(RowId) -> bool,
    counts: Vacuumed,
}

impl<S: Store> Tree<'_, S> {
    /// Marks those entries that are still where they were, with one record for each leaf.
    pub fn mark_dead(&self, entries: &mut [DeadEntry]) -> Result<()> {
        entries.sort_unstable_by_key(|entry| entry.leaf.block);
        for in_leaf in entries.chunk_by(|a, b| a.leaf.block == b.leaf.block) {
            let mut leaf = self.lock(in_leaf[0].leaf, Lock::Exclusive)?;
            let node = leaf.node();
            let mut patch = Patch::new();
            for entry in in_leaf {
                if entry.generation == node.header().generation
                    && node.is_leaf()
                    && node.row(entry.slot) == entry.row
                    && !node.is_marked_dead(entry.slot)
                {
                    patch.mark_dead(node, entry.slot);
                }
            }
            if !patch.as_bytes().is_empty() {
                self.commit(&mut leaf, &patch);
            }
        }
        Ok(())
    }

    /// Asks `is_dead` once about each entry that was there at the start, and removes those it names.
    /// Only one pass may run at a time.
    pub fn vacuum(&self, is_dead: &mut dyn FnMut(RowId) -> bool) -> Result<Vacuumed> {
        let mut pass = Pass { is_dead, counts: Vacuumed::default() };
        for class in KeyClass::ALL {
            let root = Link::root(0, class);
            self.sweep(root, &mut pass)?;
            self.flatten_if_empty(root)?;
        }
        Ok(pass.counts)
    }

    /// Tells index-only scans that rows they have queued may be gone. It must follow each pass, even
    /// one that removed nothing: an earlier pass may have failed after removing the rows.
    pub fn announce_vacuum(&self) {
        let mut meta = self.store.lock(META_BLOCK, Lock::Exclusive);
        let mut patch = Patch::new();
        patch
            .put(Page::VACUUM_PASSES_AT, &meta.page().header().clock.wrapping_add(1).to_ne_bytes());
        self.store.commit(&mut [(&mut meta, Change::Patch(&patch))]);
    }

    /// Offers the free pages that nobody can reach any more. An allocation that met the others would
    /// pass over them and extend the file, however many good ones came after.
    pub fn offer_free_pages(&self) -> FreePages {
        let mut counts = FreePages::default();
        for block in FIRST_NODE_BLOCK..self.store.block_count() {
            self.store.pause();
            let guard = self.store.lock(block, Lock::Shared);
            counts.all += Block::from(guard.page().is_free());
            if self.store.can_reuse(guard.page()) {
                drop(guard);
                self.store.offer(block);
                counts.offered += 1;
            }
        }
        counts
    }

    /// Cleans a node and the siblings split off since its link was read. Returns the node's bounds,
    /// or `None` if it is empty.
    fn sweep(&self, link: Link, pass: &mut Pass) -> Result<Option<Rect>> {
        let (bounds, mut next) = self.sweep_node(link, pass)?;
        while let Some(sibling) = next {
            next = self.sweep_node(sibling, pass)?.1;
        }
        Ok(bounds)
    }

    fn sweep_node(&self, link: Link, pass: &mut Pass) -> Result<(Option<Rect>, Option<Link>)> {
        self.store.pause();
        let is_inner = link.level.is_some_and(|level| level > 0);
        let mut locked = self.lock(link, if is_inner { Lock::Shared } else { Lock::Exclusive })?;
        let node = locked.node();
        // Only this pass unlinks, and it never comes back. The page would be handed out while in use.
        if node.page.freed_at().is_some() {
            return Err(Fault::Unlinked.at(self.store, link.block));
        }
        let sibling = node.sibling();
        if node.is_leaf() {
            self.clean_leaf(&mut locked, pass);
        } else {
            let children: Vec<_> =
                node.slots().map(|slot| (node.child(slot), node.spot(slot).rect())).collect();
            drop(locked);
            for (child, recorded) in children {
                if self.sweep(child, pass)? != Some(recorded) {
                    self.shrink(link, child.block, pass)?;
                }
            }
            locked = self.lock(link, Lock::Shared)?;
        }
        Ok(((!locked.node().is_empty()).then(|| locked.node().bounds()), sibling))
    }

    fn clean_leaf(&self, leaf: &mut LockedNode<S>, pass: &mut Pass) {
        let node = leaf.node();
        let dead: Vec<Slot> = node.slots().filter(|slot| (pass.is_dead)(node.row(*slot))).collect();
        pass.counts.removed += dead.len() as u64;
        pass.counts.kept += (node.len() - dead.len()) as u64;
        if !dead.is_empty() {
            let mut draft = Draft::of(node);
            draft.remove(&dead);
            let patch = draft.finish();
            self.commit(leaf, &patch);
        }
    }

    /// Fits the parent's bound to a child, or unlinks the child if it is empty.
    fn shrink(&self, parent: Link, child: Block, pass: &mut Pass) -> Result<()> {
        self.store.pause();
        let mut parent = self.lock(parent, Lock::Exclusive)?;
        // A split has moved the child's entry elsewhere. The next pass will find it there.
        let Some(slot) = parent.node().slot_of(child) else { return Ok(()) };
        let mut child = self.lock_coupled(parent.node().child(slot), Lock::Exclusive)?;
        let mut above = Draft::of(parent.node());
        if child.node().is_empty() {
            above.remove(&[slot]);
            let mut freed = Draft::of(child.node());
            freed.page.header_mut().freed_at = self.store.next_transaction();
            let (above, freed) = (above.finish(), freed.finish());
            self.store.commit(&mut [
                (&mut parent.guard, Change::Patch(&above)),
                (&mut child.guard, Change::Patch(&freed)),
            ]);
            pass.counts.unlinked_pages += 1;
        } else {
            let (bounds, mut words) = (child.node().bounds(), [0.0; MAX_RECORD_WORDS]);
            let pointer = RowId::new(child.guard.block(), 0);
            above.replace(
                slot,
                Record::write(&self.layout.inner, &bounds, pointer, &[], &mut words),
            );
            let above = above.finish();
            if !above.as_bytes().is_empty() {
                self.commit(&mut parent, &above);
            }
        }
        Ok(())
    }

    /// Makes a root without children a leaf again.
    fn flatten_if_empty(&self, root: Link) -> Result<()> {
        let mut root = self.lock(root, Lock::Exclusive)?;
        if root.node().is_empty() && !root.node().is_leaf() {
            let mut draft = Draft::of(root.node());
            draft.page.header_mut().level = 0;
            let patch = draft.finish();
            self.commit(&mut root, &patch);
        }
        Ok(())
    }
}
