//! The direction of an ordered search.

use crate::geometry::{Distance, KeyClass, Origin};

/// A place in the order: lower comes first.
pub(super) type Rank = i64;

/// The rank of rows for which the operator raises an error, and of nodes that may hold one.
pub(super) const SUSPECT: Rank = Rank::MIN;

/// `ORDER BY` the distance from an origin.
#[derive(Clone, Debug)]
pub struct Order {
    pub origin: Origin,
    pub farthest: bool,
    pub nulls_first: bool,
    /// Whether hits must come with their distance. If not, a row that is sure to be next is not measured.
    pub wants_distances: bool,
}

impl Order {
    pub fn nearest(origin: Origin) -> Self {
        Self { origin, farthest: false, nulls_first: false, wants_distances: true }
    }

    #[inline]
    pub(super) fn rank(&self, distance: Distance) -> Rank {
        let is_reversed = if distance == Distance::NULL { self.nulls_first } else { self.farthest };
        if is_reversed { -distance.bits() } else { distance.bits() }
    }

    /// No key of this class comes earlier, suspects aside.
    #[inline]
    pub(super) fn first_rank(&self, class: KeyClass) -> Rank {
        let [a, b, c] = self.origin.extremes(class).map(|distance| self.rank(distance));
        a.min(b).min(c)
    }
}
