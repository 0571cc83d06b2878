//! Entries outside a page, as rows of words: the form in which they are partitioned and spooled.

use super::{Block, Shape};
use crate::geometry::{Extent, KeyClass, Rect};

/// Names a row: 16 bits for the tree of a forest, 32 for a heap block and 16 for an offset in it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RowId(pub u64);

/// The bits of an entry's offset that name its row. Those above them are marks.
const OFFSET_BITS: u32 = 13;
pub(super) const MARKS: u16 = !0 << OFFSET_BITS;
/// The row is dead to everyone.
pub(super) const DEAD: u16 = 1 << 15;
/// With `DEAD`: the entry has been removed, and its slot can take another.
pub(super) const VACANT: u16 = 1 << 14;
/// With `DEAD`: the mark is only in the page's buffer so far.
pub(super) const UNLOGGED: u16 = 1 << 13;

impl RowId {
    #[inline]
    pub fn new(block: Block, offset: u16) -> Self {
        Self(u64::from(block) << 16 | u64::from(offset))
    }

    /// For rows that are simply numbered.
    pub fn numbered(number: usize) -> Self {
        Self::new((number >> OFFSET_BITS) as Block, number as u16 & !MARKS)
    }

    pub fn number(self) -> usize {
        (self.block() as usize) << OFFSET_BITS | usize::from(self.offset())
    }

    #[inline]
    pub fn in_tree(self, tree: usize) -> Self {
        Self(self.0 | (tree as u64) << 48)
    }

    #[inline]
    pub fn tree(self) -> usize {
        (self.0 >> 48) as usize
    }

    #[inline]
    pub fn block(self) -> Block {
        (self.0 >> 16) as Block
    }

    #[inline]
    pub fn offset(self) -> u16 {
        self.0 as u16
    }
}

/// A row as the tree takes it.
#[derive(Clone, Debug)]
pub struct Key<'a> {
    pub class: KeyClass,
    /// In all axes, labels included. A key without coordinates has zeros.
    pub bounds: Rect,
    pub row: RowId,
    pub payload: &'a [u8],
}

/// The most words in a record.
pub(super) const MAX_RECORD_WORDS: usize = 56;

/// The coordinate columns, the pointer as a whole number, then the payload's bytes.
#[derive(Clone, Copy)]
pub struct Record<'a> {
    pub shape: &'a Shape,
    pub words: &'a [f64],
}

impl<'a> Record<'a> {
    #[inline]
    pub fn all(shape: &'a Shape, words: &'a [f64]) -> impl ExactSizeIterator<Item = Self> + Clone {
        words.chunks_exact(shape.record_words).map(move |words| Self { shape, words })
    }

    /// Writes a record to the start of `words`. A child is named by its block, with offset 0.
    #[inline]
    pub fn write(
        shape: &'a Shape,
        bounds: &impl Extent,
        pointer: RowId,
        payload: &[u8],
        words: &'a mut [f64],
    ) -> Self {
        let words = &mut words[..shape.record_words];
        for axis in 0..shape.axes {
            words[shape.hi_column(axis)] = bounds.hi(axis);
            words[axis] = bounds.lo(axis);
        }
        words[shape.columns()] = pointer.0 as i64 as f64;
        if !payload.is_empty() {
            bytemuck::cast_slice_mut(&mut words[shape.columns() + 1..])[..payload.len()]
                .copy_from_slice(payload);
        }
        Self { shape, words }
    }

    #[inline]
    pub fn pointer(&self) -> RowId {
        RowId(self.words[self.shape.columns()] as i64 as u64)
    }

    #[inline]
    pub fn payload(&self) -> &'a [u8] {
        &bytemuck::cast_slice(&self.words[self.shape.columns() + 1..])[..self.shape.payload_bytes]
    }

    /// The smallest rectangle around some records.
    pub fn union(shape: &Shape, records: impl Iterator<Item = Self>) -> Rect {
        let mut bounds = Rect::empty(shape.axes);
        records.for_each(|record| bounds.include(&record));
        bounds
    }
}

impl Extent for Record<'_> {
    #[inline(always)]
    fn lo(&self, axis: usize) -> f64 {
        self.words[axis]
    }

    #[inline(always)]
    fn hi(&self, axis: usize) -> f64 {
        self.words[self.shape.hi_column(axis)]
    }
}
