//! The three distances between points.

use std::sync::atomic::{AtomicBool, Ordering};

use super::Extent;
use super::bounds::{self, Single};

/// The mean radius of the WGS 84 ellipsoid, as PostGIS has it.
pub const EARTH_RADIUS_METRES: f64 = 6_371_008.771_4;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Metric {
    Euclidean,
    /// Great-circle metres between points of longitude and latitude.
    Sphere,
    Manhattan,
}

impl Metric {
    pub const ALL: [Self; 3] = [Self::Euclidean, Self::Sphere, Self::Manhattan];

    /// The SQL operator's value for two points, which are read from their low ends.
    #[inline]
    pub fn distance(
        self,
        dimensions: usize,
        a: &(impl Extent + ?Sized),
        b: &(impl Extent + ?Sized),
    ) -> f64 {
        let apart = |axis: usize| (a.lo(axis) - b.lo(axis)).abs();
        match self {
            Self::Euclidean if dimensions == 2 => hypot(apart(0), apart(1)),
            Self::Euclidean => norm((0..dimensions).map(apart)),
            Self::Manhattan => (0..dimensions).fold(0.0, |sum, axis| sum + apart(axis)),
            Self::Sphere => great_circle([a.lo(0), a.lo(1)], [b.lo(0), b.lo(1)]),
        }
    }

    /// No point of `a` is nearer than this to a point of `b`.
    #[inline]
    pub fn least(
        self,
        dimensions: usize,
        a: &(impl Extent + ?Sized),
        b: &(impl Extent + ?Sized),
    ) -> f64 {
        bounds::least(self, dimensions, a, &Single(b)).0[0]
    }

    /// No point of `a` is farther than this from a point of `b`.
    #[inline]
    pub fn greatest(
        self,
        dimensions: usize,
        a: &(impl Extent + ?Sized),
        b: &(impl Extent + ?Sized),
    ) -> f64 {
        bounds::greatest(self, dimensions, a, &Single(b)).0[0]
    }
}

/// The greatest absolute longitude and latitude that the sphere accepts.
pub(super) const GLOBE_LIMITS: [f64; 2] = [360.0, 90.0];

/// Whether a finite point cannot be a longitude and a latitude.
pub fn is_off_the_globe(point: [f64; 2]) -> bool {
    point.iter().all(|value| value.is_finite())
        && (point[0].abs() > GLOBE_LIMITS[0] || point[1].abs() > GLOBE_LIMITS[1])
}

static HYPOT_IS_FUSED: AtomicBool = AtomicBool::new(false);

/// C compilers for some processors fuse the multiplication and addition in `pg_hypot`, which changes
/// its last place. This finds out what the server does, so that `<->` is matched bit for bit.
pub fn match_server_hypot(server_hypot: impl Fn(f64, f64) -> f64) {
    HYPOT_IS_FUSED.store(false, Ordering::Relaxed);
    let differs = (1..200).map(f64::from).any(|y| server_hypot(211.0, y) != hypot(211.0, y));
    HYPOT_IS_FUSED.store(differs, Ordering::Relaxed);
}

/// The length of a vector of two non-negative sides, rounded as `pg_hypot` rounds it.
#[inline]
fn hypot(x: f64, y: f64) -> f64 {
    if !(x.is_finite() && y.is_finite()) {
        return norm([x, y].into_iter());
    }
    let (long, short) = if x < y { (y, x) } else { (x, y) };
    if short == 0.0 {
        return long;
    }
    let ratio = short / long;
    let is_fused = HYPOT_IS_FUSED.load(Ordering::Relaxed);
    long * if is_fused { ratio.mul_add(ratio, 1.0) } else { 1.0 + ratio * ratio }.sqrt()
}

/// An infinite side outweighs a NaN, as in C's `hypot`.
fn norm(sides: impl Iterator<Item = f64> + Clone) -> f64 {
    let squares: f64 = sides.clone().map(|side| side * side).sum();
    if (1e-290..1e290).contains(&squares) {
        return squares.sqrt();
    }
    let longest = sides.clone().fold(0.0, f64::max);
    if longest.is_infinite() {
        longest
    } else if longest == 0.0 {
        squares
    } else {
        longest * sides.map(|side| (side / longest).powi(2)).sum::<f64>().sqrt()
    }
}

/// The haversine and its complement are each a sum of non-negative terms, so neither cancels, and
/// the smaller gives the angle accurately at every distance.
fn great_circle(a: [f64; 2], b: [f64; 2]) -> f64 {
    if !a.iter().chain(&b).all(|value| value.is_finite()) {
        return f64::NAN;
    }
    let haversine = |degrees: f64| (degrees.abs() * 0.5).to_radians().sin().powi(2);
    let cosine = |degrees: f64| (90.0 - degrees.abs()).to_radians().sin().max(0.0);
    let around = (a[0] - b[0]).abs();
    let around = if around < 360.0 { around } else { around % 360.0 };
    let longitude = around.min(360.0 - around);
    let cosines = cosine(a[1]) * cosine(b[1]);
    let near = haversine(a[1] - b[1]) + cosines * haversine(longitude);
    let half_angle = if near < 0.5 {
        near.sqrt().asin()
    } else {
        (haversine(a[1] + b[1]) + cosines * haversine(180.0 - longitude)).sqrt().acos()
    };
    2.0 * EARTH_RADIUS_METRES * half_angle
}
