//! A shape on the globe: great-circle arcs under a hierarchy of caps, and the areas that they enclose.

use std::f64::consts::{FRAC_PI_2, PI};

use geo_types::Coord;

use super::chain::{Chain, Stretch, nearer_first};
use super::degrees::MAX_LATITUDE;
use super::vector::{Vector, angle, cross, dot, from_arc, sum, unit, vector};
use super::{EARTH_RADIUS_METRES, Rect, quadrangle};

/// PostGIS looks for a point outside a polygon a third of this beyond the corners of its box.
const CLEAR_OF_A_PLANE: f64 = 1e-3;
/// Longer arcs have no clear course.
const LONGEST_ARC: f64 = PI - 0.01;

#[derive(Clone, Debug)]
pub struct Arcs {
    /// A point is an arc without length.
    arcs: Vec<[Vector; 2]>,
    /// The centre and radius of a cap around each [`Stretch`].
    caps: Vec<(Vector, f64)>,
    /// Three perpendicular directions. Seen from the centre along the first, arcs are straight lines.
    view: [Vector; 3],
    /// Each polygon's rings in that view, its shell first.
    polygons: Vec<Vec<Chain>>,
    has_stray_holes: bool,
    may_be_misread: bool,
}

impl Arcs {
    /// From lines, and from polygons as their rings, in degrees. `None` if it is not certain where an
    /// arc runs, or which side of a ring is its inside.
    pub fn new(lines: &[Vec<Coord>], polygons: &[Vec<Vec<Coord>>]) -> Option<Self> {
        let mut arcs = Vec::new();
        for line in lines.iter().chain(polygons.iter().flatten()) {
            let vertices = Vec::from_iter(line.iter().map(|at| vector([at.x, at.y])));
            arcs.extend(vertices.windows(2).map(|ends| [ends[0], ends[1]]));
            arcs.extend(vertices.first().filter(|_| vertices.len() == 1).map(|only| [*only; 2]));
        }
        if arcs.is_empty() || arcs.iter().any(|[a, b]| angle(*a, *b) > LONGEST_ARC) {
            return None;
        }
        let view = if polygons.is_empty() { [[0.0; 3]; 3] } else { view_of(arcs.as_flattened())? };
        let seen = |ring: &Vec<Coord>| {
            Chain::new(ring.iter().filter_map(|at| project(&view, vector([at.x, at.y]))).collect())
        };
        let polygons =
            Vec::from_iter(polygons.iter().map(|rings| Vec::from_iter(rings.iter().map(seen))));
        let has_stray_holes = polygons.iter().any(|rings| {
            rings[1..].iter().flat_map(Chain::vertices).any(|vertex| !rings[0].surrounds(*vertex))
        });
        let keeps_clear = |axis: usize, sign: f64| {
            arcs.as_flattened().iter().all(|at| sign * at[axis] >= CLEAR_OF_A_PLANE)
        };
        let may_be_misread = !(polygons.is_empty()
            || (0..3).any(|axis| keeps_clear(axis, 1.0) || keeps_clear(axis, -1.0)));
        let mut shape =
            Self { arcs, caps: Vec::new(), view, polygons, has_stray_holes, may_be_misread };
        shape.enclose(Stretch::whole(shape.arcs.len()));
        Some(shape)
    }

    fn enclose(&mut self, stretch: Stretch) -> (Vector, f64) {
        let arcs = &self.arcs[stretch.edges.clone()];
        let ends = sum([arcs[0][0], arcs[arcs.len() / 2][0], arcs[arcs.len() - 1][1]]);
        let centre = unit(ends).unwrap_or(arcs[0][0]);
        let radius = match stretch.halves() {
            Some(halves) => {
                let reaches =
                    halves.map(|half| self.enclose(half)).map(|(at, r)| angle(centre, at) + r);
                reaches[0].max(reaches[1])
            }
            None => arcs.as_flattened().iter().map(|end| angle(centre, *end)).fold(0.0, f64::max),
        };
        // Only a cap smaller than a hemisphere holds the arcs between its points.
        let cap = (centre, if radius < FRAC_PI_2 { radius } else { PI });
        self.caps.resize(self.caps.len().max(stretch.number + 1), cap);
        self.caps[stretch.number] = cap;
        cap
    }

    /// Longitudes and latitudes that hold the shape. Longitudes may pass ±180°.
    pub fn bounds(&self) -> Rect {
        quadrangle::around(&self.arcs, |pole| self.distance_from([0.0, pole], false)[0] == 0.0)
    }

    /// The least and the greatest that the metres from a place can be. They differ inside a polygon
    /// that has holes or overlaps itself. With `wants_depth`, the greatest is negative inside any other.
    pub fn distance_from(&self, place: [f64; 2], wants_depth: bool) -> [f64; 2] {
        let place = vector(place);
        let seen = project(&self.view, place);
        let to_an_arc =
            || self.nearest_in(Stretch::whole(self.arcs.len()), place, PI) * EARTH_RADIUS_METRES;
        let polygons = || self.polygons.iter().filter_map(|rings| Some((rings, seen?)));
        if !self.may_be_misread
            && polygons().any(|(rings, at)| {
                rings.len() == 1 && rings[0].winding(at).is_none_or(|turns| turns % 2 != 0)
            })
        {
            return [0.0, if wants_depth { -to_an_arc() } else { 0.0 }];
        }
        let metres = to_an_arc();
        let is_inside = polygons().any(|(rings, at)| rings.iter().any(|ring| ring.surrounds(at)));
        // Beside a hole that lies outside its shell, PostGIS may measure to the shell instead.
        let greatest = if self.has_stray_holes { f64::INFINITY } else { metres };
        [if is_inside { 0.0 } else { metres }, greatest]
    }

    pub fn has_polygons(&self) -> bool {
        !self.polygons.is_empty()
    }

    /// Whether PostGIS may find a point far from any arc on the wrong side of a ring. If the shape
    /// reaches all three planes through the axes, rounding can blow its box up to the whole globe, and
    /// the line along which PostGIS counts crossings can pass opposite a corner.
    pub fn may_be_misread(&self) -> bool {
        self.may_be_misread
    }

    /// The metres to the nearest arc from the far side of the globe.
    pub fn distance_from_antipode(&self, place: [f64; 2]) -> f64 {
        let antipode = vector(place).map(|part| -part);
        self.nearest_in(Stretch::whole(self.arcs.len()), antipode, PI) * EARTH_RADIUS_METRES
    }

    fn nearest_in(&self, stretch: Stretch, place: Vector, least: f64) -> f64 {
        let Some(halves) = stretch.halves() else {
            return self.arcs[stretch.edges]
                .iter()
                .map(|arc| from_arc(place, *arc))
                .fold(least, f64::min);
        };
        let gap = |(centre, radius): (Vector, f64)| angle(place, centre) - radius;
        let halves = halves.map(|half| (gap(self.caps[half.number]), half));
        nearer_first(halves).into_iter().fold(least, |least, (gap, half)| {
            if gap < least { self.nearest_in(half, place, least) } else { least }
        })
    }
}

/// A view from which all the vertices are in sight. PostGIS takes a ring for the smaller area only
/// while its box in space leaves out part of the globe, so the shape must keep to one side of a
/// plane through the axes, or touch at least two from one side.
fn view_of(vertices: &[Vector]) -> Option<[Vector; 3]> {
    let side = |axis: usize, margin: f64| {
        // At 180° west, rounding decides the sign.
        let is_on =
            |sign: f64, value: f64| sign * value >= margin && !(-1e-9 < value && value < 0.0);
        [1.0, -1.0].into_iter().find(|sign| vertices.iter().all(|at| is_on(*sign, at[axis])))
    };
    let touching = [0, 1, 2].map(|axis| side(axis, 0.0).unwrap_or(0.0));
    let clear = (0..3).find_map(|axis| {
        side(axis, 1e-6).map(|sign| [0, 1, 2].map(|each| if each == axis { sign } else { 0.0 }))
    });
    let is_polar = |at: &Vector| at[2].abs() > MAX_LATITUDE.to_radians().sin();
    let ahead = match clear {
        Some(axis) => axis,
        None if dot(touching, touching) >= 2.0 && !vertices.iter().any(is_polar) => {
            unit(sum(vertices.iter().copied()))?
        }
        None => return None,
    };
    let right =
        unit(cross(ahead, if ahead[2].abs() < 0.5 { [0.0, 0.0, 1.0] } else { [1.0, 0.0, 0.0] }))?;
    vertices.iter().all(|at| dot(ahead, *at) >= 1e-6).then(|| [ahead, right, cross(ahead, right)])
}

/// The gnomonic projection. `None` for what is out of sight.
fn project([ahead, right, up]: &[Vector; 3], place: Vector) -> Option<Coord> {
    let depth = dot(*ahead, place);
    (depth >= 1e-7).then(|| Coord { x: dot(*right, place) / depth, y: dot(*up, place) / depth })
}
