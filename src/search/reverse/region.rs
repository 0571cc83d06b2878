//! The search region: all of space, less what k competitors have ruled out.
//!
//! With the sites in a circle of centre c and radius r, a competitor p rules out a place x when
//! d(x, p) < d(x, c) − r, for no site can then be as near to x as p is. (The paper's half-plane rules
//! out more, and loses answers.) Each metric has its own test of that for a whole rectangle. All
//! leave a margin, so that the inequality also holds between distances as they are computed.

use crate::geometry::enclosing::{Circle, unit_vector};
use crate::geometry::{EARTH_RADIUS_METRES, Extent, MAX_DIMENSIONS, Metric, Rect, Tolerance};
use crate::search::JoinDistance;

/// Relative to the greatest distance in play, and some thousand times its rounding error.
const ROUNDING: f64 = 1e-12;
/// Covers the rounding of great-circle distances.
const ROUNDING_METRES: f64 = 1e-6;
/// Covers the rounding of products of unit vectors.
const ROUNDING_OF_COSINES: f64 = 3e-14;
/// Squares of lengths in this range neither overflow nor lose digits. Beyond it nothing is ruled out.
const SAFE_LENGTHS: std::ops::Range<f64> = 1e-140..1e140;

pub struct SearchRegion {
    metric: Metric,
    centre: Rect,
    /// The centre as a unit vector, on the sphere.
    pole: [f64; 3],
    radius: f64,
    tolerance: Tolerance,
    k: usize,
    /// `width` numbers for each: its offset from the centre, or on the sphere its unit vector.
    competitors: Vec<f64>,
    width: usize,
}

impl SearchRegion {
    pub fn new(distances: &JoinDistance, circle: &Circle, k: u64) -> Self {
        Self {
            metric: distances.metric,
            centre: Rect::point(&circle.centre[..distances.dimensions]),
            pole: unit_vector(circle.centre[0], circle.centre[1]),
            radius: circle.radius,
            tolerance: distances.shapes.map_or(Tolerance::absolute(0.0), |shapes| shapes.tolerance),
            k: usize::try_from(k).unwrap_or(usize::MAX),
            competitors: Vec::new(),
            width: if distances.metric == Metric::Sphere { 3 } else { distances.dimensions },
        }
    }

    pub fn centre(&self) -> &Rect {
        &self.centre
    }

    pub fn bytes(&self) -> usize {
        self.competitors.capacity() * size_of::<f64>()
    }

    /// Adds a competitor, which must be a visible row that has not been added before.
    pub fn shrink(&mut self, competitor: &Rect) {
        if !competitor.is_point(competitor.axes) {
            // A PostGIS point can have wider bounds, which do not say where it is.
        } else if self.metric == Metric::Sphere {
            self.competitors.extend(unit_vector(competitor.lo[0], competitor.lo[1]));
        } else if self.metric.distance(self.width, competitor, &self.centre) < SAFE_LENGTHS.end {
            let offsets = (0..self.width).map(|axis| competitor.lo[axis] - self.centre.lo[axis]);
            self.competitors.extend(offsets);
        }
    }

    /// Whether k of the first `budget` competitors each rule out all of `rect`, no part of which is
    /// nearer to the centre than `least`.
    pub fn excludes(&self, rect: &impl Extent, least: f64, budget: usize) -> bool {
        let competitors =
            &self.competitors[..self.competitors.len().min(budget.saturating_mul(self.width))];
        if competitors.len() / self.width < self.k || least <= self.radius {
            return false;
        }
        let greatest = self.metric.greatest(self.centre.axes, &self.centre, rect);
        // Whatever a callback may add to one distance and take from the other widens the circle.
        let Tolerance { low, high, slack } = self.tolerance;
        let radius = self.radius + greatest * (ROUNDING + (high - low) / low) + 2.0 * slack / low;
        if !(least > radius && SAFE_LENGTHS.contains(&greatest)) {
            return false;
        }
        match (self.metric, self.width) {
            // Spelt out, so that the commonest case is compiled without a loop over axes.
            (Metric::Euclidean, 2) => {
                self.has_k(competitors, 2, self.euclidean(rect, radius, least, greatest))
            }
            (Metric::Euclidean, width) => {
                self.has_k(competitors, width, self.euclidean(rect, radius, least, greatest))
            }
            (Metric::Manhattan, width) => {
                self.has_k(competitors, width, self.manhattan(rect, radius))
            }
            (Metric::Sphere, _) => {
                let radius = radius + ROUNDING_METRES;
                least > radius
                    && self
                        .sphere(rect, radius)
                        .is_some_and(|test| self.has_k(competitors, 3, test))
            }
        }
    }

    #[inline(always)]
    fn has_k(&self, competitors: &[f64], width: usize, rules_out: impl Fn(&[f64]) -> bool) -> bool {
        let mut count = 0;
        // Counting in batches avoids a branch that the processor could not predict.
        competitors.chunks(8 * width).any(|batch| {
            count += batch.chunks_exact(width).map(|p| usize::from(rules_out(p))).sum::<usize>();
            count >= self.k
        })
    }

    /// The low and high end of each axis, from the centre.
    #[inline(always)]
    fn ends(&self, rect: &impl Extent) -> [[f64; 2]; MAX_DIMENSIONS] {
        let mut ends = [[0.0; 2]; MAX_DIMENSIONS];
        for (axis, ends) in ends.iter_mut().enumerate().take(self.width) {
            *ends = [rect.lo(axis), rect.hi(axis)].map(|end| end - self.centre.lo[axis]);
        }
        ends
    }

    /// From the centre, and squared, the rule is 2 x·p − |p|² − 2 r |x| + r² > 0. For any t > 0,
    /// 2 |x| ≤ |x|² / t + t. That makes it a sum of one concave term for each axis, least at an end.
    #[inline(always)]
    fn euclidean(
        &self,
        rect: &impl Extent,
        r: f64,
        least: f64,
        greatest: f64,
    ) -> impl Fn(&[f64]) -> bool {
        let t = (least * greatest).sqrt();
        let (weight, ends) = (r / t, self.ends(rect));
        let threshold = r * (t - r) + ROUNDING * greatest * greatest;
        move |p| {
            let terms = p.iter().zip(&ends).map(|(p, ends)| {
                let [lo, hi] = ends.map(|x| x * (2.0 * p - weight * x));
                lesser(lo, hi) - p * p
            });
            terms.sum::<f64>() > threshold
        }
    }

    /// On each axis |x| − |x − p| is monotonic in x, so it is least at an end.
    #[inline(always)]
    fn manhattan(&self, rect: &impl Extent, r: f64) -> impl Fn(&[f64]) -> bool {
        let ends = self.ends(rect);
        move |p| {
            let terms = p.iter().zip(&ends).map(|(p, ends)| {
                let [lo, hi] = ends.map(|x| x.abs() - (x - p).abs());
                lesser(lo, hi)
            });
            terms.sum::<f64>() > r
        }
    }

    /// With unit vectors the rule is x·p > cos r x·c + sin r |x × c|. That is a convex cone in x, so
    /// it holds for a rectangle if it holds for the edges of a pyramid around it.
    fn sphere(&self, rect: &impl Extent, metres: f64) -> Option<impl Fn(&[f64]) -> bool> {
        let (sin_r, cos_r) = (metres / EARTH_RADIUS_METRES).sin_cos();
        let c = self.pole;
        let edges = pyramid(rect)?.map(|x| {
            let cross = [(1, 2), (2, 0), (0, 1)].map(|(i, j)| x[i] * c[j] - x[j] * c[i]);
            (x, cos_r * dot(&x, &c) + sin_r * dot(&cross, &cross).sqrt() + ROUNDING_OF_COSINES)
        });
        Some(move |p: &[f64]| {
            edges.iter().fold(true, |all, (x, threshold)| all & (dot(x, p) > *threshold))
        })
    }
}

/// Four directions from the earth's centre whose cone contains a rectangle of longitudes and latitudes.
fn pyramid(rect: &impl Extent) -> Option<[[f64; 3]; 4]> {
    if rect.is_point(2) {
        return Some([unit_vector(rect.lo(0), rect.lo(1)); 4]);
    } else if rect.side(0) > 120.0 {
        return None;
    }
    let [west, east] = [rect.lo(0), rect.hi(0)].map(|degrees| degrees.to_radians().sin_cos());
    let [mut south, mut north] =
        [rect.lo(1), rect.hi(1)].map(|degrees| degrees.clamp(-90.0, 90.0).to_radians().sin_cos());
    // Between two corners a great circle bulges towards the pole. Where that cuts into the
    // rectangle, the corners move towards the equator until it only touches.
    let flattening = (rect.side(0) * 0.5).to_radians().cos();
    south.0 = south.0.min(south.0 * flattening);
    north.0 = north.0.max(north.0 * flattening);
    let corners = [(west, south), (west, north), (east, south), (east, north)];
    Some(corners.map(|((y, x), (z, level))| [x * level, y * level, z]))
}

#[inline(always)]
fn lesser(a: f64, b: f64) -> f64 {
    if a < b { a } else { b }
}

#[inline(always)]
fn dot(a: &[f64; 3], b: &[f64]) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}
