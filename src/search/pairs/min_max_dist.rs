//! Rule 2 of SPH. For K = 1, C-MINMAXDIST promises a pair within some distance. Rows may be dead
//! and bounds slack, so couples beyond a promise are only set aside, to come back if it is broken.

use std::collections::BinaryHeap;

use super::tree_join::{Couple, TreeJoin};
use crate::geometry::Rect;
use crate::search::walk::Queued;

/// C-MINMAXDIST: over faces that lie wholly in the region, the least greatest distance of two.
pub fn c_min_max_dist(join: &TreeJoin, couple: &Couple) -> f64 {
    let query = join.query;
    // A face inside the region does not put a shape that touches it inside.
    if join.is_diagonal(couple) || query.region.is_some() && query.distances.shapes.is_some() {
        return f64::INFINITY;
    }
    let [sources, targets] = couple.each_ref().map(|branch| {
        let inside = |face: &Rect| query.region.is_none_or(|region| region.window.covers(face));
        Vec::from_iter(faces(branch.bounds()).filter(inside))
    });
    let distances =
        sources.iter().flat_map(|a| targets.iter().map(|b| query.distances.greatest(a, b)));
    distances.fold(f64::INFINITY, f64::min)
}

fn faces(bounds: Rect) -> impl Iterator<Item = Rect> {
    (0..2 * bounds.axes).map(move |index| {
        let (mut face, axis) = (bounds.clone(), index / 2);
        let end = [bounds.lo[axis], bounds.hi[axis]][index % 2];
        (face.lo[axis], face.hi[axis]) = (end, end);
        face
    })
}

/// The paper's MH.
pub struct Frontier {
    heap: BinaryHeap<Queued<Couple>>,
    promised: f64,
    set_aside: Vec<Queued<Couple>>,
}

impl Frontier {
    pub fn new() -> Self {
        Self { heap: BinaryHeap::new(), promised: f64::INFINITY, set_aside: Vec::new() }
    }

    pub fn promise(&mut self, distance: f64) {
        self.promised = self.promised.min(distance);
    }

    pub fn push(&mut self, couple: Queued<Couple>) {
        if couple.least > self.promised {
            self.set_aside.push(couple);
        } else {
            self.heap.push(couple);
        }
    }

    /// The nearest couple, if it is within the `reach` that real rows have given.
    pub fn pop(&mut self, reach: f64) -> Option<Queued<Couple>> {
        if reach > self.promised && self.heap.peek().is_none_or(|next| next.least > self.promised) {
            self.promised = f64::INFINITY;
            self.heap.extend(self.set_aside.drain(..).filter(|couple| couple.least <= reach));
        }
        self.heap.pop().filter(|next| next.least <= reach)
    }

    pub fn bytes(&self) -> usize {
        (self.heap.capacity() + self.set_aside.capacity()) * size_of::<Queued<Couple>>()
    }
}
