//! A PostGIS shape taken apart into lines and polygons.

use geo::CoordsIter;
use geo_types::{Coord, Geometry};

use super::stored::{RunKind, Stored};

/// A point counts as a line. A polygon's shell is its first ring.
#[derive(Default)]
pub struct ShapeParts {
    pub lines: Vec<Vec<Coord>>,
    pub polygons: Vec<Vec<Vec<Coord>>>,
}

impl ShapeParts {
    /// Of what [`super::ewkb::parse`] gives.
    pub fn of(shape: &Geometry) -> Self {
        let mut parts = Self::default();
        let members = match shape {
            Geometry::GeometryCollection(members) => &members.0[..],
            _ => std::slice::from_ref(shape),
        };
        for member in members {
            match member {
                Geometry::Polygon(area) => {
                    let rings = [area.exterior()].into_iter().chain(area.interiors());
                    parts.polygons.push(rings.map(|ring| ring.0.clone()).collect());
                }
                _ => parts.lines.push(member.coords_iter().collect()),
            }
        }
        parts
    }

    /// Of a value with trusted bounds. `None` if it has curves.
    pub fn of_stored(shape: Stored) -> Option<Self> {
        let mut parts = Self::default();
        shape.for_each_run(|run| {
            let vertices = Vec::from_iter(run.iter().map(Coord::from));
            match (run.kind, parts.polygons.last_mut()) {
                (RunKind::Hole, Some(rings)) => rings.push(vertices),
                (RunKind::Hole | RunKind::Shell, _) => parts.polygons.push(vec![vertices]),
                _ => parts.lines.push(vertices),
            }
        })?;
        Some(parts)
    }
}
