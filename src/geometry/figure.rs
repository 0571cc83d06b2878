//! True distance and containment between planar shapes, which PostgreSQL has for only a few pairs.

use std::borrow::Cow;
use std::ops::ControlFlow;

use geo::line_intersection::{LineIntersection, line_intersection};
use geo::{CoordsIter, Distance as _, Euclidean, Intersects};
use geo_types::{Coord, Geometry, Line};

use super::Rect;
use super::chain::{Chain, Pause};

/// Everything within `radius` of a chain, or of the area inside it. Only a circle has a radius, and
/// only a rectangle may reach to infinity, and then only to cover others.
#[derive(Clone, Debug)]
pub struct Figure {
    chain: Chain,
    interior: Interior,
    radius: f64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Interior {
    None,
    Rectangle,
    Polygon,
}

impl Figure {
    pub fn circle(centre: [f64; 2], radius: f64) -> Self {
        Self { radius, ..Self::chain([centre]) }
    }

    pub fn rectangle(lo: [f64; 2], hi: [f64; 2]) -> Self {
        let border = Self::chain([lo, [hi[0], lo[1]], hi, [lo[0], hi[1]], lo]);
        Self { interior: Interior::Rectangle, ..border }
    }

    /// The segments from each vertex to the next. There must be a vertex.
    pub fn chain(vertices: impl IntoIterator<Item = [f64; 2]>) -> Self {
        let chain = Chain::new(vertices.into_iter().map(Coord::from).collect());
        Self { chain, interior: Interior::None, radius: 0.0 }
    }

    /// The ring through the vertices, and what it encloses.
    pub fn polygon(vertices: impl IntoIterator<Item = [f64; 2]>) -> Self {
        let mut vertices = vertices.into_iter().peekable();
        let first = vertices.peek().copied();
        Self { interior: Interior::Polygon, ..Self::chain(vertices.chain(first)) }
    }

    /// The points, lines and rings that a shape is made of.
    pub fn borders(shape: &Geometry) -> Vec<Self> {
        match shape {
            Geometry::GeometryCollection(parts) => parts.iter().flat_map(Self::borders).collect(),
            Geometry::Polygon(area) => {
                let rings = area.interiors().iter().chain([area.exterior()]);
                rings.flat_map(|ring| Self::borders(&ring.clone().into())).collect()
            }
            _ if shape.coords_count() == 0 => Vec::new(),
            _ => vec![Self::chain(shape.coords_iter().map(Into::into))],
        }
    }

    pub fn bounds(&self) -> Rect {
        let core = self.chain.bounds();
        Rect::planar(core.min().into(), core.max().into()).padded(self.radius)
    }

    /// The least distance between a point of one figure and a point of the other.
    pub fn distance(&self, other: &Self, pause: Pause) -> f64 {
        let ([a, b], scale) = at_a_safe_scale([&self.chain, &other.chain]);
        let holds = |figure: &Self, area: &Chain, other: &Chain| {
            figure.interior != Interior::None && area.surrounds(other.vertices()[0])
        };
        if holds(self, &a, &b) || holds(other, &b, &a) {
            return 0.0;
        }
        (a.distance(&b, pause) / scale - (self.radius + other.radius)).max(0.0)
    }

    /// Bounds on the distance from a point, for coordinates whose products do not overflow. Within
    /// `reach` they differ only where a ring winds around twice, which not everyone takes for its inside.
    /// With `wants_depth`, the upper one is negative inside, by the distance to the border.
    pub fn distance_from(&self, point: [f64; 2], reach: f64, wants_depth: bool) -> [f64; 2] {
        let turns = if self.interior == Interior::None {
            Some(0)
        } else {
            self.chain.winding(point.into())
        };
        let to_edge = |reach| self.chain.distance_from(point.into(), reach);
        if turns.is_none_or(|turns| turns % 2 != 0) {
            return [0.0, if wants_depth { -to_edge(f64::INFINITY)[0] } else { 0.0 }];
        }
        let [least, greatest] = to_edge(reach + self.radius).map(|distance| distance - self.radius);
        [if turns == Some(0) { least.max(0.0) } else { 0.0 }, greatest]
    }

    /// A polygon that has this one's edges within `margin` of a height, and otherwise only edges that
    /// keep clear of it. `None` unless that is likely to save work.
    pub fn corners_near_height(&self, y: f64, margin: f64) -> Option<Vec<[f64; 2]>> {
        (self.interior == Interior::Polygon && self.chain.is_detailed()).then_some(())?;
        let strip = geo_types::Rect::new((f64::MIN, y - margin), (f64::MAX, y + margin));
        // What is left out between two edges lies on one side, as does the shortcut between them.
        let mut corners: Vec<[f64; 2]> = Vec::new();
        let _: ControlFlow<()> = self.chain.near(strip, &mut |edge| {
            corners.extend([edge.start, edge.end].map(<[f64; 2]>::from));
            ControlFlow::Continue(())
        });
        corners.dedup();
        Some(corners)
    }

    /// The diagonal of its bounds.
    pub fn width(&self) -> f64 {
        let core = self.chain.bounds();
        core.width().hypot(core.height()) + 2.0 * self.radius
    }

    /// Whether it fills its bounds.
    pub fn is_rectangle(&self) -> bool {
        let is_upright = |edge: Line| edge.dx() == 0.0 || edge.dy() == 0.0;
        let corners = self.chain.vertices();
        self.interior != Interior::None && corners.len() == 5 && self.chain.edges().all(is_upright)
    }

    /// Whether no point of `inner` lies outside this circle, rectangle or polygon. None of those has
    /// a hole, so the border of `inner` decides.
    pub fn covers(&self, inner: &Self, pause: Pause) -> bool {
        match self.interior {
            Interior::None => inner.chain.vertices().iter().all(|vertex| {
                Euclidean.distance(self.chain.vertices()[0], *vertex) + inner.radius <= self.radius
            }),
            Interior::Rectangle => {
                let core = self.chain.bounds();
                Rect::planar(core.min().into(), core.max().into()).covers(&inner.bounds())
            }
            Interior::Polygon => {
                let ([ring, chain], scale) = at_a_safe_scale([&self.chain, &inner.chain]);
                ring.surrounds(chain.vertices()[0])
                    && chain.edges().all(|edge| stays_inside(&ring, edge, pause))
                    && (inner.radius <= 0.0 || ring.distance(&chain, pause) / scale >= inner.radius)
            }
        }
    }
}

/// Whether an edge that starts inside a ring, or on it, does not leave. It can only do so where they
/// meet, so between those places it is all inside, all outside, or along the ring.
fn stays_inside(ring: &Chain, edge: Line, pause: Pause) -> bool {
    pause();
    let along = |at: Coord| {
        let (step, way) = (at - edge.start, edge.delta());
        step.x * way.x + step.y * way.y
    };
    let (mut meetings, mut ends_on_the_ring) = (Vec::new(), false);
    let _: ControlFlow<()> = ring.along(edge, &mut |side| {
        ends_on_the_ring |= side.intersects(&edge.end);
        meetings.extend(line_intersection(edge, side).map(|meeting| match meeting {
            LineIntersection::SinglePoint { intersection: at, .. } => [at, at],
            LineIntersection::Collinear { intersection: Line { start, end } } => {
                if along(start) <= along(end) { [start, end] } else { [end, start] }
            }
        }));
        ControlFlow::Continue(())
    });
    if meetings.is_empty() {
        return true;
    }
    meetings.sort_unstable_by(|a, b| along(a[0]).total_cmp(&along(b[0])));
    let mut reached = edge.start;
    for [from, to] in meetings.into_iter().chain([[edge.end; 2]]) {
        pause();
        if along(from) > along(reached) && !ring.surrounds((reached + from) * 0.5) {
            return false;
        }
        reached = if along(to) > along(reached) { to } else { reached };
    }
    ends_on_the_ring || ring.surrounds(edge.end)
}

/// Products of coordinates must neither overflow nor vanish. Scaling by a power of two changes no
/// digit. Returns the scale with the result.
fn at_a_safe_scale(chains: [&Chain; 2]) -> ([Cow<'_, Chain>; 2], f64) {
    let corners = chains.iter().flat_map(|chain| [chain.bounds().min(), chain.bounds().max()]);
    let magnitude = corners.fold(0.0, |most: f64, at| most.max(at.x.abs()).max(at.y.abs()));
    if magnitude == 0.0 || (1e-50..1e50).contains(&magnitude) {
        return (chains.map(Cow::Borrowed), 1.0);
    }
    let scale = 2f64.powi((-magnitude.log2() as i32).clamp(-1000, 1000));
    let scaled = |chain: &Chain| chain.vertices().iter().map(|vertex| *vertex * scale).collect();
    (chains.map(|chain| Cow::Owned(Chain::new(scaled(chain)))), scale)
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
                assert!(
                    (square.distance(&other, || ()) / scale - distance).abs() < 1e-12,
                    "{other:?}"
                );
                assert_eq!(square.distance(&other, || ()), other.distance(&square, || ()));
            }
        }
    }

    #[test]
    fn a_figure_covers_its_border_but_not_its_notch() {
        let notched = Figure::polygon([[0.0, 0.0], [8.0, 0.0], [8.0, 8.0], [4.0, 3.0], [0.0, 8.0]]);
        assert!(notched.covers(&notched, || ()));
        assert!(notched.covers(&Figure::rectangle([0.0, 0.0], [8.0, 3.0]), || ()));
        assert!(!notched.covers(&Figure::rectangle([1.0, 1.0], [7.0, 4.0]), || ()));
        assert!(notched.covers(&Figure::circle([4.0, 1.5], 1.5), || ()));
        assert!(!notched.covers(&Figure::circle([4.0, 2.0], 1.5), || ()));
        let disc = Figure::circle([0.0, 0.0], 5.0);
        assert!(disc.covers(&Figure::rectangle([-3.0, -4.0], [3.0, 4.0]), || ()));
        assert!(!disc.covers(&Figure::circle([3.0, 0.0], 2.5), || ()));
    }

    /// Corners on a small grid, so that shapes often touch, and sorted by angle, so that none crosses itself.
    fn star(random: &mut fastrand::Rng, centre: [f64; 2], reach: i32) -> Vec<[f64; 2]> {
        let mut step = || f64::from(random.i32(-reach..=reach));
        let axes = [[1.0, 0.0], [0.0, 1.0], [-1.0, 0.0], [0.0, -1.0]];
        let mut steps = Vec::from_iter((0..20).map(|_| [step(), step()]).chain(axes));
        steps.retain(|step| *step != [0.0; 2]);
        steps.sort_by(|a, b| a[1].atan2(a[0]).total_cmp(&b[1].atan2(b[0])));
        steps.dedup_by(|a, b| a[0] * b[1] == a[1] * b[0]);
        steps.iter().map(|[x, y]| [centre[0] + x, centre[1] + y]).collect()
    }

    #[test]
    fn the_hierarchy_changes_no_answer() {
        use geo::Relate;
        let (mut random, mut covered) = (fastrand::Rng::with_seed(7), 0);
        for _ in 0..1500 {
            let centre = [random.i32(-9..9).into(), random.i32(-9..9).into()];
            let rings = [star(&mut random, [0.0; 2], 12), star(&mut random, centre, 1)];
            let [a, b] = rings.clone().map(|ring| geo_types::Polygon::new(ring.into(), vec![]));
            let [outer, inner] = rings.map(Figure::polygon);
            assert_eq!(outer.distance(&inner, || ()), Euclidean.distance(&a, &b), "{a:?} {b:?}");
            assert_eq!(outer.covers(&inner, || ()), a.relate(&b).is_covers(), "{a:?} {b:?}");
            assert!(outer.covers(&outer, || ()));
            covered += usize::from(outer.covers(&inner, || ()));
        }
        assert!((100..1400).contains(&covered));
    }

    /// Every other corner sticks out by `spike`.
    fn ring(corners: u32, centre: f64, radius: f64, spike: f64) -> Vec<[f64; 2]> {
        let corner = |at: u32| {
            let angle = std::f64::consts::TAU * f64::from(at) / f64::from(corners);
            let reach = radius + spike * f64::from(at % 2);
            [centre + reach * angle.cos(), centre + reach * angle.sin()]
        };
        (0..corners).map(corner).collect()
    }

    /// Long teeth that point north-east.
    fn comb(corners: u32, lift: f64) -> Figure {
        let corner = |at: u32| [f64::from(at) / f64::from(corners), f64::from(at % 2) + lift];
        Figure::chain((0..corners).map(corner).map(|[x, y]| [x + y, y]))
    }

    #[test]
    fn slanted_boxes_change_no_answer() {
        use geo::Relate;
        let (mut random, mut covered) = (fastrand::Rng::with_seed(8), 0);
        for _ in 0..150 {
            let (spike, centre) =
                ([0.0, 0.3, 2.0][random.usize(..3)], [0.0, 1e6][random.usize(..2)]);
            let rings = [1.0, 0.6 + random.f64() * 0.5].map(|radius| {
                ring([70, 140][random.usize(..2)], centre + random.f64() * 1e-3, radius, spike)
            });
            let [a, b] = rings.clone().map(|ring| geo_types::Polygon::new(ring.into(), vec![]));
            let [outer, inner] = rings.map(Figure::polygon);
            let pairs = outer.chain.edges().flat_map(|a| inner.chain.edges().map(move |b| (a, b)));
            let least = pairs.map(|(a, b)| Euclidean.distance(&a, &b)).fold(f64::MAX, f64::min);
            assert_eq!(outer.chain.distance(&inner.chain, || ()), least, "{a:?} {b:?}");
            assert_eq!(outer.covers(&inner, || ()), a.relate(&b).is_covers(), "{a:?} {b:?}");
            covered += usize::from(outer.covers(&inner, || ()));
        }
        assert!((20..130).contains(&covered), "{covered}");
    }

    #[test]
    fn ten_times_the_corners_take_about_ten_times_the_steps() {
        use super::super::chain::STEPS;
        let steps = |corners: u32| {
            let area = |radius, spike| Figure::polygon(ring(corners, 0.0, radius, spike));
            let line = |radius, spike| Figure::chain(ring(corners, 0.0, radius, spike));
            let apart = |a: Figure, b: Figure| (a.distance(&b, || ()) > 0.0, STEPS.take());
            let covers = |a: Figure, b: Figure| (a.covers(&b, || ()), STEPS.take());
            [
                apart(area(1.0, 0.0), Figure::polygon(ring(corners, 1.6, 1.0, 0.0))),
                apart(line(1.0, 0.0), line(1.2, 0.0)),
                apart(line(1.0, 1.0), line(1.1, 1.0)),
                apart(comb(corners, 0.0), comb(corners, 0.1)),
                covers(area(1.2, 0.0), area(1.0, 0.0)),
                covers(area(1.1, 1.0), area(1.0, 1.0)),
                covers(area(1.0, 1.0), area(1.0, 1.0)),
            ]
        };
        for (case, (few, many)) in steps(3_000).into_iter().zip(steps(30_000)).enumerate() {
            assert!(few.0 && many.0, "case {case}");
            assert!(many.1 <= 15 * few.1 && many.1 < 150_000, "case {case}: {few:?}, {many:?}");
        }
    }

    #[test]
    fn detailed_shapes_pause_between_their_steps() {
        thread_local!(static PAUSES: std::cell::Cell<usize> = const { std::cell::Cell::new(0) });
        let disc = |centre, radius| Figure::polygon(ring(3_000, centre, radius, 0.0));
        let pause = || PAUSES.set(PAUSES.get() + 1);
        let distance = disc(0.0, 1.0).distance(&disc(1.6, 1.0), pause);
        assert!((distance - (1.6 * 2f64.sqrt() - 2.0)).abs() < 1e-5);
        assert!(PAUSES.take() > 0);
        assert!(disc(0.0, 1.2).covers(&disc(0.0, 1.0), pause));
        assert_eq!(PAUSES.take(), 3_000);
    }

    #[test]
    fn few_corners_decide_which_points_of_a_height_are_inside() {
        let mut random = fastrand::Rng::with_seed(9);
        let disc = Figure::polygon(ring(30_000, 0.0, 1.0, 0.0));
        assert!(disc.corners_near_height(0.5, 1e-6).unwrap().len() < 40);
        let star = Figure::polygon(ring(500, 0.0, 1.0, 0.2));
        for _ in 0..500 {
            let point = Coord::from([(); 2].map(|()| random.f64() * 2.6 - 1.3));
            let corners = star.corners_near_height(point.y, 1e-6).unwrap();
            let is_inside = !corners.is_empty() && Figure::polygon(corners).chain.surrounds(point);
            assert_eq!(is_inside, star.chain.surrounds(point), "{point:?}");
        }
    }
}
