//! Boxes in space around parts of the unit sphere, which is what `&&` compares on `geography`.

use super::bounds::{self, Single};
use super::stored::Stored;
use super::vector::{Vector, angle, edges, rise, unit, vector};
use super::{Extent, Rect};

/// Covers the rounding of PostGIS's boxes to `float4`, and the error of [`Cuboid::around`].
pub const CUBOID_ROUNDING: f64 = 2e-7;

#[derive(Clone, Copy, Debug)]
pub struct Cuboid {
    pub lo: [f64; 3],
    pub hi: [f64; 3],
}

impl Cuboid {
    /// Around a range of longitudes and one of latitudes.
    pub fn around(quadrangle: &impl Extent) -> Self {
        let ends = bounds::in_space(&Single(quadrangle));
        Self { lo: ends.map(|(lo, _)| lo.0[0]), hi: ends.map(|(_, hi)| hi.0[0]) }
    }

    /// Around points, and places along lines, with how far PostGIS's box for them may reach past that.
    /// For an empty shape it meets nothing. `None` for any other shape, or one that is not finite.
    pub fn of_lines(shape: Stored) -> Option<(Self, f64)> {
        let (mut bounds, mut doubt, mut are_lines) = (Rect::empty(3), 0.0_f64, true);
        shape.for_each_run(|run| {
            are_lines &= !run.kind.is_ring() && run.iter().flatten().all(f64::is_finite);
            for arc @ [start, end] in edges(run.iter().map(vector)) {
                bounds.include(&end[..]);
                // A long arc is followed in steps, unless its ends are so nearly opposite that PostGIS may not.
                let is_long = (0.05..3.0).contains(&angle(start, end));
                let steps = if is_long { 32 } else { 1 };
                let mut last = start;
                for share in (1..=steps).map(|step| f64::from(step) / f64::from(steps)) {
                    let on_chord = [0, 1, 2].map(|at| start[at] + (end[at] - start[at]) * share);
                    let next = unit(on_chord).filter(|_| is_long).unwrap_or(end);
                    bounds.include(&next[..]);
                    doubt = doubt.max(rise(angle(last, next).powi(2)) + box_error(arc));
                    last = next;
                }
            }
        })?;
        let [lo, hi] = [bounds.lo, bounds.hi].map(|end| [end[0], end[1], end[2]]);
        are_lines.then_some((Self { lo, hi }, doubt))
    }

    /// Moves every face outwards by `margin`.
    pub fn padded(self, margin: f64) -> Self {
        Self { lo: self.lo.map(|end| end - margin), hi: self.hi.map(|end| end + margin) }
    }

    /// False if either has a NaN.
    pub fn covers(&self, other: &Self) -> bool {
        (0..3).all(|axis| self.lo[axis] <= other.lo[axis] && other.hi[axis] <= self.hi[axis])
    }

    /// True if either has a NaN.
    pub fn meets(&self, other: &Self) -> bool {
        !(0..3).any(|axis| self.lo[axis] > other.hi[axis] || other.lo[axis] > self.hi[axis])
    }

    /// The share of `other`, a box around part of the sphere, that lies within this one. The part is
    /// flat, so its two narrowest overlaps count.
    pub fn share_of(&self, other: &Self) -> f64 {
        let mut shares = [0, 1, 2].map(|axis| {
            let shared = self.hi[axis].min(other.hi[axis]) - self.lo[axis].max(other.lo[axis]);
            match other.hi[axis] - other.lo[axis] {
                side if side > 0.0 => (shared / side).clamp(0.0, 1.0),
                _ => f64::from(shared >= 0.0),
            }
        });
        shares.sort_unstable_by(f64::total_cmp);
        shares[0] * shares[1]
    }
}

/// Rounding spoils the box that PostGIS works out for a very short arc, by up to this.
pub(super) fn box_error([start, end]: [Vector; 2]) -> f64 {
    if start == end { 0.0 } else { 1e-15 / angle(start, end).max(1e-14) }
}
