//! One name for everything that has bounds: a node, a group in it, a link to a child, or a row.

use std::cmp::Ordering;
use std::hash::{Hash, Hasher};
use std::rc::Rc;

use crate::geometry::{Columns, Distance, KeyClass, Mask, Rect, Spot, lanes_of};
use crate::tree::{Entry, Forest, NodeCopy, Result, RowId, Slot};

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Part {
    Node,
    Group(u8),
    Entry(u8, u8),
}

/// Equal branches are the same part of the same copy.
#[derive(Clone)]
pub struct Branch {
    copy: Rc<NodeCopy>,
    part: Part,
}

impl PartialEq for Branch {
    fn eq(&self, other: &Self) -> bool {
        Rc::ptr_eq(&self.copy, &other.copy) && self.part == other.part
    }
}

impl Eq for Branch {}

impl Hash for Branch {
    fn hash<H: Hasher>(&self, state: &mut H) {
        (Rc::as_ptr(&self.copy), self.part).hash(state);
    }
}

impl Branch {
    /// The heights of a row, a group of rows, a leaf, and a link to a leaf. Each level adds three.
    pub const ROW: u8 = 0;
    pub const ROWS: u8 = 1;
    pub const LEAF: u8 = 2;
    pub const LEAF_LINK: u8 = 3;

    /// The roots that hold finite keys.
    pub fn roots(forest: &Forest) -> Result<Vec<Self>> {
        let mut roots = Vec::new();
        for link in forest.roots(KeyClass::Finite) {
            let copy = forest.open(link)?;
            if !copy.node().is_empty() {
                roots.push(Self { copy, part: Part::Node });
                forest.afford(0)?;
            }
        }
        Ok(roots)
    }

    #[inline]
    pub fn height(&self) -> u8 {
        3 * self.copy.node().level()
            + match self.part {
                Part::Entry(..) => Self::ROW,
                Part::Group(_) => Self::ROWS,
                Part::Node => Self::LEAF,
            }
    }

    #[inline]
    pub fn is_row(&self) -> bool {
        matches!(self.part, Part::Entry(..)) && self.copy.node().is_leaf()
    }

    #[inline]
    pub fn is_link(&self) -> bool {
        matches!(self.part, Part::Entry(..)) && !self.copy.node().is_leaf()
    }

    /// In the spatial axes only.
    #[inline]
    pub fn bounds(&self) -> Rect {
        let node = self.copy.node();
        let dimensions = node.shape.dimensions;
        match self.part {
            Part::Node => {
                let mut bounds = Rect::empty(dimensions);
                let groups = node.groups();
                lanes_of(node.occupied()).for_each(|group| bounds.include(&groups.spot(group)));
                bounds
            }
            _ => Rect::of(&self.spot(), dimensions),
        }
    }

    /// Shows `visit` the nodes behind a link, or any other branch as it is.
    #[inline]
    pub fn open(&self, forest: &Forest, mut visit: impl FnMut(&Self) -> Result<()>) -> Result<()> {
        if !self.is_link() {
            return visit(self);
        }
        forest.open_all(self.copy.node().child(self.slot()), |copy| {
            if copy.node().is_empty() { Ok(()) } else { visit(&Self { copy, part: Part::Node }) }
        })
    }

    /// The groups of a node or the entries of a group, and the lanes that are in use.
    #[inline]
    pub fn members(&self) -> (Columns<'_>, Mask) {
        let node = self.copy.node();
        match self.part {
            Part::Node => (node.groups(), node.occupied()),
            _ => {
                let entries = node.entries(self.slot().group);
                (entries, entries.all())
            }
        }
    }

    #[inline]
    pub fn member(&self, lane: usize) -> Self {
        let part = match self.part {
            Part::Node => Part::Group(lane as u8),
            Part::Group(group) | Part::Entry(group, _) => Part::Entry(group, lane as u8),
        };
        Self { copy: self.copy.clone(), part }
    }

    /// The group that an entry is in.
    #[inline]
    pub fn group(&self) -> Self {
        Self { copy: self.copy.clone(), part: Part::Group(self.slot().group as u8) }
    }

    #[inline]
    pub fn copy(&self) -> &Rc<NodeCopy> {
        &self.copy
    }

    #[inline]
    pub fn slot(&self) -> Slot {
        let (group, lane) = match self.part {
            Part::Node => (0, 0),
            Part::Group(group) => (group, 0),
            Part::Entry(group, lane) => (group, lane),
        };
        Slot { group: group.into(), lane: lane.into() }
    }

    /// The bounds of a group or an entry, in place.
    #[inline]
    pub fn spot(&self) -> Spot<'_> {
        match self.part {
            Part::Group(group) => self.copy.node().groups().spot(group.into()),
            _ => self.copy.node().spot(self.slot()),
        }
    }

    #[inline]
    pub fn entry(&self) -> Entry {
        Entry { copy: self.copy.clone(), slot: self.slot() }
    }

    #[inline]
    pub fn row(&self) -> RowId {
        self.copy.node().row(self.slot())
    }
}

/// An item of a best-first queue. The least distance comes out first and, among equals, the least
/// height, so that masses of ties are walked depth first and never fill the queue.
pub struct Queued<T> {
    pub least: f64,
    pub height: u16,
    pub item: T,
}

impl<T> Ord for Queued<T> {
    #[inline]
    fn cmp(&self, other: &Self) -> Ordering {
        let key = |queued: &Self| (Distance::new(queued.least), queued.height);
        key(other).cmp(&key(self))
    }
}

impl<T> PartialOrd for Queued<T> {
    #[inline]
    fn partial_cmp(&self, other: &Self) -> Option<Ordering> {
        Some(self.cmp(other))
    }
}

impl<T> PartialEq for Queued<T> {
    fn eq(&self, other: &Self) -> bool {
        self.cmp(other).is_eq()
    }
}

impl<T> Eq for Queued<T> {}
