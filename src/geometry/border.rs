//! The distance from a point to the edges of a stored PostGIS shape, at a fraction of PostGIS's cost.

use super::origin::OPPOSITE_METRES;
use super::stored::{RunKind, Stored, Vertices};
use super::vector::{Vector, dot, edges, from_arc, rise, vector};
use super::{EARTH_RADIUS_METRES, Metric};

/// About six metres.
const SHORTEST_CHORD: f64 = 1e-6;
const MOST_PAIRS_OF_WORDS: usize = 4000;

/// It keeps its memory from one shape to the next.
#[derive(Default)]
pub struct BorderDistance {
    directions: Vec<Vector>,
}

impl BorderDistance {
    /// `None` for a shape with curves, or if the nearest edge is a hole's, which PostGIS may pass over.
    pub fn between(&mut self, metric: Metric, point: [f64; 2], shape: Stored) -> Option<f64> {
        let mut nearest = (f64::INFINITY, RunKind::Hole);
        shape.for_each_run(|run| {
            let distance = match metric {
                Metric::Sphere => self.on_the_globe(point, run),
                _ => in_the_plane(point, run),
            };
            if distance < nearest.0 {
                nearest = (distance, run.kind);
            }
        })?;
        (nearest.1 != RunKind::Hole).then_some(nearest.0)
    }

    /// Whether a corner of either shape on the globe may be opposite an edge of the other. It is assumed
    /// of shapes that are so detailed that PostGIS would be as quick.
    pub fn may_be_opposite(&mut self, a: Stored, b: Stored) -> bool {
        a.header().words * b.header().words > MOST_PAIRS_OF_WORDS
            || [(a, b), (b, a)].into_iter().any(|(corners, edges)| {
                let mut is_clear = true;
                let is_read = corners.for_each_run(|run| {
                    is_clear &= run.iter().all(|[longitude, latitude]| {
                        let distance =
                            self.between(Metric::Sphere, [longitude + 180.0, -latitude], edges);
                        distance.is_some_and(|it| it > OPPOSITE_METRES)
                    });
                });
                is_read.is_none() || !is_clear
            })
    }

    /// Chords are cheap, so they pick the few arcs that are worth measuring.
    fn on_the_globe(&mut self, point: [f64; 2], run: Vertices) -> f64 {
        let place = vector(point);
        self.directions.clear();
        self.directions.extend(run.iter().map(vector));
        let chords = edges(self.directions.iter().copied()).map(|arc| {
            let [start, end] = arc.map(|end| [0, 1, 2].map(|axis| end[axis] - place[axis]));
            let (squared, squared_length) = from_segment(start, end);
            (arc, squared.sqrt(), rise(squared_length) + 1e-14)
        });
        let reach = chords.clone().map(|(_, gap, rise)| gap + rise).fold(f64::INFINITY, f64::min);
        let near = chords.filter(|(_, gap, rise)| gap - rise <= reach);
        let angle = near.map(|(arc, ..)| from_arc(place, arc)).fold(f64::INFINITY, f64::min);
        angle * EARTH_RADIUS_METRES
    }
}

/// Whether a shape on the globe may have an edge that is too short for PostGIS to tell its direction.
pub fn has_edge_without_length(shape: Stored) -> bool {
    let mut has_one = false;
    let is_read = shape.for_each_run(|run| {
        let is_short =
            |[a, b]: [Vector; 2]| (0..3).all(|at| (a[at] - b[at]).abs() < SHORTEST_CHORD);
        let corners = run.iter().map(vector);
        has_one |= corners.clone().zip(corners.skip(1)).any(|(a, b)| is_short([a, b]));
    });
    has_one || is_read.is_none()
}

fn in_the_plane([x, y]: [f64; 2], run: Vertices) -> f64 {
    let offsets = run.iter().map(|vertex| [vertex[0] - x, vertex[1] - y, 0.0]);
    edges(offsets)
        .map(|[start, end]| from_segment(start, end).0)
        .fold(f64::INFINITY, f64::min)
        .sqrt()
}

/// The squares of a segment's distance from the zero vector, and of its length.
#[inline]
pub(super) fn from_segment(start: Vector, end: Vector) -> (f64, f64) {
    let step = [0, 1, 2].map(|axis| end[axis] - start[axis]);
    let (along, squared_length) = (-dot(start, step), dot(step, step));
    let nearest = match along {
        ..=0.0 => start,
        _ if along >= squared_length => end,
        _ => [0, 1, 2].map(|axis| start[axis] + step[axis] * (along / squared_length)),
    };
    (dot(nearest, nearest), squared_length)
}
