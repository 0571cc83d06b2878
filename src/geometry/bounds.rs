//! The least and the greatest distance between two rectangles, under each metric.
//!
//! These are bounds on the value that [`Metric::distance`] computes, rounding included. They are
//! never a distance themselves.

use super::wide::Wide;
use super::{EARTH_RADIUS_METRES, Extent, Metric};

/// `N` rectangles side by side.
pub trait Batch<const N: usize> {
    fn ends(&self, axis: usize) -> (Wide<N>, Wide<N>);
}

pub struct Single<'a, E: ?Sized>(pub &'a E);

impl<E: Extent + ?Sized> Batch<1> for Single<'_, E> {
    #[inline(always)]
    fn ends(&self, axis: usize) -> (Wide<1>, Wide<1>) {
        (self.0.lo(axis).into(), self.0.hi(axis).into())
    }
}

/// Many times the rounding error of summing eight squares, or of `pg_hypot`.
const PLANAR_ROUNDING: f64 = 1e-14;

/// MINDIST.
#[inline(always)]
pub fn least<const N: usize>(
    metric: Metric,
    dimensions: usize,
    origin: &(impl Extent + ?Sized),
    batch: &impl Batch<N>,
) -> Wide<N> {
    match metric {
        Metric::Euclidean => norm::<N, false>(dimensions, origin, batch) * (1.0 - PLANAR_ROUNDING),
        Metric::Manhattan => sum::<N, false>(dimensions, origin, batch),
        Metric::Sphere => Globe::new(origin, batch).least(),
    }
}

/// MAXDIST.
#[inline(always)]
pub fn greatest<const N: usize>(
    metric: Metric,
    dimensions: usize,
    origin: &(impl Extent + ?Sized),
    batch: &impl Batch<N>,
) -> Wide<N> {
    match metric {
        Metric::Euclidean => norm::<N, true>(dimensions, origin, batch) * (1.0 + PLANAR_ROUNDING),
        Metric::Manhattan => sum::<N, true>(dimensions, origin, batch),
        Metric::Sphere => Globe::new(origin, batch).greatest(),
    }
}

/// How far apart two points can be, given what [`least`] found for them, if that says.
#[inline]
pub fn greatest_for_points(metric: Metric, least: f64) -> Option<f64> {
    let (is_tight, slack) = match metric {
        Metric::Sphere => (least < 1e6, 4.0 * SPHERE_ROUNDING_METRES),
        _ => (least > 1e-140 && least < 1e140, 0.0),
    };
    is_tight.then_some(least * (1.0 + POLYNOMIAL_ERROR) + slack)
}

/// The least difference between two intervals' values, or with `FAR` the greatest.
#[inline(always)]
fn apart<const N: usize, const FAR: bool>(from: (f64, f64), to: (Wide<N>, Wide<N>)) -> Wide<N> {
    if FAR {
        (to.1 - from.0).max(to.0.short_of(from.1)).max(0.0)
    } else {
        (to.0 - from.1).max(to.1.short_of(from.0)).max(0.0)
    }
}

/// Adds in the order of the metric itself. Rounding is monotonic, so this needs no margin.
#[inline(always)]
fn sum<const N: usize, const FAR: bool>(
    dimensions: usize,
    origin: &(impl Extent + ?Sized),
    batch: &impl Batch<N>,
) -> Wide<N> {
    let mut total = Wide::from(0.0);
    for axis in 0..dimensions {
        total = total + apart::<N, FAR>((origin.lo(axis), origin.hi(axis)), batch.ends(axis));
    }
    total
}

#[inline(always)]
fn norm<const N: usize, const FAR: bool>(
    dimensions: usize,
    origin: &(impl Extent + ?Sized),
    batch: &impl Batch<N>,
) -> Wide<N> {
    let (mut squares, mut longest) = (Wide::from(0.0), Wide::from(0.0));
    for axis in 0..dimensions {
        let side = apart::<N, FAR>((origin.lo(axis), origin.hi(axis)), batch.ends(axis));
        squares = squares + side.squared();
        longest = longest.max(side);
    }
    // Where squares overflow or underflow, the norm is still 1 to √8 times the longest side.
    let rough = if FAR { longest * 3.0 } else { longest };
    squares.between(1e-290, 1e290, squares.sqrt(), rough)
}

/// Covers the rounding of differences of degrees.
const SPHERE_ROUNDING_METRES: f64 = 1e-7;
/// More than the polynomials below fall short by.
const POLYNOMIAL_ERROR: f64 = 1e-9;

/// Two boxes of longitude and latitude. Clamping a point into a box does not find the box's nearest
/// point on a sphere, so each term of the haversine formula is bounded on its own.
struct Globe<const N: usize> {
    longitude_gap: Wide<N>,
    longitude_span: Wide<N>,
    origin_latitudes: (f64, f64),
    latitudes: (Wide<N>, Wide<N>),
}

impl<const N: usize> Globe<N> {
    #[inline(always)]
    fn new(origin: &(impl Extent + ?Sized), batch: &impl Batch<N>) -> Self {
        let origin_longitudes = (origin.lo(0), origin.hi(0));
        Self {
            longitude_gap: apart::<N, false>(origin_longitudes, batch.ends(0)),
            longitude_span: apart::<N, true>(origin_longitudes, batch.ends(0)),
            origin_latitudes: (origin.lo(1), origin.hi(1)),
            latitudes: batch.ends(1),
        }
    }

    /// How near the difference in longitude comes to `degrees`.
    #[inline(always)]
    fn longitude_from(&self, degrees: f64) -> Wide<N> {
        apart::<N, false>((degrees, degrees), (self.longitude_gap, self.longitude_span))
    }

    /// The least cosines of the origin's and the boxes' latitudes, or with `FAR` unset the greatest.
    #[inline(always)]
    fn cosines<const FAR: bool>(&self) -> (f64, Wide<N>) {
        let (south, north) = self.origin_latitudes;
        let origin = apart::<1, FAR>((0.0, 0.0), (south.into(), north.into()));
        (cosine(origin).0[0], cosine(apart::<N, FAR>((0.0, 0.0), self.latitudes)))
    }

    #[inline(always)]
    fn least_for(&self, longitude: Wide<N>, latitude: Wide<N>) -> Wide<N> {
        let ((origin_cosine, cosines), across) = (self.cosines::<true>(), haversine(longitude));
        let by_terms = haversine(latitude) + cosines * across * origin_cosine;
        // Near a pole a box's least cosine says nothing. It is still no nearer than its meridian, at a
        // distance whose sine is cos(latitude) sin(longitude); a quarter of that squared is a haversine.
        let across = across.min(0.5);
        let by_meridian = across * across.short_of(1.0) * (origin_cosine * origin_cosine);
        let least = by_terms.max(by_meridian) * (1.0 - 1e-14);
        let metres = if least.any_below(SHORT_ARC_HAVERSINE) {
            short_arc_metres(least)
        } else {
            arc_metres(least)
        };
        (metres * (1.0 - 1e-13) - SPHERE_ROUNDING_METRES).max(0.0)
    }

    #[inline(always)]
    fn least(&self) -> Wide<N> {
        let wrapped = self.longitude_from(360.0).min(self.longitude_from(720.0));
        let latitude = apart::<N, false>(self.origin_latitudes, self.latitudes);
        self.least_for(self.longitude_gap.min(wrapped), latitude)
    }

    /// The first bound is tight near the origin, the second near its antipode.
    #[inline(always)]
    fn greatest(&self) -> Wide<N> {
        let from_opposite = self.longitude_from(180.0).min(self.longitude_from(540.0));
        let (origin_cosine, cosines) = self.cosines::<false>();
        let most = haversine(apart::<N, true>(self.origin_latitudes, self.latitudes))
            + cosines * haversine(from_opposite.short_of(180.0)) * origin_cosine;
        let direct = arc_metres(most * (1.0 + POLYNOMIAL_ERROR)) * (1.0 + POLYNOMIAL_ERROR);

        let (south, north) = self.origin_latitudes;
        let mirrored = apart::<N, false>((-north, -south), self.latitudes);
        let half_turn = std::f64::consts::PI * EARTH_RADIUS_METRES;
        direct.min(self.least_for(from_opposite, mirrored).short_of(half_turn))
            + SPHERE_ROUNDING_METRES
    }
}

/// The low and high ends in x, y and z of boxes of longitude and latitude on the unit sphere, to
/// within [`POLYNOMIAL_ERROR`].
#[inline(always)]
pub fn in_space<const N: usize>(batch: &impl Batch<N>) -> [(Wide<N>, Wide<N>); 3] {
    let (longitudes, latitudes @ (south, north)) = (batch.ends(0), batch.ends(1));
    let widest = cosine(apart::<N, false>((0.0, 0.0), latitudes));
    let narrowest = cosine(apart::<N, true>((0.0, 0.0), latitudes));
    let height = |latitude: Wide<N>| sine(latitude) - sine(latitude.short_of(0.0));
    let reach = |meridian| reach_towards(meridian, longitudes, [widest, narrowest]);
    [
        (reach(180.0).short_of(0.0), reach(0.0)),
        (reach(-90.0).short_of(0.0), reach(90.0)),
        (height(south), height(north)),
    ]
}

/// How far boxes reach from the axis in the direction of a meridian, given the radii of their parallels.
#[inline(always)]
fn reach_towards<const N: usize>(
    meridian: f64,
    longitudes: (Wide<N>, Wide<N>),
    [widest, narrowest]: [Wide<N>; 2],
) -> Wide<N> {
    let mut away = Wide::from(180.0);
    for turn in [-720.0, -360.0, 0.0, 360.0] {
        away = away.min(apart::<N, false>((meridian + turn, meridian + turn), longitudes));
    }
    let cosine = (haversine(away) * 2.0).short_of(1.0);
    (cosine * widest).max(cosine * narrowest)
}

/// From 0° to 90°. The series stops on a negative term, so it falls short.
#[inline(always)]
fn sine<const N: usize>(degrees: Wide<N>) -> Wide<N> {
    (degrees.max(0.0).min(90.0) * (std::f64::consts::PI / 180.0)).odd_polynomial([
        1.0,
        -1.0 / 6.0,
        1.0 / 120.0,
        -1.0 / 5_040.0,
        1.0 / 362_880.0,
        -1.0 / 39_916_800.0,
        1.0 / 6_227_020_800.0,
        -1.0 / 1_307_674_368_000.0,
    ])
}

#[inline(always)]
fn cosine<const N: usize>(degrees: Wide<N>) -> Wide<N> {
    sine(degrees.short_of(90.0))
}

#[inline(always)]
fn haversine<const N: usize>(degrees: Wide<N>) -> Wide<N> {
    sine(degrees * 0.5).squared()
}

/// About 1,300 km.
const SHORT_ARC_HAVERSINE: f64 = 0.01;

/// The start of the arcsine's series. It falls short by under 1e-13 of a short arc, and by more of the
/// long ones that share a step with it.
#[inline(always)]
fn short_arc_metres<const N: usize>(haversine: Wide<N>) -> Wide<N> {
    let series = [1.0, 1.0 / 6.0, 3.0 / 40.0, 15.0 / 336.0, 105.0 / 3_456.0, 945.0 / 42_240.0];
    haversine.min(1.0).sqrt().odd_polynomial(series) * (2.0 * EARTH_RADIUS_METRES)
}

/// The arc with this haversine. Halving the angle twice more makes the arctangent's series converge
/// fast; it too stops on a negative term.
#[inline(always)]
fn arc_metres<const N: usize>(haversine: Wide<N>) -> Wide<N> {
    let haversine = haversine.min(1.0);
    let quarter = haversine.sqrt() / (haversine.short_of(1.0).sqrt() + 1.0);
    let eighth = quarter / ((quarter.squared() + 1.0).sqrt() + 1.0);
    let angle = eighth.odd_polynomial([
        1.0,
        -1.0 / 3.0,
        1.0 / 5.0,
        -1.0 / 7.0,
        1.0 / 9.0,
        -1.0 / 11.0,
        1.0 / 13.0,
        -1.0 / 15.0,
        1.0 / 17.0,
        -1.0 / 19.0,
        1.0 / 21.0,
        -1.0 / 23.0,
    ]);
    angle * (8.0 * EARTH_RADIUS_METRES)
}
