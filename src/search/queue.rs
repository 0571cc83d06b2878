//! The priority queue of a best-first search.
//!
//! It holds runs, not single entries. A run is the groups of a node or the entries of a group; one
//! kernel call ranks it, and only its best member is queued.

use std::cmp::Reverse;
use std::collections::binary_heap::{BinaryHeap, PeekMut};
use std::rc::Rc;

use super::order::Rank;
use crate::geometry::kernels::{self, LANE_BITS, SPENT};
use crate::geometry::{KeyClass, LANES};
use crate::tree::NodeCopy;

/// Among equal ranks, what is nearest to being a result goes first, so that ties stream.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Stage {
    /// A row with its exact rank.
    Measured,
    /// A row whose distance is known within a narrow margin.
    Estimated,
    /// A group or child whose bound has been tightened.
    Tightened,
    /// The best remaining member of a run.
    Head,
    /// The roots of the class numbered by `lane`.
    Roots,
}

/// Rank, depth, stage, lane and run in one integer, so that the queue compares in one step.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Item(i128);

impl Item {
    #[inline]
    fn new(rank: Rank, height: u8, stage: Stage, lane: usize, run: usize) -> Reverse<Self> {
        let rest =
            u64::from(height) << 48 | (stage as u64) << 40 | (lane as u64) << 32 | run as u64;
        Reverse(Self(i128::from(rank) << 64 | i128::from(rest)))
    }

    pub fn rank(self) -> Rank {
        (self.0 >> 64) as Rank
    }

    fn height(self) -> u8 {
        (self.0 >> 48) as u8
    }

    pub fn stage(self) -> Stage {
        match (self.0 >> 40) as u8 {
            0 => Stage::Measured,
            1 => Stage::Estimated,
            2 => Stage::Tightened,
            3 => Stage::Head,
            _ => Stage::Roots,
        }
    }

    pub fn lane(self) -> usize {
        (self.0 >> 32) as usize & LANE_BITS as usize
    }

    pub fn run(self) -> usize {
        self.0 as u32 as usize
    }
}

pub struct Run {
    pub tags: [i64; LANES],
    /// `None` while the run is free.
    pub copy: Option<Rc<NodeCopy>>,
    /// The group whose entries these are, or `None` for the node's groups.
    pub group: Option<usize>,
    /// Whether other runs stand for the groups that the copy lacks.
    pub is_superseded: bool,
    /// The rank of what the run came from. No member comes earlier.
    floor: Rank,
    /// The items in the queue that refer to the run.
    items: u32,
}

impl Run {
    #[inline]
    fn head(&self, tag: i64, height: u8, index: usize) -> Reverse<Item> {
        let rank = (tag & !LANE_BITS).max(self.floor);
        Item::new(rank, height, Stage::Head, (tag & LANE_BITS) as usize, index)
    }
}

#[derive(Default)]
pub struct Queue {
    items: BinaryHeap<Reverse<Item>>,
    pub runs: Vec<Run>,
    /// The runs used since the queue was cleared.
    used: usize,
    free: Vec<usize>,
}

impl Queue {
    /// Keeps the memory.
    #[inline]
    pub fn clear(&mut self) {
        self.items.clear();
        self.free.clear();
        self.runs[..self.used].iter_mut().for_each(|run| run.copy = None);
        self.used = 0;
    }

    #[inline]
    pub fn bytes(&self) -> usize {
        self.items.capacity() * size_of::<Item>() + self.runs.capacity() * size_of::<Run>()
    }

    #[inline]
    pub fn push_roots(&mut self, rank: Rank, class: KeyClass) {
        self.items.push(Item::new(rank, u8::MAX, Stage::Roots, class as usize, 0));
    }

    /// A run whose tags are to be filled in, before [`Queue::push_run`].
    #[inline]
    pub fn new_run(&mut self) -> usize {
        self.free.pop().unwrap_or_else(|| {
            if self.used == self.runs.len() {
                let tags = [SPENT; LANES];
                self.runs.push(Run {
                    tags,
                    copy: None,
                    group: None,
                    is_superseded: false,
                    floor: 0,
                    items: 0,
                });
            }
            self.used += 1;
            self.used - 1
        })
    }

    /// Queues a run whose least tag is `best`, unless it has no members.
    #[inline]
    pub fn push_run(
        &mut self,
        index: usize,
        best: i64,
        copy: Rc<NodeCopy>,
        group: Option<usize>,
        floor: Rank,
    ) {
        if best == SPENT {
            return self.free.push(index);
        }
        let height = 2 * copy.node().level() + u8::from(group.is_none());
        let run = &mut self.runs[index];
        (run.copy, run.group, run.is_superseded) = (Some(copy), group, false);
        (run.floor, run.items) = (floor, 1);
        self.items.push(run.head(best, height, index));
    }

    /// Takes the front of the queue. If that is the head of a run, the run's next member replaces it.
    #[inline]
    pub fn pop(&mut self) -> Option<Item> {
        let mut front = self.items.peek_mut()?;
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
        PeekMut::pop(front);
        Some(item)
    }

    /// Must follow each [`Queue::pop`] of an item that has a run.
    #[inline]
    pub fn release(&mut self, index: usize) {
        let run = &mut self.runs[index];
        run.items -= 1;
        if run.items == 0 {
            run.copy = None;
            self.free.push(index);
        }
    }

    #[inline]
    pub fn is_next(&self, rank: Rank) -> bool {
        self.items.peek().is_none_or(|front| rank <= front.0.rank())
    }

    pub fn put_back(&mut self, item: Item, rank: Rank, stage: Stage) {
        self.runs[item.run()].items += 1;
        self.items.push(Item::new(rank, item.height(), stage, item.lane(), item.run()));
    }
}
