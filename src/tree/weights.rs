//! How times compare with space, judged by the usual values so that no outlier has a say.

use std::cmp::Ordering;

use super::{Node, Record, Shape};
use crate::geometry::{Extent, KeyClass, MAX_AXES};

/// How many different entries tell what is usual on an axis, and among how many to look for them.
const SAMPLE: usize = 16;
const MOST_LOOKED_AT: usize = 4096;
/// A value is an outlier if it is this many times as far from the usual ones as they are wide.
const FAR: f64 = 4.0;
/// Only the labels that stand for NULL and for infinite times are further from 0.
const ENDLESS: f64 = 1e24;

/// How much a unit on each axis counts when shapes of nodes are compared. Axes that take no part
/// have weight 0: categories, and the coordinates of keys that are not finite.
#[derive(Clone, Copy)]
pub struct Weights {
    dimensions: usize,
    axes: usize,
    of_axis: [f64; MAX_AXES],
    /// For each ranged label, where its outliers begin on either side.
    fences: [[f64; 2]; MAX_AXES],
}

impl Weights {
    #[inline]
    pub fn spatial(shape: &Shape, class: KeyClass) -> Self {
        let mut of_axis = [0.0; MAX_AXES];
        if class == KeyClass::Finite {
            of_axis[..shape.dimensions].fill(1.0);
        }
        let Shape { dimensions, axes, .. } = *shape;
        Self { dimensions, axes, of_axis, fences: [[0.0; 2]; MAX_AXES] }
    }

    pub fn of_records(shape: &Shape, class: KeyClass, records: &[f64]) -> Self {
        let record = |at: usize| Record { shape, words: &records[at * shape.record_words..] };
        Self::blended(shape, class, records.len() / shape.record_words, record)
    }

    #[inline]
    pub fn of_node(node: Node) -> Self {
        if node.shape.ranged_labels().next().is_none() {
            return Self::spatial(node.shape, node.link.class);
        }
        let slots = Vec::from_iter(node.filled_slots());
        Self::blended(node.shape, node.link.class, slots.len(), |at| node.spot(slots[at]))
    }

    /// Scales each ranged label so that over the whole index it is as long as space is.
    fn blended<E: Extent>(
        shape: &Shape,
        class: KeyClass,
        count: usize,
        entry: impl Fn(usize) -> E,
    ) -> Self {
        let mut weights = Self::spatial(shape, class);
        if shape.ranged_labels().next().is_none() {
            return weights;
        }
        let ends = |entry: &E, axis: usize| [entry.lo(axis), entry.hi(axis)];
        for axis in shape.ranged_labels() {
            let [lo, hi] =
                usual_range(&different_entries(count, |at| Some(ends(&entry(at), axis))));
            let side = (hi - lo).max(1.0);
            weights.of_axis[axis] = 1.0 / side;
            weights.fences[axis] =
                [(lo - FAR * side).max(-ENDLESS), (hi + FAR * side).min(ENDLESS)];
        }
        // The child that holds a lone outlier is a point in space, and would pass for all of it.
        let is_outlier = |entry: &E| {
            weights.times().any(|axis| {
                let [lo, hi] = ends(entry, axis).map(|end| weights.era(axis, end));
                lo.is_gt() || hi.is_lt()
            })
        };
        let sides =
            weights.iter().take_while(|(axis, _)| *axis < shape.dimensions).map(|(axis, _)| {
                let place =
                    |at| Some(entry(at)).filter(|it| !is_outlier(it)).map(|it| ends(&it, axis));
                let [lo, hi] = usual_range(&different_entries(count, place));
                hi - lo
            });
        let space = sides.fold(1e-100, f64::max).min(1e100);
        shape.ranged_labels().for_each(|axis| weights.of_axis[axis] *= space);
        weights
    }

    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = (usize, f64)> {
        self.of_axis[..self.axes].iter().copied().enumerate().filter(|(_, weight)| *weight > 0.0)
    }

    #[inline]
    pub fn margin(&self, extent: &impl Extent) -> f64 {
        self.iter().map(|(axis, weight)| extent.side(axis) * weight).sum()
    }

    /// Whether NULL or infinite times were in so many entries that they passed for usual ones.
    #[inline]
    pub fn are_spoilt(&self) -> bool {
        self.times().any(|axis| self.fences[axis] == [-ENDLESS, ENDLESS])
    }

    /// The axes that can have outliers.
    #[inline]
    pub fn times(&self) -> impl Iterator<Item = usize> {
        (self.dimensions..self.axes).filter(|axis| self.of_axis[*axis] > 0.0)
    }

    /// Whether a value is before the usual ones of its axis, among them or after them.
    #[inline]
    pub fn era(&self, axis: usize, value: f64) -> Ordering {
        match self.fences[axis] {
            _ if axis < self.dimensions => Ordering::Equal,
            [first, _] if value < first => Ordering::Less,
            [_, last] if value > last => Ordering::Greater,
            _ => Ordering::Equal,
        }
    }
}

/// The ends of evenly spaced entries. Equal ones count once, so a stand-in such as the year 9999 is
/// one outlier however many rows have it.
fn different_entries(count: usize, ends: impl Fn(usize) -> Option<[f64; 2]>) -> Vec<[f64; 2]> {
    let step = count.div_ceil(SAMPLE).max(1);
    let positions = (0..step).flat_map(|first| (first..count).step_by(step));
    let mut sample = Vec::with_capacity(SAMPLE);
    for entry in positions.take(MOST_LOOKED_AT).filter_map(ends) {
        if !sample.contains(&entry) {
            sample.push(entry);
        }
        if sample.len() == SAMPLE {
            break;
        }
    }
    sample
}

/// The shortest range that holds a third of the ends and one whole entry, grown over each gap that
/// is not far.
fn usual_range(entries: &[[f64; 2]]) -> [f64; 2] {
    let mut ends = entries.concat();
    ends.sort_unstable_by(f64::total_cmp);
    ends.dedup();
    // As a rule no gap is wide, and there is nothing to look for.
    if let [first, .., last] = ends[..]
        && ends.windows(2).all(|pair| pair[1] - pair[0] <= (last - first) / FAR)
    {
        return [first, last];
    }
    let cores = ends.windows(ends.len().div_ceil(3).max(2)).map(|run| {
        let later = entries.iter().filter(|[lo, _]| *lo >= run[0]);
        let first_whole = later.fold(f64::INFINITY, |first, [_, hi]| first.min(*hi));
        [run[0], run[run.len() - 1].max(first_whole)]
    });
    let Some([mut lo, mut hi]) = cores.min_by(|a, b| (a[1] - a[0]).total_cmp(&(b[1] - b[0])))
    else {
        return [ends.first().copied().unwrap_or(0.0); 2];
    };
    loop {
        let (reach, before) = (FAR * (hi - lo), [lo, hi]);
        for end in ends.iter().filter(|end| (before[0] - reach..=before[1] + reach).contains(end)) {
            (lo, hi) = (lo.min(*end), hi.max(*end));
        }
        if !(lo < before[0] || hi > before[1]) {
            return [lo, hi];
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::tree::{Layout, Spec};

    #[test]
    fn outliers_on_either_side_leave_the_usual_range_alone() {
        let times = Vec::from_iter((0..10).map(|hour| [f64::from(hour); 2]));
        for outliers in [&[][..], &[-1e30], &[-1e25, 1e25], &[-1e30, -6e16, 2.5e17, 1e25]] {
            let all = times.iter().copied().chain(outliers.iter().map(|time| [*time; 2]));
            assert_eq!(usual_range(&Vec::from_iter(all)), [0.0, 9.0], "{outliers:?}");
        }
    }

    #[test]
    fn one_child_without_an_outlier_shows_the_usual_range() {
        assert_eq!(usual_range(&[[-1e30, 8.9], [0.0, 9.0]]), [0.0, 9.0]);
        assert_eq!(usual_range(&[[-1e30, 1e25], [0.0, 9.0]]), [0.0, 9.0]);
        assert_eq!(usual_range(&[[0.0, 4.0], [4.1, 9.0], [9.0, 1e25]]), [0.0, 9.0]);
    }

    #[test]
    fn the_child_of_a_lone_outlier_is_not_taken_for_all_of_space() {
        let spec = Spec { labels: 1, ranged_labels: 1, ..Spec::plain(2, false) };
        let shape = Layout::new(spec).unwrap().inner;
        let children = [[0.0, 0.0, 0.0, 8.0, 8.0, 4.0], [0.1, 0.1, -1e30, 0.1, 0.1, -1e30]];
        let padded = |ends: [f64; 6]| ends.into_iter().chain([0.0; 9]).take(shape.record_words);
        let records = Vec::from_iter(children.into_iter().flat_map(padded));
        let weights = Weights::of_records(&shape, KeyClass::Finite, &records);
        assert_eq!(Vec::from_iter(weights.iter()), [(0, 1.0), (1, 1.0), (2, 2.0)]);
    }

    #[test]
    fn a_value_that_most_rows_share_counts_once() {
        let ends = |at: usize| Some([if at % 50 == 7 { at as f64 } else { 2.5e17 }; 2]);
        assert_eq!(usual_range(&different_entries(300, ends)), [7.0, 257.0]);
    }
}
