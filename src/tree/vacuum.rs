//! A VACUUM pass: removing dead entries, shrinking bounds and freeing pages.
//!
//! It reads the few inner nodes first, as a search would, and then all other pages in block order.

use std::hash::Hasher;

use rustc_hash::FxHasher;

use super::draft::Draft;
use super::locked::LockedNode;
use super::patch::Edit;
use super::records::MAX_RECORD_WORDS;
use super::{
    Block, FIRST_NODE_BLOCK, Fault, Guard, Link, Lock, META_BLOCK, Node, Page, Patch, Record,
    Result, RowId, Store, Tree,
};
use crate::geometry::{Extent, KeyClass};

#[derive(Debug, Default, PartialEq)]
pub struct Vacuumed {
    pub kept: u64,
    pub removed: u64,
    pub unlinked_pages: u32,
    /// Each with its [`Page::free_since`].
    pub free_pages: Vec<(Block, u64)>,
}

/// What a pass remembers of a parent's entry. There is one for each page, so it is small.
#[derive(Clone, Copy)]
struct Downlink {
    /// A position in [`Pass::parents`].
    parent: u32,
    /// A hash of the bounds. A collision only leaves them slack.
    bounds: u32,
}

impl Downlink {
    fn hash(bounds: &impl Extent, axes: usize) -> u32 {
        let mut hasher = FxHasher::default();
        let ends = (0..axes).flat_map(|axis| [bounds.lo(axis), bounds.hi(axis)]);
        ends.for_each(|end| hasher.write_u64(end.to_bits()));
        hasher.finish() as u32
    }

    fn fits(&self, child: Node) -> bool {
        !child.is_empty() && self.bounds == Self::hash(&child.bounds(), child.shape.axes)
    }
}

/// An inner node as the pass first read it.
struct ParentVisit {
    link: Link,
    /// `None` for a root, and for a node that was reached by a right link.
    downlink: Option<Downlink>,
    /// The link to any of its children, but for the block.
    child: Link,
}

#[derive(Clone, Copy)]
enum PageRole {
    /// Free, or allocated during the pass.
    Unlisted,
    Visited,
    Leaf(Downlink),
}

struct Pass<'a> {
    is_dead: &'a mut dyn FnMut(RowId) -> bool,
    /// Each comes before its children.
    parents: Vec<ParentVisit>,
    /// By block.
    roles: Vec<PageRole>,
    counts: Vacuumed,
}

impl<S: Store> Tree<'_, S> {
    /// Asks `is_dead` once about each entry that was there at the start and still is, and removes those
    /// it names. Only one pass may run at a time.
    pub fn vacuum(&self, is_dead: &mut dyn FnMut(RowId) -> bool) -> Result<Vacuumed> {
        let (parents, roles, counts) = Default::default();
        let pass = &mut Pass { is_dead, parents, roles, counts };
        for class in KeyClass::ALL {
            self.list_leaves(Link::root(0, class), pass)?;
        }
        for block in FIRST_NODE_BLOCK..self.store.block_count() {
            match pass.roles.get(block as usize).unwrap_or(&PageRole::Unlisted) {
                PageRole::Unlisted => self.note_if_free(block, pass),
                PageRole::Visited => {}
                PageRole::Leaf(downlink) => self.sweep_leaf(block, *downlink, pass)?,
            }
        }
        while let Some(ParentVisit { link, downlink, .. }) = pass.parents.pop() {
            let Some(downlink) = downlink else { continue };
            if !downlink.fits(self.visit(link, Lock::Shared)?.node()) {
                self.shrink(downlink, link.block, pass)?;
            }
        }
        for class in KeyClass::ALL {
            self.flatten_if_empty(Link::root(0, class))?;
        }
        Ok(std::mem::take(&mut pass.counts))
    }

    /// Tells index-only scans that rows they have queued may be gone. It must follow each pass, even
    /// one that removed nothing: an insert, or an earlier pass that failed, may have removed the entries.
    pub fn announce_vacuum(&self) {
        let mut meta = self.store.lock(META_BLOCK, Lock::Exclusive);
        let mut patch = Patch::new();
        patch
            .put(Page::VACUUM_PASSES_AT, &meta.page().header().clock.wrapping_add(1).to_ne_bytes());
        self.store.commit(&mut [(&mut meta, &patch)]);
    }

    /// Offers the free pages that nobody can reach any more, and returns their number. An allocation
    /// that met the others would pass over them and extend the file, however many good ones came after.
    pub fn offer_free_pages(&self, pass: &Vacuumed) -> Block {
        let reusable = pass.free_pages.iter().filter(|(_, since)| self.store.is_past(*since));
        let mut offered = 0;
        for (block, _) in reusable {
            self.store.pause();
            self.store.offer(*block);
            offered += 1;
        }
        offered
    }

    fn visit(&self, link: Link, lock: Lock) -> Result<LockedNode<'_, S>> {
        self.store.pause();
        let locked = self.lock(link, lock)?;
        // Only this pass unlinks, and it never comes back. The page would be handed out while in use.
        if locked.guard.page().freed_at().is_some() {
            return Err(Fault::Unlinked.at(self.store, link.block));
        }
        Ok(locked)
    }

    /// Reads a tree down to the parents of its leaves. A root that is a leaf is cleaned at once, since
    /// it would leave no right link if it split.
    fn list_leaves(&self, root: Link, pass: &mut Pass) -> Result<()> {
        let mut unvisited = vec![(root, None)];
        while let Some((link, downlink)) = unvisited.pop() {
            let lock = if link.level.is_none() { Lock::Exclusive } else { Lock::Shared };
            let mut locked = self.visit(link, lock)?;
            let node = locked.node();
            self.assign(link, PageRole::Visited, pass)?;
            unvisited.extend(node.sibling().map(|sibling| (sibling, None)));
            if node.is_leaf() {
                self.clean_leaf(&mut locked, pass);
                continue;
            }
            let parent = pass.parents.len() as u32;
            pass.parents.push(ParentVisit { link, downlink, child: node.link_to(link.block) });
            for slot in node.slots() {
                let bounds = Downlink::hash(&node.spot(slot), node.shape.axes);
                let (child, downlink) = (node.child(slot), Downlink { parent, bounds });
                if child.level == Some(0) {
                    self.assign(child, PageRole::Leaf(downlink), pass)?;
                } else {
                    unvisited.push((child, Some(downlink)));
                }
            }
        }
        Ok(())
    }

    fn assign(&self, link: Link, role: PageRole, pass: &mut Pass) -> Result<()> {
        link.vet(self.store)?;
        let block = link.block as usize;
        pass.roles.resize(pass.roles.len().max(block + 1), PageRole::Unlisted);
        match std::mem::replace(&mut pass.roles[block], role) {
            PageRole::Unlisted => Ok(()),
            _ => Err(Fault::Cycle.at(self.store, link.block)),
        }
    }

    fn note_if_free(&self, block: Block, pass: &mut Pass) {
        self.store.pause();
        let since = self.store.lock(block, Lock::Shared).page().free_since();
        pass.counts.free_pages.extend(since.map(|since| (block, since)));
    }

    /// Cleans a leaf, and the siblings split off since its parent was read, wherever they lie.
    fn sweep_leaf(&self, block: Block, downlink: Downlink, pass: &mut Pass) -> Result<()> {
        let mut link = pass.parents[downlink.parent as usize].child;
        link.block = block;
        let mut leaf = self.visit(link, Lock::Exclusive)?;
        self.clean_leaf(&mut leaf, pass);
        let fits = downlink.fits(leaf.node());
        while let Some(sibling) = leaf.node().sibling() {
            drop(leaf);
            leaf = self.visit(sibling, Lock::Exclusive)?;
            self.clean_leaf(&mut leaf, pass);
        }
        drop(leaf);
        if fits { Ok(()) } else { self.shrink(downlink, block, pass) }
    }

    fn clean_leaf(&self, leaf: &mut LockedNode<S>, pass: &mut Pass) {
        let node = leaf.node();
        let mut dead = Vec::new();
        for slot in node.filled_slots() {
            if (pass.is_dead)(node.row(slot)) {
                dead.push(slot);
            } else {
                pass.counts.kept += 1;
            }
        }
        pass.counts.removed += dead.len() as u64;
        self.remove_rows(leaf, &dead);
    }

    /// Fits the parent's bound to a child, or unlinks the child if it is empty.
    fn shrink(&self, downlink: Downlink, child: Block, pass: &mut Pass) -> Result<()> {
        let mut parent =
            self.visit(pass.parents[downlink.parent as usize].link, Lock::Exclusive)?;
        // A split has moved the child's entry elsewhere. The next pass will find it there.
        let Some(slot) = parent.node().slot_of(child) else { return Ok(()) };
        let mut child = self.lock_coupled(parent.node().child(slot), Lock::Exclusive)?;
        let mut above = Draft::of(parent.node());
        if child.node().is_empty() {
            above.remove_child(slot);
            let (mut freed, now) = (Draft::of(child.node()), self.store.next_transaction());
            freed.page.header_mut().freed_at = now;
            let (above, freed) = (above.finish(), freed.finish());
            self.store.commit(&mut [(&mut parent.guard, &above), (&mut child.guard, &freed)]);
            pass.counts.unlinked_pages += 1;
            pass.counts.free_pages.push((child.link.block, now));
        } else {
            let (bounds, mut words) = (child.node().bounds(), [0.0; MAX_RECORD_WORDS]);
            let pointer = RowId::new(child.link.block, 0);
            above.replace(
                slot,
                Record::write(&self.layout.inner, &bounds, pointer, &[], &mut words),
            );
            let above = above.finish();
            self.commit(&mut parent, &above);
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
