//! A search's private copy of a node, and handles on its entries.

use std::cell::Cell;
use std::rc::Rc;

use bytemuck::Zeroable;

use super::page::MAX_GROUPS;
use super::records::VACANT;
use super::{Link, Node, Page, RowId, Shape, Slot, patch};
use crate::geometry::{Extent, KeyClass, Mask, Spot, lanes_of};

/// A node as it was when read, less its vacant slots. It stays right for any snapshot taken before then.
#[repr(C, align(64))]
pub struct NodeCopy {
    page: Page,
    shape: Shape,
    link: Link,
    /// The groups whose entries were left out. The header and all groups' bounds are always there.
    missing: Mask,
    /// For each group, the rows that an earlier copy of part of the leaf has provided.
    taken: [Mask; MAX_GROUPS],
    /// The forest's count of VACUUM passes when the page was last read.
    pub(super) read_after: Cell<u64>,
    /// For each group, the entries that the page no longer had then.
    departed: Cell<[Mask; MAX_GROUPS]>,
    /// Counts the copies in existence.
    pub(super) census: Option<Rc<()>>,
}

impl NodeCopy {
    /// Room for a copy. It has no entries.
    #[inline(never)]
    pub(super) fn blank(shape: Shape, link: Link) -> Rc<Self> {
        let (page, taken) = (Page::zeroed(), [0; MAX_GROUPS]);
        let (read_after, departed, census) = Default::default();
        Rc::new(Self { page, shape, link, missing: 0, taken, read_after, departed, census })
    }

    /// Copies the entries of at least these `groups`.
    #[inline]
    pub(super) fn fill(&mut self, node: Node, groups: Mask) {
        let mut copy =
            |from: usize, to: usize| self.page.0[from..to].copy_from_slice(&node.page.0[from..to]);
        let start = |group: usize| node.shape.coordinate_at(group, 0, 0);
        self.missing = node.occupied() & !groups;
        if self.missing == 0 {
            copy(0, start((Mask::BITS - node.occupied().leading_zeros()) as usize));
        } else {
            copy(0, start(0));
            lanes_of(node.occupied() & groups)
                .for_each(|group| copy(start(group), start(group + 1)));
        }
        (self.shape, self.link) = (*node.shape, *node.link);
        self.departed.take();
        if node.is_leaf() && node.header().generation != 0 {
            for group in lanes_of(node.occupied() & groups) {
                let vacant = node.marked(group, VACANT);
                if vacant != 0 {
                    patch::close_gaps(&mut self.page, node.shape, group, vacant);
                }
            }
        }
    }

    /// Notes which of a leaf's entries are missing from `now`, the same page later.
    pub(super) fn compare_with(&self, now: Node) {
        let copied = self.node();
        if now.header().generation == copied.header().generation {
            return;
        }
        let slots = now.filled_slots().filter(|_| now.is_leaf());
        let mut rows = Vec::from_iter(slots.map(|slot| now.row(slot)));
        rows.sort_unstable();
        let mut departed = self.departed.get();
        for slot in copied.slots().filter(|slot| self.has_group(slot.group)) {
            let is_missing = rows.binary_search(&copied.row(slot)).is_err();
            departed[slot.group] |= Mask::from(is_missing) << slot.lane;
        }
        self.departed.set(departed);
    }

    /// Hides the rows that `part`, an earlier copy of this leaf or of the one it split from, has.
    pub(super) fn hide_rows_of(&mut self, part: &Self) {
        let copied = part.node().slots().filter(|slot| part.has_group(slot.group));
        let rows: Vec<RowId> = copied.map(|slot| part.node().row(slot)).collect();
        let mut taken = [0; MAX_GROUPS];
        for slot in self.node().slots().filter(|slot| rows.contains(&self.node().row(*slot))) {
            taken[slot.group] |= 1 << slot.lane;
        }
        self.taken = taken;
    }

    #[inline]
    pub fn node(&self) -> Node<'_> {
        Node { page: &self.page, shape: &self.shape, link: &self.link }
    }

    #[inline]
    pub(super) fn is_whole(&self) -> bool {
        self.missing == 0
    }

    #[inline]
    pub fn has_group(&self, group: usize) -> bool {
        self.missing >> group & 1 == 0
    }

    /// A group's entries, less those hidden by [`super::Forest::rest_of`].
    #[inline]
    pub fn lanes(&self, group: usize) -> Mask {
        self.node().entries(group).all() & !self.taken[group]
    }
}

/// One entry of a copied node: a row in a leaf, else a child.
#[derive(Clone)]
pub struct Entry {
    pub copy: Rc<NodeCopy>,
    pub slot: Slot,
}

impl Entry {
    #[inline]
    pub fn node(&self) -> Node<'_> {
        self.copy.node()
    }

    #[inline]
    pub fn spot(&self) -> Spot<'_> {
        self.node().spot(self.slot)
    }

    #[inline]
    pub fn row(&self) -> RowId {
        self.node().row(self.slot)
    }

    /// Whether [`super::Forest::look_again`] has missed it in its leaf.
    #[inline]
    pub fn has_departed(&self) -> bool {
        self.copy.departed.get()[self.slot.group] >> self.slot.lane & 1 != 0
    }

    #[inline]
    pub fn class(&self) -> KeyClass {
        self.copy.link.class
    }
}

impl Extent for Entry {
    #[inline]
    fn lo(&self, axis: usize) -> f64 {
        self.spot().lo(axis)
    }

    #[inline]
    fn hi(&self, axis: usize) -> f64 {
        self.spot().hi(axis)
    }
}
