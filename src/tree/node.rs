//! Reading a node in place.

use super::page::{Header, NODE_MAGIC, root_block};
use super::records::{DEAD, MARKS, VACANT};
use super::{Block, FIRST_NODE_BLOCK, Fault, Layout, Page, Pages, Record, Result, RowId, Shape};
use crate::geometry::{Columns, KeyClass, Mask, Rect, Spot, lanes_of};

/// Far above any real tree's height, even with four entries in a node.
pub(super) const MAX_LEVEL: u8 = 64;

/// Where an entry is in its node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Slot {
    pub group: usize,
    pub lane: usize,
}

/// A pointer to a node, with what was known when it was read.
#[derive(Clone, Copy, Debug)]
pub struct Link {
    /// Which tree of a forest.
    pub tree: u16,
    pub block: Block,
    pub class: KeyClass,
    /// `None` for a root, whose level changes.
    pub level: Option<u8>,
    /// The block that holds the pointer.
    pub(super) from: Block,
    /// The parent's clock. Splits after it are unknown to the parent.
    pub(super) clock: u64,
    /// The node that was meant was born no later than this.
    pub(super) born_by: u64,
    /// The right links followed since the parent.
    steps_right: u32,
}

impl Link {
    #[inline]
    pub fn root(tree: u16, class: KeyClass) -> Self {
        let block = root_block(class);
        let (clock, born_by) = (u64::MAX, u64::MAX);
        Self { tree, block, class, level: None, from: block, clock, born_by, steps_right: 0 }
    }

    /// Whether a copy read through this link is right for `other` too. Under another clock the
    /// parent may list a sibling whose entries the copy still holds, and after another birth a standby
    /// may find that the block is a different node.
    #[inline]
    pub(super) fn is_same_visit(&self, other: &Self) -> bool {
        let visit = |link: &Self| {
            let Self { block, tree, clock, born_by, level, class, steps_right, .. } = *link;
            (block, tree, clock, born_by, level, class, steps_right)
        };
        visit(self) == visit(other)
    }

    /// Checks what can be checked before the page is read.
    #[inline]
    pub(super) fn vet(&self, pages: &(impl Pages + ?Sized)) -> Result<()> {
        let is_misplaced = self.level.is_some() && self.block < FIRST_NODE_BLOCK;
        if is_misplaced || !pages.contains(self.block) {
            return Err(Fault::BadLink(self.block).at(pages, self.from));
        }
        // A chain with more links than there are pages has a loop.
        let is_loop = self.level.is_some() && self.block == self.from;
        if is_loop || !pages.contains(self.steps_right) {
            return Err(Fault::Cycle.at(pages, self.block));
        }
        Ok(())
    }

    /// Checks that `page` is the node meant, and that reading it stays inside it.
    #[inline]
    pub(super) fn accept<'a>(&self, page: &Page, layout: &'a Layout) -> Result<&'a Shape, Fault> {
        let header = page.header();
        let shape = layout.at_level(header.level);
        let (used, unused) = header.counts.split_at(shape.groups);
        if header.magic != NODE_MAGIC {
            Err(Fault::NotANode)
        } else if header.born > self.born_by {
            // A page's own LSN is later than its birth, unless the stamp is damaged.
            Err(if header.born <= page.lsn() { Fault::Reused } else { Fault::NotANode })
        } else if header.class != self.class as u8 {
            Err(Fault::WrongTree)
        } else if let Some(expected) = self.level.filter(|level| *level != header.level) {
            Err(Fault::WrongLevel { expected, found: header.level })
        } else if header.level > MAX_LEVEL {
            Err(Fault::TooDeep)
        } else if used.iter().any(|count| usize::from(*count) > shape.width)
            || unused.iter().any(|count| *count != 0)
        {
            Err(Fault::BadCount)
        } else {
            Ok(shape)
        }
    }
}

/// A page that its link has accepted. A leaf may have vacant slots, but a [`super::NodeCopy`] has none.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    pub(super) page: &'a Page,
    pub shape: &'a Shape,
    pub link: &'a Link,
}

impl<'a> Node<'a> {
    #[inline]
    pub(super) fn header(&self) -> &'a Header {
        self.page.header()
    }

    #[inline]
    pub fn level(&self) -> u8 {
        self.header().level
    }

    #[inline]
    pub fn is_leaf(&self) -> bool {
        self.shape.is_leaf
    }

    /// The slots in use, vacant ones included.
    #[inline]
    pub fn len(&self) -> usize {
        self.header().counts.iter().map(|count| usize::from(*count)).sum()
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.occupied() == 0
    }

    pub(super) fn is_full(&self) -> bool {
        self.len() >= self.shape.capacity
            && lanes_of(self.occupied()).all(|group| self.marked(group, VACANT) == 0)
    }

    /// The groups that have entries. The bounds of the others mean nothing.
    #[inline]
    pub fn occupied(&self) -> Mask {
        let counts = self.header().counts.iter().enumerate();
        counts.fold(0, |mask, (group, count)| mask | Mask::from(*count != 0) << group)
    }

    /// The bounds of each group.
    #[inline]
    pub fn groups(&self) -> Columns<'a> {
        let Shape { axes, groups, .. } = *self.shape;
        let words = &self.page.view()[self.shape.group_bound_at(0, 0) / 8..];
        Columns { words, stride: groups, axes, boxed_axes: axes, len: groups }
    }

    /// The entries of one group.
    #[inline]
    pub fn entries(&self, group: usize) -> Columns<'a> {
        let Shape { axes, boxed_axes, width, .. } = *self.shape;
        let words = &self.page.view()[self.shape.coordinate_at(group, 0, 0) / 8..];
        Columns { words, stride: width, axes, boxed_axes, len: self.header().counts[group].into() }
    }

    pub fn slots(&self) -> impl Iterator<Item = Slot> + use<'a> {
        let counts = self.header().counts.iter().enumerate();
        counts.flat_map(|(group, count)| (0..(*count).into()).map(move |lane| Slot { group, lane }))
    }

    /// The lanes of a group whose offsets have this mark.
    #[inline]
    pub(super) fn marked(&self, group: usize, mark: u16) -> Mask {
        if !self.is_leaf() {
            return 0;
        }
        let offsets: &[u16] = &self.page.view()[self.shape.offset_at(group, 0) / 2..];
        let offsets = offsets[..self.header().counts[group].into()].iter();
        if offsets.clone().fold(0, |all, offset| all | offset) & mark == 0 {
            return 0;
        }
        offsets.rfold(0, |lanes, offset| lanes << 1 | Mask::from(offset & mark != 0))
    }

    /// The lanes of a group that hold entries.
    pub(super) fn filled(&self, group: usize) -> Mask {
        self.entries(group).all() & !self.marked(group, VACANT)
    }

    pub(super) fn filled_slots(&self) -> impl Iterator<Item = Slot> {
        lanes_of(self.occupied())
            .flat_map(|group| lanes_of(self.filled(group)).map(move |lane| Slot { group, lane }))
    }

    #[inline]
    pub fn spot(&self, slot: Slot) -> Spot<'a> {
        self.entries(slot.group).spot(slot.lane)
    }

    pub fn bounds(&self) -> Rect {
        let mut bounds = Rect::empty(self.shape.axes);
        lanes_of(self.occupied()).for_each(|group| bounds.include(&self.groups().spot(group)));
        bounds
    }

    #[inline]
    pub(super) fn block_in(&self, slot: Slot) -> Block {
        self.page.view()[self.shape.block_at(slot.group, slot.lane) / 4]
    }

    /// With its marks; 0 in an inner node.
    #[inline]
    pub(super) fn offset_in(&self, slot: Slot) -> u16 {
        if self.is_leaf() {
            self.page.view()[self.shape.offset_at(slot.group, slot.lane) / 2]
        } else {
            0
        }
    }

    #[inline]
    pub fn row(&self, slot: Slot) -> RowId {
        RowId::new(self.block_in(slot), self.offset_in(slot) & !MARKS)
            .in_tree(self.link.tree.into())
    }

    /// Whether a scan has found the row dead to every transaction on the primary.
    #[inline]
    pub fn is_marked_dead(&self, slot: Slot) -> bool {
        self.offset_in(slot) & DEAD != 0
    }

    #[inline]
    pub fn payload(&self, slot: Slot) -> &'a [u8] {
        match self.shape.payload_bytes {
            0 => &[],
            bytes => &self.page.0[self.shape.payload_at(slot.group, slot.lane)..][..bytes],
        }
    }

    /// Copies an entry to the start of `words`, with its mark if it is dead.
    pub(super) fn record<'w>(&self, slot: Slot, words: &'w mut [f64]) -> Record<'w>
    where
        'a: 'w,
    {
        let pointer = RowId::new(self.block_in(slot), self.offset_in(slot) & (DEAD | !MARKS));
        Record::write(self.shape, &self.spot(slot), pointer, self.payload(slot), words)
    }

    #[inline]
    pub fn child(&self, slot: Slot) -> Link {
        self.link_to(self.block_in(slot))
    }

    #[inline]
    pub(super) fn link_to(&self, child: Block) -> Link {
        Link {
            block: child,
            level: Some(self.level() - 1),
            from: self.link.block,
            clock: self.header().clock,
            born_by: self.page.lsn(),
            steps_right: 0,
            ..*self.link
        }
    }

    pub(super) fn slot_of(&self, child: Block) -> Option<Slot> {
        self.slots().find(|slot| !self.is_leaf() && self.block_in(*slot) == child)
    }

    /// Where entries went that were still here when the parent was read. A reader must go there too.
    #[inline]
    pub fn sibling(&self) -> Option<Link> {
        let header = self.header();
        (header.split_at > self.link.clock).then(|| Link {
            block: header.right,
            from: self.link.block,
            born_by: header.right_born,
            steps_right: self.link.steps_right + 1,
            ..*self.link
        })
    }
}
