//! The conditions that prune a search. They err on the side of keeping an entry.

use crate::geometry::{Columns, Distance, KeyClass, Mask, Origin, Rect, kernels, lanes_of};

/// Passes entries whose high end on `axis` is at least `min` and whose low end is at most `max`.
/// For a point that is `BETWEEN`. With `min` above `max` it passes shapes that span the two.
#[derive(Clone, Copy, Debug)]
pub struct Window {
    pub axis: usize,
    pub min: f64,
    pub max: f64,
}

impl Window {
    /// The windows that pass what touches `rect`.
    pub fn touching(rect: &Rect) -> impl Iterator<Item = Self> {
        (0..rect.axes).map(|axis| Self { axis, min: rect.lo[axis], max: rect.hi[axis] })
    }
}

/// Passes keys whose distance from an origin is from `min` to `max`.
#[derive(Clone, Debug)]
pub struct Ring {
    pub origin: Origin,
    pub min: Distance,
    pub max: Distance,
}

/// Conditions that must all hold.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    /// On the spatial axes. They say nothing about keys that are not finite.
    pub places: Vec<Window>,
    /// On the label axes.
    pub labels: Vec<Window>,
    /// A label axis, and the sorted values that it may have.
    pub label_sets: Vec<(usize, Vec<f64>)>,
    /// Sets of spatial windows, of which one must pass in full.
    pub alternatives: Vec<Vec<Vec<Window>>>,
    pub rings: Vec<Ring>,
    excluded: [bool; 4],
}

impl Filter {
    /// Passes the keys that SQL functions work on.
    pub fn finite() -> Self {
        Self { excluded: KeyClass::ALL.map(|class| class != KeyClass::Finite), ..Self::default() }
    }

    /// Passes everything again, and keeps its allocations.
    pub fn clear(&mut self) {
        self.places.clear();
        self.labels.clear();
        self.label_sets.clear();
        self.alternatives.clear();
        self.rings.clear();
        self.excluded = [false; 4];
    }

    pub fn exclude(&mut self, class: KeyClass) {
        self.excluded[class as usize] = true;
    }

    pub fn exclude_all(&mut self) {
        self.excluded = [true; 4];
    }

    #[inline]
    pub fn admits(&self, class: KeyClass) -> bool {
        !self.excluded[class as usize]
            && self.rings.iter().all(|Ring { origin, min, max }| {
                origin.may_suspect(class) || origin.may_be_within(class, *min, *max)
            })
    }

    /// Those of the `candidates`, be they rows, groups or nodes, that may pass.
    #[inline]
    pub fn select(&self, class: KeyClass, columns: &Columns, candidates: Mask) -> Mask {
        let mut mask = through(&self.labels, columns, candidates);
        for (axis, values) in &self.label_sets {
            let (lows, highs) = (columns.lows(*axis), columns.highs(*axis));
            for lane in lanes_of(mask) {
                let first = values.get(values.partition_point(|value| *value < lows[lane]));
                mask &= !(Mask::from(first.is_none_or(|value| *value > highs[lane])) << lane);
            }
        }
        if class == KeyClass::Finite {
            mask = through(&self.places, columns, mask);
            for options in &self.alternatives {
                mask = options.iter().fold(0, |any, windows| any | through(windows, columns, mask));
            }
        }
        for Ring { origin, min, max } in &self.rings {
            if mask != 0 {
                mask &= origin.within(class, columns, *min, *max);
            }
        }
        mask
    }
}

#[inline]
fn through(windows: &[Window], columns: &Columns, mut mask: Mask) -> Mask {
    for window in windows {
        if mask != 0 {
            mask &= kernels::reaching(columns, window.axis, window.min, window.max);
        }
    }
    mask
}
