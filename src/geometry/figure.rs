//! True distance and containment between planar shapes, which PostgreSQL has for only a few pairs.

use geo::{BoundingRect, CoordsIter, Distance as _, Euclidean, Intersects, MapCoords, Relate};
use geo_types::{Coord, Geometry, Line, LineString, Point, Polygon};

use super::Rect;

/// Everything within `radius` of `core`, whose coordinates are finite. Only a circle has a radius.
#[derive(Clone, Debug)]
pub struct Figure {
    pub core: Geometry,
    pub radius: f64,
}

impl From<Geometry> for Figure {
    fn from(core: Geometry) -> Self {
        Self { core, radius: 0.0 }
    }
}

impl Figure {
    pub fn circle(centre: [f64; 2], radius: f64) -> Self {
        Self { core: Point::from(centre).into(), radius }
    }

    pub fn rectangle(lo: [f64; 2], hi: [f64; 2]) -> Self {
        if lo[0] == hi[0] || lo[1] == hi[1] {
            return Self::chain([lo, hi]);
        }
        Geometry::Rect(geo_types::Rect::new(lo, hi)).into()
    }

    /// The segments from each vertex to the next. There must be a vertex.
    pub fn chain(vertices: impl IntoIterator<Item = [f64; 2]>) -> Self {
        let mut vertices = Vec::from_iter(vertices.into_iter().map(Coord::from));
        vertices.dedup();
        Self::from(match vertices[..] {
            [only] => Geometry::Point(only.into()),
            [start, end] => Line::new(start, end).into(),
            _ => LineString(vertices).into(),
        })
    }

    /// The ring through the vertices, and what it encloses.
    pub fn polygon(vertices: impl IntoIterator<Item = [f64; 2]>) -> Self {
        match Self::chain(vertices).core {
            Geometry::LineString(ring) => Geometry::Polygon(Polygon::new(ring, Vec::new())).into(),
            flat => flat.into(),
        }
    }

    pub fn bounds(&self) -> Rect {
        let Some(core) = self.core.bounding_rect() else { return Rect::empty(2) };
        Rect::planar(core.min().into(), core.max().into()).padded(self.radius)
    }

    /// The least distance between a point of one figure and a point of the other.
    pub fn distance(&self, other: &Self) -> f64 {
        let (apart, scale) = at_a_safe_scale(self, other, |a, b| Euclidean.distance(a, b));
        (apart / scale - (self.radius + other.radius)).max(0.0)
    }

    /// Whether no point of `inner` lies outside this circle, rectangle or polygon.
    pub fn covers(&self, inner: &Self) -> bool {
        match &self.core {
            Geometry::Point(centre) => inner
                .core
                .coords_iter()
                .all(|vertex| Euclidean.distance(centre.0, vertex) + inner.radius <= self.radius),
            Geometry::Rect(_) => self.bounds().covers(&inner.bounds()),
            Geometry::Polygon(area) if inner.radius > 0.0 => {
                let centre = Self::from(inner.core.clone());
                let border = Self::from(Geometry::from(area.exterior().clone()));
                self.covers(&centre) && border.distance(&centre) >= inner.radius
            }
            _ => inner.radius <= 0.0 && at_a_safe_scale(self, inner, covers).0,
        }
    }
}

fn covers(outer: &Geometry, inner: &Geometry) -> bool {
    match inner {
        Geometry::GeometryCollection(parts) => parts.iter().all(|part| covers(outer, part)),
        _ if !inner.coords_iter().all(|vertex| outer.intersects(&vertex)) => false,
        Geometry::Point(_) => true,
        // `outer` has no holes, so the ring decides. A ring may cross itself where an area may not.
        Geometry::Polygon(area) => outer.relate(area.exterior()).is_covers(),
        _ => outer.relate(inner).is_covers(),
    }
}

/// `geo` multiplies coordinates, which must neither overflow nor vanish. Scaling by a power of two
/// changes no digit. Returns the scale with the result.
fn at_a_safe_scale<T>(
    a: &Figure,
    b: &Figure,
    compute: impl Fn(&Geometry, &Geometry) -> T,
) -> (T, f64) {
    let vertices = a.core.coords_iter().chain(b.core.coords_iter());
    let magnitude = vertices.fold(0.0, |most: f64, at| most.max(at.x.abs()).max(at.y.abs()));
    if magnitude == 0.0 || (1e-50..1e50).contains(&magnitude) {
        return (compute(&a.core, &b.core), 1.0);
    }
    let scale = 2f64.powi((-magnitude.log2() as i32).clamp(-1000, 1000));
    let [a, b] = [a, b].map(|figure| figure.core.map_coords(|vertex| vertex * scale));
    (compute(&a, &b), scale)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn distances_are_between_the_nearest_points_at_every_scale() {
        for scale in [1e-200, 1.0, 1e200] {
            let at = |x: f64, y: f64| [x * scale, y * scale];
            let square = Figure::rectangle(at(0.0, 0.0), at(1.0, 1.0));
            let ring = [at(-2.0, -2.0), at(9.0, -2.0), at(-2.0, 9.0), at(-2.0, -2.0)];
            for (other, distance) in [
                (Figure::rectangle(at(4.0, 5.0), at(9.0, 9.0)), 5.0),
                (Figure::circle(at(4.0, 5.0), scale), 4.0),
                (Figure::chain([at(3.0, -9.0), at(3.0, 9.0)]), 2.0),
                (Figure::polygon([at(1.0, 4.0); 3]), 3.0),
                (Figure::chain(ring), 2.0),
                (Figure::polygon(ring), 0.0),
            ] {
                assert!((square.distance(&other) / scale - distance).abs() < 1e-12, "{other:?}");
                assert_eq!(square.distance(&other), other.distance(&square));
            }
        }
    }

    #[test]
    fn a_figure_covers_its_border_but_not_its_notch() {
        let notched = Figure::polygon([[0.0, 0.0], [8.0, 0.0], [8.0, 8.0], [4.0, 3.0], [0.0, 8.0]]);
        assert!(notched.covers(&notched));
        assert!(notched.covers(&Figure::rectangle([0.0, 0.0], [8.0, 3.0])));
        assert!(!notched.covers(&Figure::rectangle([1.0, 1.0], [7.0, 4.0])));
        assert!(notched.covers(&Figure::circle([4.0, 1.5], 1.5)));
        assert!(!notched.covers(&Figure::circle([4.0, 2.0], 1.5)));
        let disc = Figure::circle([0.0, 0.0], 5.0);
        assert!(disc.covers(&Figure::rectangle([-3.0, -4.0], [3.0, 4.0])));
        assert!(!disc.covers(&Figure::circle([3.0, 0.0], 2.5)));
    }
}
