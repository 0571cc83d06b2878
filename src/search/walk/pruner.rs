//! Distances, and bounds on them, between the keys of two tables.

use std::cell::RefCell;
use std::cmp::Ordering;

use rustc_hash::FxHashMap;

use super::Branch;
use crate::geometry::{
    Columns, EARTH_RADIUS_METRES, Extent, Lanes, Mask, Metric, Rect, Tolerance, kernels, lanes_of,
};
use crate::search::JoinDistance;

const MOST_DISTANCES_REMEMBERED: usize = 1024;

pub struct Pruner<'a> {
    pub distances: JoinDistance<'a>,
    /// Whether a pair is the same pair either way round.
    is_unordered: bool,
    /// Turns a distance into the most by which two keys that near can differ on one axis.
    strip: Tolerance,
    /// What the callback gave for keys that are points, which holds for all their duplicates.
    measured: RefCell<FxHashMap<[u64; 4], f64>>,
}

impl<'a> Pruner<'a> {
    pub fn new(distances: JoinDistance<'a>, is_unordered: bool) -> Self {
        let (low, slack) =
            distances.shapes.map_or((1.0, 0.0), |it| (it.tolerance.low, it.tolerance.slack));
        let (unit, rounding) = match distances.metric {
            Metric::Sphere => (EARTH_RADIUS_METRES.to_radians(), 1e-11),
            _ => (1.0, f64::MIN_POSITIVE),
        };
        let high = (1.0 + 1e-9) / low / unit;
        let strip = Tolerance { low: 0.0, high, slack: slack * high + rounding };
        Self { distances, is_unordered, strip, measured: RefCell::default() }
    }

    /// Those of `mask` that may lie within `reach` of `origin`, with a lower bound for each.
    #[inline]
    pub fn near(
        &self,
        origin: &Rect,
        (columns, mut mask): (Columns, Mask),
        reach: f64,
        least: &mut Lanes,
    ) -> Mask {
        // As in a plane sweep, one axis settles most. On the sphere only latitude will do.
        let (axis, width) = (origin.axes.min(2) - 1, self.strip.greatest(reach));
        mask &= kernels::reaching(&columns, axis, origin.lo[axis] - width, origin.hi[axis] + width);
        if mask == 0 {
            return 0;
        }
        kernels::least(self.distances.metric, origin, &columns, least);
        if let Some(shapes) = self.distances.shapes {
            least.iter_mut().for_each(|bound| *bound = shapes.tolerance.least(*bound));
        }
        mask & kernels::between(least, 0.0, reach)
    }

    /// Those of `mask` that lie wholly nearer to `origin` than `distance`.
    #[inline]
    pub fn nearer(&self, origin: &Rect, (columns, mask): (Columns, Mask), distance: f64) -> Mask {
        let mut greatest = Lanes::default();
        kernels::greatest(self.distances.metric, origin, &columns, &mut greatest);
        if let Some(shapes) = self.distances.shapes {
            greatest.iter_mut().for_each(|bound| *bound = shapes.tolerance.greatest(*bound));
        }
        mask & kernels::between(&greatest, 0.0, distance.next_down())
    }

    /// The one distance between all keys in `a` and all in `b`, if both are points and it is known.
    /// A bound falls just short of it, and so could never dismiss a mass of duplicates as ties.
    #[inline]
    pub fn exact(&self, a: &impl Extent, b: &impl Extent) -> Option<f64> {
        let JoinDistance { metric, dimensions, shapes } = self.distances;
        if !(a.is_point(dimensions) && b.is_point(dimensions)) {
            None
        } else if shapes.is_none() {
            Some(metric.distance(dimensions, a, b))
        } else {
            self.measured.borrow().get(&self.key(a, b)?).copied()
        }
    }

    /// Puts exact distances in the place of bounds where it can, and drops what is then out of reach.
    /// `side` is 0 if `origin` is of the first table, else 1.
    #[inline]
    pub fn tighten(
        &self,
        (side, origin): (usize, &Rect),
        (columns, mut mask): (Columns, Mask),
        reach: f64,
        least: &mut Lanes,
    ) -> Mask {
        for lane in lanes_of(if origin.is_point(origin.axes) { mask } else { 0 }) {
            let spot = columns.spot(lane);
            let exact =
                if side == 0 { self.exact(origin, &spot) } else { self.exact(&spot, origin) };
            least[lane] = exact.unwrap_or(least[lane]);
            mask &= !(Mask::from(least[lane] > reach) << lane);
        }
        mask
    }

    /// The distance between two visible rows, if they have one.
    pub fn measure(&self, a: &Branch, b: &Branch) -> Option<f64> {
        let (first, second) = (a.spot(), b.spot());
        if let Some(distance) = self.exact(&first, &second) {
            return Some(distance);
        }
        let distance = self.distances.distance(&a.entry(), &b.entry()).filter(|it| !it.is_nan())?;
        if let Some(key) = self.key(&first, &second) {
            let mut measured = self.measured.borrow_mut();
            if measured.len() >= MOST_DISTANCES_REMEMBERED {
                measured.clear();
            }
            measured.insert(key, distance);
        }
        Some(distance)
    }

    /// The order in which the rows of an unordered pair are measured.
    #[inline]
    pub fn compare(&self, a: &impl Extent, b: &impl Extent) -> Ordering {
        let mut orders =
            (0..self.distances.dimensions).map(|axis| a.lo(axis).total_cmp(&b.lo(axis)));
        orders.find(|order| order.is_ne()).unwrap_or(Ordering::Equal)
    }

    fn key(&self, a: &impl Extent, b: &impl Extent) -> Option<[u64; 4]> {
        (self.distances.dimensions == 2 && a.is_point(2) && b.is_point(2)).then(|| {
            let mut key = [a.lo(0), a.lo(1), b.lo(0), b.lo(1)].map(f64::to_bits);
            if self.is_unordered && self.compare(a, b).is_gt() {
                key.rotate_left(2);
            }
            key
        })
    }
}
