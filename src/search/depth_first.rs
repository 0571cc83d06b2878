//! Depth-first branch and bound, after Roussopoulos, Kelley and Vincent (1995).
//!
//! The paper prunes in three ways:
//!
//! 1. a branch whose MINDIST is beyond another's MINMAXDIST;
//! 2. an object whose distance is beyond a branch's MINMAXDIST;
//! 3. a branch whose MINDIST is beyond the k-th best object.
//!
//! MINMAXDIST promises an object on each face of a rectangle. Here that object may be dead, hidden
//! or unwanted, and a rectangle may be slack. So the first two strategies only set things aside,
//! and the search goes back to whatever the third, which rests on visible rows, has not ruled out.

use std::rc::Rc;

use super::order::Rank;
use super::shortlist::Shortlist;
use super::{Filter, Limit, Neighbor, Order};
use crate::geometry::{Distance, Extent, KeyClass, LANES, lanes_of};
use crate::tree::{Entry, Forest, NodeCopy, Result, Slot};

/// What the active branch list is sorted by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BranchOrder {
    MinDist,
    MinMaxDist,
}

/// A child or a row. In a search for the farthest, both distances are the mirror images of the paper's.
struct ActiveBranch {
    entry: Entry,
    min_dist: Rank,
    min_max_dist: Rank,
}

pub struct DepthFirst<'a, M> {
    forest: &'a Forest,
    order: &'a Order,
    filter: &'a Filter,
    measure: &'a mut M,
    branch_order: BranchOrder,
    k: usize,
    nearest: Shortlist,
    /// MINMAXDIST promises k rows within this. `None` once promises are no longer believed.
    promise: Option<Rank>,
    set_aside: Vec<ActiveBranch>,
}

impl<'a, M: FnMut(&Entry) -> Option<Distance>> DepthFirst<'a, M> {
    /// The best rows with finite keys, in order. `measure` is asked about every row before it counts.
    pub fn search(
        forest: &'a Forest,
        order: &'a Order,
        filter: &'a Filter,
        limit: Limit,
        branch_order: BranchOrder,
        measure: &'a mut M,
    ) -> Result<Vec<Neighbor>> {
        let mut search = Self {
            forest,
            order,
            filter,
            measure,
            branch_order,
            k: limit.k,
            nearest: Shortlist::new(limit),
            promise: Some(Rank::MAX),
            set_aside: Vec::new(),
        };
        // The roots of all partitions share one list, as if they were one node.
        let mut branches = Vec::new();
        for root in forest.roots(KeyClass::Finite) {
            forest.open_all(root, |copy| search.list_branches(&copy, &mut branches))?;
        }
        search.descend(branches)?;

        search.promise = None;
        let set_aside = std::mem::take(&mut search.set_aside);
        search.descend(set_aside)?;
        search.afford(search.nearest.bytes())?;
        Ok(search.nearest.neighbors().collect())
    }

    /// Works through one active branch list.
    fn descend(&mut self, mut branches: Vec<ActiveBranch>) -> Result<()> {
        self.take_promise(&mut branches);
        match self.branch_order {
            BranchOrder::MinDist => branches.sort_by_key(|branch| branch.min_dist),
            BranchOrder::MinMaxDist => branches.sort_by_key(|branch| branch.min_max_dist),
        }
        for branch in branches {
            if !self.nearest.admits(branch.min_dist) {
                // Strategy 3.
            } else if self.promise.is_some_and(|promise| branch.min_dist > promise) {
                // Strategy 1 for a child, and 2 for a row, which is spared a visit to the table.
                self.set_aside.push(branch);
            } else {
                self.visit(&branch.entry)?;
            }
        }
        Ok(())
    }

    fn visit(&mut self, entry: &Entry) -> Result<()> {
        let forest = self.forest;
        if entry.node().is_leaf() {
            forest.pause();
            if let Some(distance) = (self.measure)(entry) {
                self.nearest.offer(self.order.rank(distance), entry.row());
            }
            return Ok(());
        }
        let mut branches = Vec::new();
        let child = entry.node().child(entry.slot);
        forest.open_all(child, |copy| self.list_branches(&copy, &mut branches))?;
        self.descend(branches)
    }

    /// Each branch promises a row of its own, so the k-th least MINMAXDIST promises k.
    fn take_promise(&mut self, branches: &mut [ActiveBranch]) {
        if let Some(promise) = &mut self.promise
            && (1..=branches.len()).contains(&self.k)
        {
            let kth = branches.select_nth_unstable_by_key(self.k - 1, |b| b.min_max_dist).1;
            *promise = kth.min_max_dist.min(*promise);
        }
    }

    fn list_branches(&self, copy: &Rc<NodeCopy>, branches: &mut Vec<ActiveBranch>) -> Result<()> {
        let (node, class, origin) = (copy.node(), KeyClass::Finite, &self.order.origin);
        let mut bounds = [0.0; LANES];
        for group in lanes_of(self.filter.select(class, &node.groups(), node.occupied())) {
            let entries = node.entries(group);
            match (origin.has_bounds(class), self.order.farthest) {
                (false, farthest) => bounds.fill(if farthest { f64::INFINITY } else { 0.0 }),
                (true, false) => origin.least(&entries, &mut bounds),
                (true, true) => origin.greatest(&entries, &mut bounds),
            }
            for lane in lanes_of(self.filter.select(class, &entries, entries.all())) {
                let (slot, bound) = (Slot { group, lane }, Distance::new(bounds[lane]));
                if self.nearest.admits(self.order.rank(bound))
                    && !(node.is_leaf() && self.forest.is_known_dead(node, slot))
                {
                    branches.push(self.branch(Entry { copy: copy.clone(), slot }, bound));
                }
            }
        }
        self.afford(branches.capacity() * size_of::<ActiveBranch>())
    }

    fn branch(&self, entry: Entry, bound: Distance) -> ActiveBranch {
        let is_point = entry.is_point(entry.node().shape.dimensions);
        let exact =
            is_point.then(|| self.order.origin.distance(KeyClass::Finite, &entry)).flatten();
        let min_dist = self.order.rank(exact.unwrap_or(bound));
        let min_max_dist = if exact.is_some() { min_dist } else { self.min_max_dist(&entry) };
        ActiveBranch { entry, min_dist, min_max_dist }
    }

    /// The least, over the rectangle's faces, of the greatest distance to that face.
    fn min_max_dist(&self, entry: &Entry) -> Rank {
        let Order { origin, farthest, .. } = self.order;
        if !origin.has_bounds(KeyClass::Finite) {
            return Rank::MAX;
        }
        let mut face = entry.spot().rect();
        let mut best = Rank::MAX;
        for axis in 0..entry.node().shape.dimensions {
            let (lo, hi) = (face.lo[axis], face.hi[axis]);
            for end in [lo, hi] {
                (face.lo[axis], face.hi[axis]) = (end, end);
                let worst =
                    if *farthest { origin.least_for(&face) } else { origin.greatest_for(&face) };
                best = best.min(self.order.rank(Distance::new(worst)));
            }
            (face.lo[axis], face.hi[axis]) = (lo, hi);
        }
        best
    }

    fn afford(&self, more_bytes: usize) -> Result<()> {
        let set_aside = self.set_aside.capacity() * size_of::<ActiveBranch>();
        self.forest.afford(self.nearest.bytes() + set_aside + more_bytes)
    }
}
