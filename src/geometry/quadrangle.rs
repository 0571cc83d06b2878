//! The ranges of longitude and latitude that hold a shape on the globe.

use super::cuboid::box_error;
use super::vector::{Vector, angle, cross, degrees};
use super::{CUBOID_ROUNDING, Cuboid, EARTH_RADIUS_METRES, Extent, Rect};

/// PostGIS measures edges less exactly than points.
const EDGE_SLACK_METRES: f64 = 2.0;

/// Longitudes are counted the short way from the first vertex, and so may pass ±180°. `encloses` says
/// whether the shape's inside holds the pole at a latitude.
pub fn around(arcs: &[[Vector; 2]], encloses: impl Fn(f64) -> bool) -> Rect {
    let (first, mut bounds, mut goes_round) = (degrees(arcs[0][0])[0], Rect::empty(2), false);
    let place = |vertex| {
        let [longitude, latitude] = degrees(vertex);
        [longitude - 360.0 * ((longitude - first) / 360.0).round(), latitude]
    };
    for arc in arcs {
        let [start, end] = arc.map(place);
        goes_round |= (start[0] - end[0]).abs() > 179.0;
        let crest = crest(*arc, [start[1], end[1]]).map(|latitude| [start[0], latitude]);
        [start, end].iter().chain(&crest).for_each(|place| bounds.include(&place[..]));
    }
    for pole in [-90.0, 90.0].into_iter().filter(|pole| goes_round && encloses(*pole)) {
        bounds.include(&[first, pole][..]);
    }
    // Only a lone arc has no cached box to go by.
    let rounding = if let [only] = arcs { box_error(*only) } else { 0.0 };
    let margin = (EDGE_SLACK_METRES / EARTH_RADIUS_METRES + rounding).to_degrees();
    let [south, north] = [bounds.lo[1] - margin, bounds.hi[1] + margin];
    let across = margin / south.abs().max(north.abs()).min(90.0).to_radians().cos();
    let [west, east] = match goes_round || bounds.side(0) + 2.0 * across >= 360.0 {
        true => [-180.0, 180.0],
        false => [bounds.lo[0] - across, bounds.hi[0] + across],
    };
    Rect::planar([west, south.max(-90.0)], [east, north.min(90.0)])
}

/// The latitude at which an arc turns back from a pole, if it does so between its ends.
fn crest([start, end]: [Vector; 2], latitudes: [f64; 2]) -> Option<f64> {
    let normal @ [x, y, z] = cross(start, end);
    let [leaving, arriving] = [start, end].map(|at| cross(normal, at)[2]);
    (leaving * arriving < 0.0).then(|| {
        // Rounding turns the plane of a very short arc, but no part of it is far from its ends.
        let reach = latitudes[0].abs().max(latitudes[1].abs()) + angle(start, end).to_degrees();
        x.hypot(y).atan2(z.abs()).to_degrees().min(reach).copysign(leaving)
    })
}

/// Extends bounds to the poles as far as it takes for their box in space to hold `cached`. PostGIS
/// stretches the box of a polygon that passes near a pole. `None` if that is not enough.
pub fn widened_to_hold(bounds: &Rect, cached: &Cuboid) -> Option<Rect> {
    let [south, north] = [bounds.lo[1], bounds.hi[1]];
    [[south, north], [south, 90.0], [-90.0, north], [-90.0, 90.0]]
        .into_iter()
        .map(|[south, north]| Rect::planar([bounds.lo[0], south], [bounds.hi[0], north]))
        .find(|wider| Cuboid::around(wider).padded(CUBOID_ROUNDING).covers(cached))
}
