//! A line of edges, under a hierarchy of boxes that keeps a question from visiting most of them.

use std::cell::OnceCell;
use std::ops::{ControlFlow, Range};

use geo::kernels::{Kernel, Orientation, RobustKernel};
use geo::{BoundingRect, Distance as _, Euclidean, Intersects};
use geo_types::{Coord, Line, Rect};

use super::slanted::SlantedBox;

const LEAF_EDGES: usize = 8;
/// A chain of more edges is worth more care than upright boxes take.
const MANY_EDGES: usize = 64;

/// The host's cancel check.
pub type Pause = fn();

/// A lone vertex counts as an edge without length.
#[derive(Clone, Debug)]
pub struct Chain {
    vertices: Vec<Coord>,
    /// For each [`Stretch`].
    boxes: Vec<Rect>,
    /// The same, each made when it is first needed.
    slanted: OnceCell<Vec<OnceCell<SlantedBox>>>,
}

/// Consecutive edges, and the number of their bounds in a hierarchy. Number `n` has the children
/// `2 n + 1` and `2 n + 2`, with half of its edges each.
#[derive(Clone)]
pub struct Stretch {
    pub number: usize,
    pub edges: Range<usize>,
}

impl Stretch {
    pub fn whole(edges: usize) -> Self {
        Self { number: 0, edges: 0..edges }
    }

    pub fn halves(&self) -> Option<[Self; 2]> {
        let Self { number, edges } = self;
        let middle = edges.start + edges.len() / 2;
        let half = |child: usize, edges| Self { number: 2 * number + child, edges };
        (edges.len() > LEAF_EDGES)
            .then(|| [half(1, edges.start..middle), half(2, middle..edges.end)])
    }
}

impl Chain {
    /// There must be a vertex.
    pub fn new(mut vertices: Vec<Coord>) -> Self {
        vertices.dedup();
        if let [only] = vertices[..] {
            vertices.push(only);
        }
        let mut chain = Self { vertices, boxes: Vec::new(), slanted: OnceCell::new() };
        chain.enclose(chain.whole());
        chain
    }

    fn enclose(&mut self, stretch: Stretch) -> Rect {
        let first = self.vertices[stretch.edges.start];
        let widen = |all: Rect, at: Coord| {
            let (lo, hi) = (all.min(), all.max());
            Rect::new((lo.x.min(at.x), lo.y.min(at.y)), (hi.x.max(at.x), hi.y.max(at.y)))
        };
        let bounds = match stretch.halves().map(|halves| halves.map(|half| self.enclose(half))) {
            Some([a, b]) => widen(widen(a, b.min()), b.max()),
            None => {
                let vertices = self.vertices[stretch.edges.start..=stretch.edges.end].iter();
                vertices.copied().fold(Rect::new(first, first), widen)
            }
        };
        self.boxes.resize(self.boxes.len().max(stretch.number + 1), bounds);
        self.boxes[stretch.number] = bounds;
        bounds
    }

    fn whole(&self) -> Stretch {
        Stretch::whole(self.vertices.len() - 1)
    }

    fn slanted(&self, stretch: &Stretch) -> &SlantedBox {
        let all = self.slanted.get_or_init(|| vec![OnceCell::new(); self.boxes.len()]);
        let vertices = &self.vertices[stretch.edges.start..=stretch.edges.end];
        all[stretch.number].get_or_init(|| SlantedBox::around(vertices))
    }

    pub fn is_detailed(&self) -> bool {
        self.vertices.len() > MANY_EDGES
    }

    pub fn vertices(&self) -> &[Coord] {
        &self.vertices
    }

    pub fn bounds(&self) -> Rect {
        self.boxes[0]
    }

    pub fn edges(&self) -> impl Iterator<Item = Line> {
        self.edges_of(&self.whole())
    }

    fn edges_of<'a>(&'a self, stretch: &Stretch) -> impl Iterator<Item = Line> + use<'a> {
        let vertices = &self.vertices[stretch.edges.start..=stretch.edges.end];
        vertices.windows(2).map(|ends| Line::new(ends[0], ends[1]))
    }

    /// Shows `visit` the edges that may touch `window`, in order.
    pub fn near<B>(
        &self,
        window: Rect,
        visit: &mut impl FnMut(Line) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        self.among(self.whole(), &|stretch| self.boxes[stretch.number].intersects(&window), visit)
    }

    /// Shows `visit` the edges that may touch another.
    pub fn along<B>(
        &self,
        edge: Line,
        visit: &mut impl FnMut(Line) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        let (upright, slanted) =
            (edge.bounding_rect(), SlantedBox::around(&[edge.start, edge.end]));
        let may_touch = |stretch: &Stretch| {
            self.boxes[stretch.number].intersects(&upright)
                && !(self.is_detailed() && self.slanted(stretch).gap(&slanted) > 0.0)
        };
        self.among(self.whole(), &may_touch, visit)
    }

    fn among<B>(
        &self,
        stretch: Stretch,
        is_wanted: &impl Fn(&Stretch) -> bool,
        visit: &mut impl FnMut(Line) -> ControlFlow<B>,
    ) -> ControlFlow<B> {
        match stretch.halves() {
            _ if !is_wanted(&stretch) => ControlFlow::Continue(()),
            Some(halves) => {
                halves.into_iter().try_for_each(|half| self.among(half, is_wanted, visit))
            }
            None => {
                step();
                self.edges_of(&stretch).try_for_each(visit)
            }
        }
    }

    /// Whether a point is on this closed chain, or wound around by it.
    pub fn surrounds(&self, point: Coord) -> bool {
        self.winding(point) != Some(0)
    }

    /// How often this closed chain winds around a point. `None` for a point on it.
    pub fn winding(&self, point: Coord) -> Option<i32> {
        let (ray, mut turns) = (Rect::new(point, Coord { x: f64::INFINITY, ..point }), 0);
        let outcome = self.near(ray, &mut |edge| {
            let is_above = |end: Coord| end.y > point.y;
            match RobustKernel::orient2d(edge.start, edge.end, point) {
                Orientation::Collinear if edge.intersects(&point) => return ControlFlow::Break(()),
                _ if is_above(edge.start) == is_above(edge.end) => {}
                Orientation::CounterClockwise if is_above(edge.end) => turns += 1,
                Orientation::Clockwise if is_above(edge.start) => turns -= 1,
                _ => {}
            }
            ControlFlow::Continue(())
        });
        outcome.is_continue().then_some(turns)
    }

    /// Bounds on the distance from a point to an edge. Both are that distance, unless it is beyond `reach`.
    pub fn distance_from(&self, point: Coord, reach: f64) -> [f64; 2] {
        match gap(self.bounds(), Rect::new(point, point)) {
            gap if gap > reach => [gap, f64::INFINITY],
            _ => [self.nearest_in(self.whole(), point, f64::INFINITY); 2],
        }
    }

    fn nearest_in(&self, stretch: Stretch, point: Coord, least: f64) -> f64 {
        let Some(halves) = stretch.halves() else {
            let distances = self.edges_of(&stretch).map(|edge| Euclidean.distance(point, &edge));
            return distances.fold(least, f64::min);
        };
        let halves =
            halves.map(|half| (gap(self.boxes[half.number], Rect::new(point, point)), half));
        nearer_first(halves).into_iter().fold(least, |least, (gap, half)| {
            if gap < least { self.nearest_in(half, point, least) } else { least }
        })
    }

    /// The least distance between an edge of each.
    pub fn distance(&self, other: &Self, pause: Pause) -> f64 {
        let mut least = f64::INFINITY;
        self.approach(other, [self.whole(), other.whole()], &mut least, pause);
        least
    }

    fn approach(&self, other: &Self, [ours, theirs]: [Stretch; 2], least: &mut f64, pause: Pause) {
        let pairs = match (ours.halves(), theirs.halves()) {
            (Some(halves), _) if ours.edges.len() >= theirs.edges.len() => {
                halves.map(|half| [half, theirs.clone()])
            }
            (_, Some(halves)) => halves.map(|half| [ours.clone(), half]),
            _ => {
                pause();
                step();
                for a in self.edges_of(&ours) {
                    let distances = other.edges_of(&theirs).map(|b| Euclidean.distance(&a, &b));
                    *least = distances.fold(*least, f64::min);
                }
                return;
            }
        };
        let are_detailed = self.is_detailed() && other.is_detailed();
        let pairs = pairs.map(|[a, b]| {
            let mut gap = gap(self.boxes[a.number], other.boxes[b.number]);
            if are_detailed && gap < *least {
                gap = gap.max(self.slanted(&a).gap(other.slanted(&b)));
            }
            (gap, [a, b])
        });
        for (gap, pair) in nearer_first(pairs) {
            if gap < *least {
                self.approach(other, pair, least, pause);
            }
        }
    }
}

#[cfg(test)]
thread_local!(pub static STEPS: std::cell::Cell<usize> = const { std::cell::Cell::new(0) });

/// Lets tests count how often a few edges are gone through.
#[inline]
fn step() {
    #[cfg(test)]
    STEPS.set(STEPS.get() + 1);
}

pub fn nearer_first<T>([a, b]: [(f64, T); 2]) -> [(f64, T); 2] {
    if b.0 < a.0 { [b, a] } else { [a, b] }
}

fn gap(a: Rect, b: Rect) -> f64 {
    let (after, before) = (a.min() - b.max(), b.min() - a.max());
    after.x.max(before.x).max(0.0).hypot(after.y.max(before.y).max(0.0))
}
