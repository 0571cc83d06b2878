//! One source row's search in a k-nearest-neighbour join.
//!
//! Probes come in spatial order, so each finds its pages among the forest's copies and starts with a
//! radius taken from the probe before. That leaves a queue nothing to save: it is a plain descent,
//! nearest member first.

use std::rc::Rc;

use super::order::Rank;
use super::shortlist::Shortlist;
use super::{JoinDistance, Limit, Neighbor, Table};
use crate::geometry::kernels::{self, LANE_BITS, SPENT};
use crate::geometry::{Distance, Extent, KeyClass, LANES, Rect};
use crate::tree::{Entry, NodeCopy, Result, Slot};

/// Which target rows each source row is matched with.
#[derive(Clone, Copy, Debug)]
pub struct JoinRule {
    pub limit: Limit,
    pub max_distance: Distance,
}

pub(super) struct Prober {
    rule: JoinRule,
    nearest: Shortlist,
    origin: Rect,
    /// The distance of the last probe's k-th neighbour from `origin`.
    last_radius: Option<f64>,
    /// The target rows measured so far.
    pub candidates: u64,
}

/// What stays the same throughout one probe.
struct Probe<'a> {
    source: &'a Entry,
    target: Table<'a>,
    distances: &'a JoinDistance<'a>,
}

impl Prober {
    pub fn new(rule: JoinRule) -> Self {
        let nearest = Shortlist::new(rule.limit);
        Self { rule, nearest, origin: Rect::empty(0), last_radius: None, candidates: 0 }
    }

    /// The neighbours of `source`, nearest first.
    #[inline]
    pub fn probe(
        &mut self,
        source: &Entry,
        target: Table,
        distances: &JoinDistance,
    ) -> Result<impl Iterator<Item = Neighbor> + use<'_>> {
        let (probe, spot) = (Probe { source, target, distances }, source.spot());
        // By the triangle inequality the last probe's neighbours lie within this. It is only a
        // guess, as they may not count for this probe.
        let guess = self.last_radius.map_or(Distance::INFINITY, |radius| {
            Distance::new((radius + distances.greatest(&self.origin, &spot)) * (1.0 + 1e-12))
        });
        self.origin.axes = distances.dimensions;
        for axis in 0..distances.dimensions {
            (self.origin.lo[axis], self.origin.hi[axis]) = (spot.lo(axis), spot.hi(axis));
        }
        self.search_within(guess.min(self.rule.max_distance), &probe)?;
        if !self.nearest.is_full() && guess < self.rule.max_distance {
            self.search_within(self.rule.max_distance, &probe)?;
        }
        let is_full = self.nearest.is_full();
        let last = self.nearest.neighbors().next_back().filter(|_| is_full);
        self.last_radius = last.and_then(|neighbor| neighbor.distance.value());
        Ok(self.nearest.neighbors())
    }

    fn search_within(&mut self, radius: Distance, probe: &Probe) -> Result<()> {
        let forest = probe.target.forest;
        self.nearest.restart(radius.bits());
        for root in forest.roots(KeyClass::Finite) {
            forest.open_all(root, |copy| self.descend(&copy, None, probe))?;
        }
        Ok(())
    }

    /// Visits the groups of a node, or the entries of one group.
    fn descend(&mut self, copy: &Rc<NodeCopy>, group: Option<usize>, probe: &Probe) -> Result<()> {
        let (node, Probe { target, distances, .. }) = (copy.node(), probe);
        let (members, mask) = match group.map(|group| node.entries(group)) {
            Some(entries) => (entries, entries.all()),
            None => (node.groups(), node.occupied()),
        };
        let (mut bounds, mut tags) = ([0.0; LANES], [SPENT; LANES]);
        kernels::least(distances.metric, &self.origin, &members, &mut bounds);
        if let Some(shapes) = distances.shapes {
            bounds = bounds.map(|bound| shapes.tolerance.least(bound));
        }
        let mut tag = kernels::tag(&bounds, mask, false, &mut tags);
        while tag != SPENT && self.nearest.admits(tag & !LANE_BITS) {
            let lane = (tag & LANE_BITS) as usize;
            tag = kernels::next_tag(&tags, tag);
            let exact = || self.exact_rank(distances, &members.spot(lane));
            match group {
                Some(group) if node.is_leaf() => {
                    self.consider(copy, Slot { group, lane }, exact(), probe);
                }
                // Bounds allow for rounding, so they alone would never rule out more duplicates.
                _ if members.spot(lane).is_point(distances.dimensions)
                    && exact().is_some_and(|rank| !self.nearest.admits(rank)) => {}
                Some(group) => {
                    let child = node.child(Slot { group, lane });
                    target.forest.open_all(child, |copy| self.descend(&copy, None, probe))?;
                    target.forest.afford(self.nearest.bytes())?;
                }
                None => self.descend(copy, Some(lane), probe)?,
            }
        }
        Ok(())
    }

    #[inline]
    fn exact_rank(&self, distances: &JoinDistance, point: &impl Extent) -> Option<Rank> {
        let distance = || distances.metric.distance(distances.dimensions, &self.origin, point);
        distances.shapes.is_none().then(|| Distance::new(distance()).bits())
    }

    #[inline]
    fn consider(&mut self, leaf: &Rc<NodeCopy>, slot: Slot, exact: Option<Rank>, probe: &Probe) {
        let Probe { source, target, distances } = probe;
        let (row, entry) = (leaf.node().row(slot), || Entry { copy: leaf.clone(), slot });
        self.candidates += 1;
        if exact.is_some_and(|rank| !self.nearest.admits(rank))
            || target.forest.is_known_dead(leaf.node(), slot)
            || !(target.is_visible)(&entry())
        {
            return;
        }
        let measured = || {
            target.forest.pause();
            let distance = distances.distance(source, &entry())?;
            Some(Distance::new(distance).bits())
        };
        if let Some(rank) = exact.or_else(measured) {
            self.nearest.offer(rank, row);
        }
    }
}
