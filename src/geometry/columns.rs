//! A run of up to 32 rectangles, laid out as one array per coordinate.

use super::{Extent, Rect};

/// The most entries in a run.
pub const LANES: usize = 32;
/// The lanes that a kernel handles in one step.
pub(super) const STEP: usize = 8;

/// A value for each entry of a run. Lanes past its length hold no meaning.
pub type Lanes = [f64; LANES];
/// A bit for each entry of a run.
pub type Mask = u32;

/// The lanes set in `mask`, lowest first.
#[inline]
pub fn lanes_of(mut mask: Mask) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then(|| mask.trailing_zeros() as usize)?;
        mask &= mask - 1;
        Some(lane)
    })
}

/// The low ends of every axis come first, then the high ends of the first `boxed_axes`.
/// On the other axes an entry is a single value.
#[derive(Clone, Copy)]
pub struct Columns<'a> {
    /// Kernels read whole steps, so this must reach to a multiple of eight past the last column's start.
    pub words: &'a [f64],
    pub stride: usize,
    pub axes: usize,
    pub boxed_axes: usize,
    pub len: usize,
}

impl<'a> Columns<'a> {
    #[inline(always)]
    pub(super) fn starts(&self, axis: usize) -> (usize, usize) {
        let hi_column = if axis < self.boxed_axes { self.axes + axis } else { axis };
        (axis * self.stride, hi_column * self.stride)
    }

    /// The low ends on one axis: for points, their coordinates.
    #[inline]
    pub fn lows(&self, axis: usize) -> &'a [f64] {
        &self.words[self.starts(axis).0..][..self.len]
    }

    #[inline]
    pub fn highs(&self, axis: usize) -> &'a [f64] {
        &self.words[self.starts(axis).1..][..self.len]
    }

    #[inline]
    pub fn all(&self) -> Mask {
        ((1u64 << self.len) - 1) as Mask
    }

    #[inline]
    pub fn spot(&self, lane: usize) -> Spot<'a> {
        Spot { columns: *self, lane }
    }

    /// The smallest rectangle around the run.
    pub fn union(&self) -> Rect {
        let mut rect = Rect::empty(self.axes);
        for axis in 0..self.axes {
            rect.lo[axis] = self.lows(axis).iter().copied().fold(f64::INFINITY, f64::min);
            rect.hi[axis] = self.highs(axis).iter().copied().fold(f64::NEG_INFINITY, f64::max);
        }
        rect
    }
}

/// One entry of a run, read in place.
#[derive(Clone, Copy)]
pub struct Spot<'a> {
    columns: Columns<'a>,
    lane: usize,
}

impl Spot<'_> {
    pub fn rect(&self) -> Rect {
        Rect::of(self, self.columns.axes)
    }
}

impl Extent for Spot<'_> {
    #[inline(always)]
    fn lo(&self, axis: usize) -> f64 {
        self.columns.words[self.columns.starts(axis).0 + self.lane]
    }

    #[inline(always)]
    fn hi(&self, axis: usize) -> f64 {
        self.columns.words[self.columns.starts(axis).1 + self.lane]
    }
}
