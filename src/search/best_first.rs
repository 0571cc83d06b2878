//! Incremental best-first search, after Hjaltason and Samet: one priority queue of nodes, bounds of
//! rows, and rows. A row is measured only when its bound reaches the front.
//!
//! The queue holds runs, not single entries. A run is the groups of a node or the entries of a group;
//! one kernel call ranks it, and only its best member is queued.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::rc::Rc;

use super::order::{Rank, SUSPECT};
use super::{Filter, Measure, Order};
use crate::geometry::kernels::{self, LANE_BITS, SPENT};
use crate::geometry::{Columns, Distance, Extent, KeyClass, LANES, Lanes, Mask, lanes_of};
use crate::tree::{Entry, Forest, Link, Node, NodeCopy, Result, Slot};

pub struct Hit {
    pub entry: Entry,
    /// `None` if the operator would raise an error for this row, or if distances are not wanted.
    pub distance: Option<Distance>,
}

/// Among equal ranks, what is nearest to being a result goes first, so that ties stream.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    /// A row with its exact rank.
    Measured,
    /// A group or child whose bound has been tightened.
    Tightened,
    /// The best remaining member of a run.
    Head,
    /// The roots of the class numbered by `lane`.
    Roots,
}

/// Rank, depth, stage, lane and run in one integer, so that the queue compares in one step.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Item(i128);

impl Item {
    #[inline]
    fn new(rank: Rank, height: u8, stage: Stage, lane: usize, run: usize) -> Reverse<Self> {
        let rest =
            u64::from(height) << 48 | (stage as u64) << 40 | (lane as u64) << 32 | run as u64;
        Reverse(Self(i128::from(rank) << 64 | i128::from(rest)))
    }

    fn rank(self) -> Rank {
        (self.0 >> 64) as Rank
    }

    fn height(self) -> u8 {
        (self.0 >> 48) as u8
    }

    fn stage(self) -> Stage {
        [Stage::Measured, Stage::Tightened, Stage::Head, Stage::Roots][(self.0 >> 40) as usize & 3]
    }

    fn lane(self) -> usize {
        (self.0 >> 32) as usize & LANE_BITS as usize
    }

    fn run(self) -> usize {
        self.0 as u32 as usize
    }
}

struct Run {
    tags: [i64; LANES],
    /// `None` while the run is free.
    copy: Option<Rc<NodeCopy>>,
    /// The group whose entries these are, or `None` for the node's groups.
    group: Option<usize>,
    /// The rank of what the run came from. No member comes earlier.
    floor: Rank,
    /// The items in the queue that refer to the run.
    items: u32,
}

impl Run {
    #[inline]
    fn copy(&self) -> &Rc<NodeCopy> {
        self.copy.as_ref().expect("a queued run has its node")
    }

    #[inline]
    fn head(&self, tag: i64, height: u8, index: usize) -> Reverse<Item> {
        let rank = (tag & !LANE_BITS).max(self.floor);
        Item::new(rank, height, Stage::Head, (tag & LANE_BITS) as usize, index)
    }
}

#[inline]
fn members(node: Node<'_>, group: Option<usize>) -> Columns<'_> {
    group.map_or_else(|| node.groups(), |group| node.entries(group))
}

/// The state of a search. Starting another reuses its memory.
#[derive(Default)]
pub struct BestFirst {
    queue: BinaryHeap<Reverse<Item>>,
    runs: Vec<Run>,
    /// The runs used since the start.
    used: usize,
    free: Vec<usize>,
    bounds: Lanes,
}

impl BestFirst {
    /// Begins a search. The same order and filter must be given to [`BestFirst::next`].
    #[inline]
    pub fn start(&mut self, order: &Order, filter: &Filter) {
        self.clear();
        for class in KeyClass::ALL.into_iter().filter(|class| filter.admits(*class)) {
            let rank =
                if order.ruler.may_suspect(class) { SUSPECT } else { order.first_rank(class) };
            self.queue.push(Item::new(rank, u8::MAX, Stage::Roots, class as usize, 0));
        }
    }

    #[inline]
    pub fn clear(&mut self) {
        self.queue.clear();
        self.free.clear();
        self.runs[..self.used].iter_mut().for_each(|run| run.copy = None);
        self.used = 0;
    }

    pub fn bytes(&self) -> usize {
        self.queue.capacity() * size_of::<Item>() + self.runs.capacity() * size_of::<Run>()
    }

    /// The next row in order. It may be invisible, unless `measure` was asked about it.
    pub fn next(
        &mut self,
        forest: &Forest,
        order: &Order,
        filter: &Filter,
        measure: &mut impl Measure,
    ) -> Result<Option<Hit>> {
        while let Some(item) = self.pop() {
            if item.stage() == Stage::Roots {
                for root in forest.roots(KeyClass::ALL[item.lane()]) {
                    self.open_node(forest, order, filter, root, item.rank())?;
                }
                continue;
            }
            let run = &self.runs[item.run()];
            let (copy, group) = (run.copy().clone(), run.group);
            let (node, lane) = (copy.node(), item.lane());
            let mut hit = None;
            match group {
                Some(group) if node.is_leaf() => {
                    let slot = Slot { group, lane };
                    if !forest.is_known_dead(node, slot) {
                        hit = self.settle(forest, order, measure, item, Entry { copy, slot })?;
                    }
                }
                _ if self.put_back_tightened(order, item, node, group) => {}
                Some(group) => {
                    self.open_node(
                        forest,
                        order,
                        filter,
                        node.child(Slot { group, lane }),
                        item.rank(),
                    )?;
                }
                None => self.add_run(order, filter, copy, Some(lane), item.rank()),
            }
            self.release(item.run());
            if hit.is_some() {
                return Ok(hit);
            }
        }
        Ok(None)
    }

    /// Takes the front of the queue. If that is the head of a run, the run's next member replaces it.
    #[inline]
    fn pop(&mut self) -> Option<Item> {
        let mut front = self.queue.peek_mut()?;
        let item = front.0;
        if item.stage() == Stage::Head {
            let run = &mut self.runs[item.run()];
            let next = kernels::next_tag(&run.tags, run.tags[item.lane()]);
            if next != SPENT {
                run.items += 1;
                *front = run.head(next, item.height(), item.run());
                return Some(item);
            }
        }
        std::collections::binary_heap::PeekMut::pop(front);
        Some(item)
    }

    #[inline]
    fn release(&mut self, index: usize) {
        let run = &mut self.runs[index];
        run.items -= 1;
        if run.items == 0 {
            run.copy = None;
            self.free.push(index);
        }
    }

    #[inline]
    fn is_next(&self, rank: Rank) -> bool {
        self.queue.peek().is_none_or(|front| rank <= front.0.rank())
    }

    fn put_back(&mut self, item: Item, rank: Rank, stage: Stage) {
        self.runs[item.run()].items += 1;
        self.queue.push(Item::new(rank, item.height(), stage, item.lane(), item.run()));
    }

    /// Decides on a row at the front: returns it, drops it, or queues it under its exact rank.
    #[inline]
    fn settle(
        &mut self,
        forest: &Forest,
        order: &Order,
        measure: &mut impl Measure,
        item: Item,
        entry: Entry,
    ) -> Result<Option<Hit>> {
        let (ruler, class) = (&order.ruler, entry.class());
        if item.stage() == Stage::Measured {
            return Ok(Some(Hit { entry, distance: Some(Distance::from_bits(item.rank().abs())) }));
        } else if item.rank() == SUSPECT {
            return Ok(Some(Hit { entry, distance: None }));
        }
        let mut distance = ruler.distance(class, &entry.spot());
        if distance.is_none() {
            forest.pause();
            forest.afford(self.bytes())?;
            if ruler.has_bounds(class) {
                if self.put_back_tightened(order, item, entry.node(), Some(entry.slot.group)) {
                    return Ok(None);
                }
                if !order.wants_distances && self.is_next(last_rank(order, &entry)) {
                    return Ok(Some(Hit { entry, distance: None }));
                }
            }
            distance = measure.distance(&entry);
        }
        match distance.map(|distance| order.rank(distance)) {
            Some(rank) if self.is_next(rank) => return Ok(Some(Hit { entry, distance })),
            Some(rank) => self.put_back(item, rank, Stage::Measured),
            None => {}
        }
        Ok(None)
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
        let (ruler, class) = (&order.ruler, node.link.class);
        if item.stage() != Stage::Head || item.rank() == SUSPECT || !ruler.has_bounds(class) {
            return false;
        }
        let bounds = members(node, group).spot(item.lane());
        let distance = if ruler.has_outline() && !order.farthest {
            Some(Distance::new(ruler.least_for(&bounds)))
        } else if bounds.is_point(node.shape.dimensions) {
            ruler.distance(class, &bounds)
        } else {
            None
        };
        match distance.map(|distance| order.rank(distance)) {
            Some(rank) if rank > item.rank() => self.put_back(item, rank, Stage::Tightened),
            _ => return false,
        }
        true
    }

    #[inline]
    fn open_node(
        &mut self,
        forest: &Forest,
        order: &Order,
        filter: &Filter,
        link: Link,
        floor: Rank,
    ) -> Result<()> {
        forest.open_all(link, |copy| {
            self.add_run(order, filter, copy, None, floor);
            forest.afford(self.bytes())
        })
    }

    fn add_run(
        &mut self,
        order: &Order,
        filter: &Filter,
        copy: Rc<NodeCopy>,
        group: Option<usize>,
        floor: Rank,
    ) {
        let node = copy.node();
        let (class, columns) = (node.link.class, members(node, group));
        let candidates = if group.is_some() { columns.all() } else { node.occupied() };
        let mask = filter.select(class, &columns, candidates);
        if mask == 0 {
            return;
        }
        let index = self.free.pop().unwrap_or_else(|| {
            if self.used == self.runs.len() {
                self.runs.push(Run { tags: [SPENT; LANES], copy: None, group, floor, items: 0 });
            }
            self.used += 1;
            self.used - 1
        });
        let run = &mut self.runs[index];
        let best =
            rank_members(order, class, &columns, mask, floor, &mut self.bounds, &mut run.tags);
        let height = 2 * node.level() + u8::from(group.is_none());
        (run.group, run.floor, run.items) = (group, floor, 1);
        self.queue.push(run.head(best, height, index));
        run.copy = Some(copy);
    }
}

/// Tags the members in `mask` with the earliest rank that each can have, and returns the best tag.
#[inline]
fn rank_members(
    order: &Order,
    class: KeyClass,
    columns: &Columns,
    mask: Mask,
    floor: Rank,
    bounds: &mut Lanes,
    tags: &mut [i64; LANES],
) -> i64 {
    let mut best = SPENT;
    let mut tag_as = |tags: &mut [i64; LANES], rank: Rank, lanes: Mask| {
        for lane in lanes_of(lanes) {
            tags[lane] = rank & !LANE_BITS | lane as i64;
            best = best.min(tags[lane]);
        }
    };
    let mut best_bound = SPENT;
    if !order.ruler.has_bounds(class) {
        tags.fill(SPENT);
        tag_as(tags, order.first_rank(class), mask);
    } else {
        if order.farthest {
            order.ruler.greatest(columns, bounds);
        } else {
            order.ruler.least(columns, bounds);
        }
        best_bound = kernels::tag(bounds, mask, order.farthest, tags);
    }
    if floor == SUSPECT {
        tag_as(tags, SUSPECT, order.ruler.suspects(class, columns) & mask);
    }
    best.min(best_bound)
}

/// The latest rank that a row's bounds allow it.
fn last_rank(order: &Order, entry: &Entry) -> Rank {
    let (ruler, bounds) = (&order.ruler, entry.spot());
    let last = if order.farthest { ruler.least_for(&bounds) } else { ruler.greatest_for(&bounds) };
    order.rank(Distance::new(last))
}
