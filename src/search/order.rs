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
    /// Whether the query sorts by the distance's negative, which leaves NaN at the other end.
    pub is_negated: bool,
    /// Whether hits must come with their distance. If not, a row that is sure to be next is not measured.
    pub wants_distances: bool,
}

impl Order {
    pub fn nearest(origin: Origin) -> Self {
        Self {
            origin,
            farthest: false,
            nulls_first: false,
            is_negated: false,
            wants_distances: true,
        }
    }

    #[inline]
    pub(super) fn rank(&self, distance: Distance) -> Rank {
        let is_reversed = match distance {
            Distance::NULL => self.nulls_first,
            Distance::NAN => self.farthest != self.is_negated,
            _ => self.farthest,
        };
        if is_reversed { -distance.bits() } else { distance.bits() }
    }

    /// No key of this class comes earlier, suspects aside.
    #[inline]
    pub(super) fn first_rank(&self, class: KeyClass) -> Rank {
        let [least, greatest, null] = self.origin.extremes(class);
        let greatest_number = greatest.min(Distance::INFINITY).max(least);
        let [a, b, c, d] = [least, greatest_number, greatest, null].map(|it| self.rank(it));
        a.min(b).min(c).min(d)
    }

    /// The ranks of NaN and NULL, earlier first.
    #[inline]
    pub(super) fn odd_ranks(&self) -> [Rank; 2] {
        let [nan, null] = [Distance::NAN, Distance::NULL].map(|it| self.rank(it));
        [nan.min(null), nan.max(null)]
    }
}
