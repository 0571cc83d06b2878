//! Top-down partitioning: halve a set of records across its longest side, again and again.
//!
//! Cuts go by rank, so tiles do not overlap, and neither an outlier nor a million duplicates can
//! unbalance them.

use super::records::MAX_RECORD_WORDS;
use super::weights::Weights;
use super::{Record, Shape};
use crate::geometry::{Extent, KeyClass};

/// Enough records to tell which side of a set is the longest.
const SAMPLE: usize = 48;

/// Selection is compiled for records of these lengths. Others are padded.
macro_rules! strides {
    ($($stride:literal),*) => {
        pub fn stride_for(words: usize) -> usize {
            [$($stride),*].into_iter().find(|stride| *stride >= words).unwrap_or(MAX_RECORD_WORDS)
        }

        /// Moves the `at` records whose centres on `axis` are least to the front.
        fn cut(shape: &Shape, records: &mut [f64], axis: usize, at: usize) {
            let hi = shape.hi_column(axis);
            match (shape.record_words, axis, hi) {
                (3, 0, 0) => select::<3>(records, at, |record| record[0]),
                (3, 1, 1) => select::<3>(records, at, |record| record[1]),
                $(($stride, ..) => {
                    select::<$stride>(records, at, |record| record[axis] + record[hi])
                })*
                _ => select::<MAX_RECORD_WORDS>(records, at, |record| record[axis] + record[hi]),
            }
        }
    };
}
strides!(3, 4, 5, 6, 8, 12, 18, 34);

fn select<const STRIDE: usize>(
    records: &mut [f64],
    at: usize,
    key: impl Fn(&[f64; STRIDE]) -> f64,
) {
    records
        .as_chunks_mut::<STRIDE>()
        .0
        .select_nth_unstable_by(at, |a, b| key(a).total_cmp(&key(b)));
}

/// The axis on which evenly spaced records are furthest apart, so that a rare outlier seldom counts.
pub fn longest_axis(shape: &Shape, weights: &Weights, records: &[f64]) -> Option<usize> {
    let step = (records.len() / shape.record_words).div_ceil(SAMPLE).max(1);
    let side = |axis: usize| {
        let (mut lo, mut hi) = (f64::INFINITY, f64::NEG_INFINITY);
        for words in records.chunks(step * shape.record_words) {
            let centre = Record { shape, words }.centre(axis);
            if weights.era(axis, centre).is_eq() {
                lo = if centre < lo { centre } else { lo };
                hi = if centre > hi { centre } else { hi };
            }
        }
        hi - lo
    };
    let sides = weights.iter().map(|(axis, weight)| (axis, side(axis) * weight));
    sides.max_by(|a, b| a.1.total_cmp(&b.1)).map(|(axis, _)| axis)
}

/// The first category in which the records differ.
pub fn mixed_category(shape: &Shape, records: &[f64]) -> Option<usize> {
    shape.categories().find(|axis| {
        let mut centres = Record::all(shape, records).map(|record| record.centre(*axis));
        centres.next().is_some_and(|first| centres.any(|centre| centre != first))
    })
}

/// Cuts records that differ on `axis` between two of their values, near the middle.
/// Returns the number before the cut.
pub fn cut_between_values(shape: &Shape, records: &mut [f64], axis: usize) -> usize {
    let stride = shape.record_words;
    let count = records.len() / stride;
    cut(shape, records, axis, count / 2);
    let median = Record { shape, words: &records[count / 2 * stride..] }.centre(axis);
    let centres = || Record::all(shape, records).map(|record| record.centre(axis));
    let below = centres().filter(|centre| *centre < median).count();
    let above = centres().filter(|centre| *centre > median).count();
    let at = if below >= above { below } else { count - above }.clamp(1, count - 1);
    cut(shape, records, axis, at);
    at
}

/// Cuts between outlying times and the others, if there are both. Returns the number before the cut.
pub fn cut_between_eras(shape: &Shape, weights: &Weights, records: &mut [f64]) -> Option<usize> {
    let count = records.len() / shape.record_words;
    weights.times().find_map(|axis| {
        let (mut early, mut late) = (0, 0);
        for era in Record::all(shape, records).map(|record| weights.era(axis, record.centre(axis)))
        {
            (early, late) = (early + usize::from(era.is_lt()), late + usize::from(era.is_gt()));
        }
        let at = [early, count - late].into_iter().find(|at| (1..count).contains(at))?;
        cut(shape, records, axis, at);
        Some(at)
    })
}

pub struct Tiler<'a> {
    pub shape: &'a Shape,
    pub weights: Weights,
    /// Called between cuts, so that a long partition can be cancelled.
    pub pause: &'a dyn Fn(),
}

impl Tiler<'_> {
    /// Emits tiles of at most `size` records. Categories, or eras, share a tile only if they fit in it
    /// whole.
    pub fn cut_into_nodes(
        &self,
        records: &mut [f64],
        size: usize,
        emit: &mut dyn FnMut(&mut [f64]),
    ) {
        let count = records.len() / self.shape.record_words;
        let between_kinds = || match mixed_category(self.shape, records) {
            Some(axis) => Some(cut_between_values(self.shape, records, axis)),
            None => cut_between_eras(self.shape, &self.weights, records),
        };
        match (count > size).then(between_kinds).flatten() {
            Some(at) => {
                (self.pause)();
                let (left, right) = records.split_at_mut(at * self.shape.record_words);
                self.cut_into_nodes(left, size, emit);
                self.cut_into_nodes(right, size, emit);
            }
            None => self.cut_into_parts(records, count.div_ceil(size), emit),
        }
    }

    /// Emits `parts` tiles whose sizes differ by at most one.
    fn cut_into_parts(&self, records: &mut [f64], parts: usize, emit: &mut dyn FnMut(&mut [f64])) {
        match parts {
            0 => return,
            1 => return emit(records),
            _ => (self.pause)(),
        }
        let at = records.len() / self.shape.record_words * (parts / 2) / parts;
        if let Some(axis) = longest_axis(self.shape, &self.weights, records) {
            cut(self.shape, records, axis, at);
        }
        let (left, right) = records.split_at_mut(at * self.shape.record_words);
        self.cut_into_parts(left, parts / 2, emit);
        self.cut_into_parts(right, parts - parts / 2, emit);
    }
}

/// Divides one node's records among its groups.
pub fn into_groups(
    shape: &Shape,
    class: KeyClass,
    records: &mut [f64],
    emit: &mut dyn FnMut(&mut [f64]),
) {
    let groups = shape.groups.min(records.len() / shape.record_words);
    Tiler { shape, weights: Weights::spatial(shape, class), pause: &|| () }
        .cut_into_parts(records, groups, emit);
}
