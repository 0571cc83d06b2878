//! Where everything lies in a node, which follows from what the index holds.

use serde::{Deserialize, Serialize};

use super::page::{BODY_AT, MAX_GROUPS, PAGE_BYTES};
use super::tile;
use crate::geometry::{MAX_AXES, MAX_DIMENSIONS};

/// The most bytes of covered columns, with their NULL flags, that an entry can carry.
pub const MAX_PAYLOAD_BYTES: usize = 260;

/// What an index holds. It is fixed when the index is built, and stored in the meta page.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Spec {
    /// Tells key types apart. The tree gives it no meaning.
    pub key_type: u8,
    pub dimensions: u8,
    /// Whether keys have an extent, and not just a position.
    pub is_boxed: bool,
    /// The axes after the dimensions, each holding a filter column as a number.
    pub labels: u8,
    /// A bit for each label that is searched by range, like a time, and so is partitioned like
    /// another dimension. The rest are categories, which are kept apart before space is.
    pub ranged_labels: u16,
    pub payload_bytes: u16,
    /// Caps the entries in a node.
    pub max_entries: u16,
}

impl Spec {
    pub const MIN_ENTRIES: u16 = 4;

    /// For keys alone.
    pub fn plain(dimensions: usize, is_boxed: bool) -> Self {
        Self {
            key_type: 0,
            dimensions: dimensions as u8,
            is_boxed,
            labels: 0,
            ranged_labels: 0,
            payload_bytes: 0,
            max_entries: u16::MAX,
        }
    }
}

/// An index keeps the format that it was built in, so the release that built it can still read it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    One = 1,
    /// Leaves may have vacant slots, and marks that are not logged yet.
    Two = 2,
}

impl Format {
    pub const ALL: [Self; 2] = [Self::One, Self::Two];
    pub const LATEST: Self = Self::Two;
}

#[derive(Clone, Copy, Debug)]
pub struct Layout {
    pub format: Format,
    pub spec: Spec,
    pub leaf: Shape,
    pub inner: Shape,
}

impl Layout {
    /// `None` if the specification is beyond the limits.
    pub fn new(spec: Spec) -> Option<Self> {
        let dimensions = usize::from(spec.dimensions);
        let is_valid = (1..=MAX_DIMENSIONS).contains(&dimensions)
            && dimensions + usize::from(spec.labels) <= MAX_AXES
            && usize::from(spec.payload_bytes) <= MAX_PAYLOAD_BYTES
            && spec.max_entries >= Spec::MIN_ENTRIES;
        is_valid.then(|| Self {
            format: Format::LATEST,
            spec,
            leaf: Shape::new(spec, true),
            inner: Shape::new(spec, false),
        })
    }

    #[inline]
    pub fn at_level(&self, level: u8) -> &Shape {
        if level == 0 { &self.leaf } else { &self.inner }
    }
}

/// The layout of either leaves or inner nodes.
///
/// After the header come the bounds of all groups, as columns, and then each group: its coordinate
/// columns, its block numbers and, in a leaf, its row offsets and payloads.
#[derive(Clone, Copy, Debug)]
pub struct Shape {
    pub is_leaf: bool,
    pub dimensions: usize,
    pub axes: usize,
    /// The leading axes on which an entry has two ends.
    pub boxed_axes: usize,
    ranged_labels: u16,
    pub payload_bytes: usize,
    /// The most entries in a node.
    pub capacity: usize,
    pub groups: usize,
    /// The most entries in a group.
    pub width: usize,
    group_bytes: usize,
    /// The length of an entry as a [`super::Record`].
    pub record_words: usize,
}

impl Shape {
    fn new(spec: Spec, is_leaf: bool) -> Self {
        let dimensions = usize::from(spec.dimensions);
        let axes = dimensions + usize::from(spec.labels);
        let (boxed_axes, pointer_bytes, payload_bytes) = if is_leaf {
            (if spec.is_boxed { dimensions } else { 0 }, 6, usize::from(spec.payload_bytes))
        } else {
            (axes, 4, 0)
        };
        let entry_bytes = 8 * (axes + boxed_axes) + pointer_bytes + payload_bytes;
        let fitting = |width: usize| {
            ((PAGE_BYTES - BODY_AT) / (width * entry_bytes + 16 * axes)).min(MAX_GROUPS)
        };
        // Narrow groups prune better, so they win a tie.
        let width = [32, 24, 16, 8].into_iter().max_by_key(|width| width * fitting(*width));
        let width = width.unwrap_or(8);
        let capacity = (width * fitting(width)).min(spec.max_entries.into());
        Self {
            is_leaf,
            dimensions,
            axes,
            boxed_axes,
            ranged_labels: spec.ranged_labels,
            payload_bytes,
            capacity,
            groups: capacity.div_ceil(width),
            width,
            group_bytes: width * entry_bytes,
            record_words: tile::stride_for(axes + boxed_axes + 1 + payload_bytes.div_ceil(8)),
        }
    }

    #[inline]
    pub(super) fn columns(&self) -> usize {
        self.axes + self.boxed_axes
    }

    #[inline]
    pub(super) fn hi_column(&self, axis: usize) -> usize {
        if axis < self.boxed_axes { self.axes + axis } else { axis }
    }

    #[inline]
    pub fn is_category(&self, axis: usize) -> bool {
        axis >= self.dimensions && self.ranged_labels >> (axis - self.dimensions) & 1 == 0
    }

    pub(super) fn categories(&self) -> impl Iterator<Item = usize> {
        (self.dimensions..self.axes).filter(|axis| self.is_category(*axis))
    }

    #[inline]
    pub(super) fn ranged_labels(&self) -> impl Iterator<Item = usize> {
        (self.dimensions..self.axes).filter(|axis| !self.is_category(*axis))
    }

    /// Columns `0..axes` are the groups' low ends, and the next `axes` their high ends.
    #[inline]
    pub(super) fn group_bound_at(&self, column: usize, group: usize) -> usize {
        BODY_AT + 8 * (column * self.groups + group)
    }

    #[inline]
    pub(super) fn coordinate_at(&self, group: usize, column: usize, lane: usize) -> usize {
        self.group_bound_at(2 * self.axes, 0)
            + group * self.group_bytes
            + 8 * (column * self.width + lane)
    }

    #[inline]
    pub(super) fn block_at(&self, group: usize, lane: usize) -> usize {
        self.coordinate_at(group, self.columns(), 0) + 4 * lane
    }

    #[inline]
    pub(super) fn offset_at(&self, group: usize, lane: usize) -> usize {
        self.block_at(group, self.width) + 2 * lane
    }

    #[inline]
    pub(super) fn payload_at(&self, group: usize, lane: usize) -> usize {
        self.offset_at(group, self.width) + self.payload_bytes * lane
    }
}
