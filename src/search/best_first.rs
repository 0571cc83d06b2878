//! Incremental best-first search, after Hjaltason and Samet: one priority queue of nodes, bounds of
//! rows, and rows. A row is measured only when its bound reaches the front.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::order::{Rank, SUSPECT};
use super::queue::{Item, Queue, Stage};
use super::{Filter, Order};
use crate::geometry::kernels::{self, LANE_BITS, SPENT};
use crate::geometry::{Columns, Distance, Extent, KeyClass, LANES, Lanes, Mask, Origin, lanes_of};
use crate::tree::{Entry, Forest, Link, Node, NodeCopy, Rest, Result, Slot};

pub struct Hit {
    pub entry: Entry,
    /// `None` if the operator would raise an error for this row, or if distances are not wanted.
    pub distance: Option<Distance>,
}

/// Finds the distances that bounds do not give.
pub trait Ruler {
    /// `None` for a row that is not visible or not wanted.
    fn measure(&mut self, entry: &Entry) -> Option<Distance>;

    /// Close bounds on the distance, if they come much cheaper than the distance itself.
    fn estimate(&mut self, _entry: &Entry) -> Option<[f64; 2]> {
        None
    }
}

impl<F: FnMut(&Entry) -> Option<Distance>> Ruler for F {
    fn measure(&mut self, entry: &Entry) -> Option<Distance> {
        self(entry)
    }
}

#[inline]
fn members(node: Node<'_>, group: Option<usize>) -> Columns<'_> {
    group.map_or_else(|| node.groups(), |group| node.entries(group))
}

/// The state of a search. Starting another reuses its memory.
#[derive(Default)]
pub struct BestFirst {
    queue: Queue,
    bounds: Lanes,
    /// The latest rank of each row that is queued by an estimate, by its run and lane.
    estimated: FxHashMap<(usize, usize), Rank>,
    hits: usize,
    /// How many hits the caller expects to take, or 0. It only steers how much of a leaf is copied.
    pub expected_hits: usize,
}

impl BestFirst {
    /// Begins a search. The same order and filter must be given to [`BestFirst::next`].
    #[inline]
    pub fn start(&mut self, order: &Order, filter: &Filter) {
        self.clear();
        for class in KeyClass::ALL.into_iter().filter(|class| filter.admits(*class)) {
            let rank =
                if order.origin.may_suspect(class) { SUSPECT } else { order.first_rank(class) };
            self.queue.push_roots(rank, class);
        }
    }

    /// Lets go of all nodes, and keeps its memory.
    #[inline]
    pub fn clear(&mut self) {
        self.queue.clear();
        self.estimated.clear();
        self.hits = 0;
    }

    pub fn bytes(&self) -> usize {
        self.queue.bytes() + self.estimated.capacity() * 32
    }

    /// [`BestFirst::next_by`] for a ruler that only measures.
    #[inline]
    pub fn next(
        &mut self,
        forest: &Forest,
        order: &Order,
        filter: &Filter,
        measure: &mut impl FnMut(&Entry) -> Option<Distance>,
    ) -> Result<Option<Hit>> {
        self.next_by(forest, order, filter, measure)
    }

    /// The next row in order. It may be invisible, unless the ruler has measured it.
    pub fn next_by(
        &mut self,
        forest: &Forest,
        order: &Order,
        filter: &Filter,
        ruler: &mut impl Ruler,
    ) -> Result<Option<Hit>> {
        while let Some(item) = self.queue.pop() {
            let (lane, floor) = (item.lane(), item.rank());
            if item.stage() == Stage::Roots {
                for root in forest.roots(KeyClass::ALL[lane]) {
                    self.open_node(forest, order, filter, root, floor)?;
                }
                continue;
            }
            let run = &self.queue.runs[item.run()];
            let (copy, group) = (run.copy.clone().expect("a queued run has its node"), run.group);
            let node = copy.node();
            let mut hit = None;
            match group.map(|group| Slot { group, lane }) {
                Some(slot) if node.is_leaf() => {
                    if !forest.is_known_dead(node, slot) {
                        hit = self.settle(forest, order, ruler, item, Entry { copy, slot })?;
                    }
                }
                _ if self.put_back_tightened(order, item, node, group) => {}
                Some(slot) => self.open_node(forest, order, filter, node.child(slot), floor)?,
                None if copy.has_group(lane) => {
                    self.add_run(order, filter, copy, Some(lane), floor)
                }
                None => self.open_missing_group(forest, order, filter, item, &copy)?,
            }
            self.queue.release(item.run());
            if hit.is_some() {
                self.hits += 1;
                return Ok(hit);
            }
        }
        Ok(None)
    }

    /// Decides on a row at the front: returns it, drops it, or queues it under its exact rank.
    #[inline]
    fn settle(
        &mut self,
        forest: &Forest,
        order: &Order,
        ruler: &mut impl Ruler,
        item: Item,
        entry: Entry,
    ) -> Result<Option<Hit>> {
        let (origin, class) = (&order.origin, entry.class());
        if item.stage() == Stage::Measured {
            return Ok(Some(Hit { entry, distance: Some(Distance::from_bits(item.rank().abs())) }));
        } else if item.rank() == SUSPECT {
            return Ok(Some(Hit { entry, distance: None }));
        }
        if !order.wants_distances && !order.farthest && origin.has_bounds(class) {
            let greatest = origin.greatest_given(&entry.spot(), f64::from_bits(item.rank() as u64));
            if greatest.is_some_and(|greatest| self.queue.is_next(Distance::new(greatest).bits())) {
                return Ok(Some(Hit { entry, distance: None }));
            }
        }
        let mut distance = origin.distance(class, &entry.spot());
        if distance.is_none() {
            forest.pause();
            forest.afford(self.bytes())?;
            if origin.has_bounds(class) {
                if self.put_back_tightened(order, item, entry.node(), Some(entry.slot.group)) {
                    return Ok(None);
                }
                if !order.wants_distances {
                    match self.is_surely_next(order, ruler, item, &entry) {
                        Some(true) => return Ok(Some(Hit { entry, distance: None })),
                        Some(false) => {}
                        None => return Ok(None),
                    }
                }
            }
            distance = ruler.measure(&entry);
        }
        match distance.map(|distance| order.rank(distance)) {
            Some(rank) if self.queue.is_next(rank) => return Ok(Some(Hit { entry, distance })),
            Some(rank) => {
                self.queue.put_back(item, rank, Stage::Measured);
                forest.pause();
                forest.afford(self.bytes())?;
            }
            None => {}
        }
        Ok(None)
    }

    /// Whether a row at the front comes next, whatever its distance. `None` if an estimate has put it back.
    fn is_surely_next(
        &mut self,
        order: &Order,
        ruler: &mut impl Ruler,
        item: Item,
        entry: &Entry,
    ) -> Option<bool> {
        let place = (item.run(), item.lane());
        if item.stage() == Stage::Estimated {
            return Some(
                self.estimated.remove(&place).is_some_and(|last| self.queue.is_next(last)),
            );
        } else if self.queue.is_next(last_rank(order, entry)) {
            return Some(true);
        }
        let Some(ends) = ruler.estimate(entry) else { return Some(false) };
        let [a, b] = ends.map(|end| order.rank(Distance::new(end)));
        if self.queue.is_next(a.max(b)) {
            return Some(true);
        }
        self.estimated.insert(place, a.max(b));
        self.queue.put_back(item, a.min(b).max(item.rank()), Stage::Estimated);
        None
    }

    /// Queues an item again if it has a better bound than the kernel's that puts it behind another.
    /// A node of duplicates gets their exact distance, or all such nodes would open before any row.
    #[inline]
    fn put_back_tightened(
        &mut self,
        order: &Order,
        item: Item,
        node: Node,
        group: Option<usize>,
    ) -> bool {
        let (origin, class) = (&order.origin, node.link.class);
        if item.stage() != Stage::Head || item.rank() == SUSPECT || !origin.has_bounds(class) {
            return false;
        }
        let bounds = members(node, group).spot(item.lane());
        let distance = if origin.may_be_odd_for(&bounds) {
            None
        } else if origin.has_outline(order.farthest) {
            let bound = if order.farthest { Origin::greatest_for } else { Origin::least_for };
            Some(Distance::new(bound(origin, &bounds)))
        } else if bounds.is_point(node.shape.dimensions) {
            origin.distance(class, &bounds)
        } else {
            None
        };
        match distance.map(|distance| order.rank(distance)) {
            Some(rank) if rank > item.rank() => self.queue.put_back(item, rank, Stage::Tightened),
            _ => return false,
        }
        true
    }

    /// How many of a leaf's groups the search will probably open, if that is only a few. Copying
    /// the others would cost a short search more than all its arithmetic.
    #[inline]
    fn groups_needed(&self) -> Option<usize> {
        match self.expected_hits {
            expected if self.hits >= expected => None,
            ..=2 => Some(2),
            3..=16 => Some(4),
            _ => None,
        }
    }

    /// Ranks a node's groups where the node lies, and queues them.
    #[inline]
    fn open_node(
        &mut self,
        forest: &Forest,
        order: &Order,
        filter: &Filter,
        link: Link,
        floor: Rank,
    ) -> Result<()> {
        let needed = self.groups_needed();
        let mut next = Some(link);
        while let Some(link) = next {
            let (index, mut best) = (self.queue.new_run(), SPENT);
            let (bounds, tags) = (&mut self.bounds, &mut self.queue.runs[index].tags);
            let copy = forest.open_groups(link, |node| {
                let groups = node.groups();
                let passing = filter.select(link.class, &groups, node.occupied());
                best = rank_members(order, link.class, (&groups, passing), floor, bounds, tags);
                let Some(needed) = needed.filter(|_| node.is_leaf()) else { return Mask::MAX };
                let in_order =
                    std::iter::successors(Some(best), |tag| Some(kernels::next_tag(tags, *tag)));
                let first = in_order.take(needed).take_while(|tag| *tag != SPENT);
                first.fold(0, |groups, tag| groups | 1 << (tag & LANE_BITS))
            })?;
            next = copy.node().sibling();
            self.queue.push_run(index, best, copy, None, floor);
        }
        forest.afford(self.bytes())
    }

    /// Goes back to a leaf for a group that was not copied.
    #[inline(never)]
    fn open_missing_group(
        &mut self,
        forest: &Forest,
        order: &Order,
        filter: &Filter,
        item: Item,
        part: &NodeCopy,
    ) -> Result<()> {
        let run = &mut self.queue.runs[item.run()];
        if run.is_superseded {
            return Ok(());
        }
        match forest.rest_of(part)? {
            Rest::InPlace(whole) => {
                run.copy = Some(whole.clone());
                self.add_run(order, filter, whole, Some(item.lane()), item.rank());
            }
            Rest::Moved(leaves) => {
                run.is_superseded = true;
                leaves
                    .into_iter()
                    .for_each(|leaf| self.add_run(order, filter, leaf, None, item.rank()));
            }
        }
        Ok(())
    }

    fn add_run(
        &mut self,
        order: &Order,
        filter: &Filter,
        copy: Rc<NodeCopy>,
        group: Option<usize>,
        floor: Rank,
    ) {
        let (node, index) = (copy.node(), self.queue.new_run());
        let (members, class, tags) =
            (members(node, group), node.link.class, &mut self.queue.runs[index].tags);
        let passing = match group {
            Some(group) => filter.select_entries(node, &members, copy.lanes(group)),
            None => filter.select(class, &members, node.occupied()),
        };
        let best = rank_members(order, class, (&members, passing), floor, &mut self.bounds, tags);
        self.queue.push_run(index, best, copy, group, floor);
    }
}

/// Tags the members in the mask with the earliest rank that each can have, and returns the best tag.
#[inline]
fn rank_members(
    order: &Order,
    class: KeyClass,
    (columns, mask): (&Columns, Mask),
    floor: Rank,
    bounds: &mut Lanes,
    tags: &mut [i64; LANES],
) -> i64 {
    if mask == 0 {
        return SPENT;
    }
    let mut best = SPENT;
    let mut tag_as = |tags: &mut [i64; LANES], rank: Rank, lanes: Mask| {
        for lane in lanes_of(lanes) {
            tags[lane] = rank & !LANE_BITS | lane as i64;
            best = best.min(tags[lane]);
        }
    };
    let mut best_bound = SPENT;
    if !order.origin.has_bounds(class) {
        tags.fill(SPENT);
        tag_as(tags, order.first_rank(class), mask);
    } else {
        if order.farthest {
            order.origin.greatest(columns, bounds);
        } else {
            order.origin.least(columns, bounds);
        }
        best_bound = kernels::tag(bounds, mask, order.farthest, tags);
        if order.nulls_first || order.farthest != order.is_negated {
            tag_as(tags, order.odd_ranks()[0], order.origin.may_be_odd(columns) & mask);
        }
    }
    if floor == SUSPECT {
        tag_as(tags, SUSPECT, order.origin.suspects(class, columns) & mask);
    }
    best.min(best_bound)
}

/// The latest rank that a row's bounds allow it.
fn last_rank(order: &Order, entry: &Entry) -> Rank {
    let (origin, bounds) = (&order.origin, entry.spot());
    let last =
        if order.farthest { origin.least_for(&bounds) } else { origin.greatest_for(&bounds) };
    let last = order.rank(Distance::new(last));
    if origin.may_be_odd_for(&bounds) { last.max(order.odd_ranks()[1]) } else { last }
}
