//! Where SPH's pairs of rows wait to be measured.
//!
//! Most pairs that are among the best so far are beaten later, and an exact distance between shapes
//! is dear. So such a pair waits until no couple is nearer, and its greatest distance lowers T meanwhile.

use std::collections::BinaryHeap;

use super::Pair;
use super::best::{Best, Keeper};
use super::tree_join::{Couple, TreeJoin};
use crate::geometry::Extent;
use crate::search::walk::Queued;

pub struct PendingPairs<'a, K> {
    join: &'a TreeJoin<'a>,
    keeper: &'a mut K,
    /// The K best of the waiting pairs by their greatest distance. `None` if no pair is to wait.
    ceilings: Option<Best>,
    waiting: BinaryHeap<Queued<Couple>>,
    capacity: usize,
    /// No couple that is still to come is nearer.
    now: f64,
}

impl<'a, K: Keeper> PendingPairs<'a, K> {
    /// `k` is `None` for a keeper whose reach is final.
    pub fn new(join: &'a TreeJoin<'a>, keeper: &'a mut K, k: Option<u64>) -> Self {
        let wanted = k.map_or(0, |k| k.saturating_mul(32).saturating_add(1024));
        let affordable = join.query.source.forest.memory_limit() / 8 / size_of::<Queued<Couple>>();
        Self {
            join,
            keeper,
            ceilings: k
                .filter(|_| join.query.distances.shapes.is_some())
                .map(|k| Best::new(k, f64::INFINITY)),
            waiting: BinaryHeap::new(),
            capacity: wanted.min(affordable as u64) as usize,
            now: 0.0,
        }
    }

    #[inline]
    pub fn reach(&self) -> f64 {
        let ceiling = self.ceilings.as_ref().map_or(f64::INFINITY, |best| best.reach().next_up());
        self.keeper.reach().min(ceiling)
    }

    pub fn bytes(&self) -> usize {
        self.keeper.bytes()
            + self.ceilings.as_ref().map_or(0, Best::bytes)
            + self.waiting.capacity() * size_of::<Queued<Couple>>()
    }

    /// Takes two rows that count.
    #[inline]
    pub fn offer(&mut self, rows: Couple, least: f64) {
        let (query, [a, b]) = (self.join.query, &rows);
        let are_points = || rows.iter().all(|row| row.spot().is_point(query.distances.dimensions));
        let Some(ceilings) = self.ceilings.as_mut().filter(|_| least > self.now && !are_points())
        else {
            return self.measure(&rows, least);
        };
        let distance = query.distances.greatest(&a.spot(), &b.spot());
        if distance <= ceilings.reach() && !self.join.is_one_row(&rows) {
            ceilings.keep(Pair { item: a.row(), neighbor: b.row(), distance });
        }
        self.waiting.push(Queued { least, height: 0, item: rows });
        if self.waiting.len() > self.capacity {
            let reach = self.reach();
            self.waiting.retain(|rows| rows.least <= reach);
            self.measure_while(|pending, _| pending.waiting.len() > pending.capacity / 2);
        }
    }

    /// Measures the pairs whose turn has come, or all if the leaves that they keep grow too many.
    pub fn advance(&mut self, now: f64) {
        self.now = now;
        let limit = self.join.query.source.forest.memory_limit();
        self.measure_while(|pending, least| {
            least <= now || pending.join.copied_bytes() > limit / 2
        });
    }

    fn measure_while(&mut self, is_due: impl Fn(&Self, f64) -> bool) {
        while self.waiting.peek().is_some_and(|next| is_due(self, next.least))
            && let Some(next) = self.waiting.pop()
        {
            if next.least <= self.reach() && self.join.goes_on_after(0) {
                self.measure(&next.item, next.least);
            }
        }
    }

    #[inline]
    fn measure(&mut self, rows: &Couple, least: f64) {
        self.join.count_candidate();
        if let Some(pair) = self.join.measure(rows, least)
            && pair.distance <= self.keeper.reach()
        {
            self.keeper.keep(pair);
            self.join.answers.set(self.join.answers.get() + 1);
        }
    }
}
