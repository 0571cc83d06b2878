//! What a search has to ask about rows, because their entries do not say.

use crate::geometry::{Extent, Metric, Tolerance};
use crate::tree::{Entry, Forest, RowId};

/// A table as the caller's snapshot sees it. An entry is not a row: only one that `is_visible` has
/// confirmed may tighten a radius, compete or count.
#[derive(Clone, Copy)]
pub struct Table<'a> {
    pub forest: &'a Forest,
    pub is_visible: &'a dyn Fn(&Entry) -> bool,
}

/// Whether a row of a join's first table and one of its second are the same stored row.
pub type SameRow<'a> = &'a dyn Fn(RowId, RowId) -> bool;

/// How the keys of two tables are measured against each other.
#[derive(Clone, Copy)]
pub struct JoinDistance<'a> {
    pub metric: Metric,
    pub dimensions: usize,
    /// `None` for points whose distance is the metric's own.
    pub shapes: Option<Shapes<'a>>,
}

#[derive(Clone, Copy)]
pub struct Shapes<'a> {
    pub tolerance: Tolerance,
    /// Whether nearly all keys are measured from their entries. `between` then takes any rows.
    pub are_points: bool,
    /// The distance between a visible row of the first table and one of the second, if they have one.
    pub between: &'a dyn Fn(&Entry, &Entry) -> Option<f64>,
}

impl JoinDistance<'_> {
    /// No key within `a` is nearer than this to a key within `b`.
    #[inline]
    pub fn least(&self, a: &impl Extent, b: &impl Extent) -> f64 {
        let least = self.metric.least(self.dimensions, a, b);
        self.shapes.map_or(least, |shapes| shapes.tolerance.least(least))
    }

    #[inline]
    pub fn greatest(&self, a: &impl Extent, b: &impl Extent) -> f64 {
        let greatest = self.metric.greatest(self.dimensions, a, b);
        self.shapes.map_or(greatest, |shapes| shapes.tolerance.greatest(greatest))
    }

    #[inline]
    pub fn distance(&self, a: &Entry, b: &Entry) -> Option<f64> {
        match self.shapes {
            None => Some(self.metric.distance(self.dimensions, &a.spot(), &b.spot())),
            Some(shapes) => (shapes.between)(a, b),
        }
    }
}
