//! JR: Hjaltason and Samet's incremental distance join, which knows neither K nor the region. Rows
//! outside the region are discarded as they come up, and the join stops past the region's diameter.

use std::collections::BinaryHeap;

use super::Pair;
use super::tree_join::{Couple, Piece, STEPS_PER_COUPLE, TreeJoin};
use crate::search::walk::{Branch, Queued};
use crate::tree::Result;

enum JoinItem {
    /// Those pieces of a couple that lie beyond a distance. The rest are queued already. Queueing
    /// all at once would take some thirty items for every row of the tables.
    Beyond(f64, Couple),
    Measured(Pair),
}

pub fn search(join: &TreeJoin, emit: &mut dyn FnMut(Pair)) -> Result<()> {
    let query = join.query;
    let diameter =
        query.region.map(|region| query.distances.greatest(region.window, region.window));
    let reach = diameter.unwrap_or(f64::INFINITY).min(query.max_distance);
    let mut pairs = DistanceJoin { join, reach, queue: BinaryHeap::new(), pieces: Vec::new() };
    join.roots(&mut |roots| pairs.enqueue(roots))?;

    let (mut found, mut limit) = (0, reach);
    while let Some(pair) = pairs.next(limit)? {
        emit(pair);
        join.answers.set(1);
        found += 1;
        if found == query.k {
            limit = if query.ties { pair.distance } else { -1.0 };
        }
    }
    Ok(())
}

struct DistanceJoin<'a> {
    join: &'a TreeJoin<'a>,
    reach: f64,
    queue: BinaryHeap<Queued<JoinItem>>,
    pieces: Vec<Piece>,
}

impl DistanceJoin<'_> {
    /// The next pair inside the region, unless it is beyond `limit`.
    fn next(&mut self, limit: f64) -> Result<Option<Pair>> {
        let join = self.join;
        while let Some(Queued { least, height, item }) =
            self.queue.pop().filter(|next| next.least <= limit)
            && join.goes_on_after(STEPS_PER_COUPLE)
        {
            self.afford()?;
            let (done, couple) = match item {
                JoinItem::Measured(pair) => return Ok(Some(pair)),
                JoinItem::Beyond(done, couple) => (done, couple),
            };
            if couple.iter().all(Branch::is_row) {
                join.count_candidate();
                match (!join.is_barren(&couple, true)?)
                    .then(|| join.measure(&couple, least))
                    .flatten()
                {
                    Some(pair) if pair.distance <= least => return Ok(Some(pair)),
                    Some(pair) => self.queue.push(Queued {
                        least: pair.distance,
                        height,
                        item: JoinItem::Measured(pair),
                    }),
                    None => {}
                }
            } else if !join.is_barren(&couple, false)? {
                self.expand(Queued { least, height, item: couple }, done)?;
            }
        }
        Ok(None)
    }

    fn expand(&mut self, queued: Queued<Couple>, done: f64) -> Result<()> {
        let (join, Queued { least: now, height, item: couple }) = (self.join, queued);
        let side = join.wider_side(&couple, Branch::ROW);
        if couple[side].is_link() {
            return join.open(&couple, [side == 0, side == 1], &mut |nodes| self.enqueue(nodes));
        }
        join.split(&couple, side, self.reach, &mut self.pieces);
        let mut next: Option<f64> = None;
        for piece in self.pieces.iter().filter(|piece| piece.least > done) {
            if piece.least <= now {
                self.queue.push(join.queued(piece.least, piece.of(&couple), JoinItem::whole));
            } else if next.is_none_or(|next| piece.least < next) {
                next = Some(piece.least);
            }
        }
        self.queue.extend(next.map(|least| Queued {
            least,
            height,
            item: JoinItem::Beyond(now, couple),
        }));
        Ok(())
    }

    fn enqueue(&mut self, couple: Couple) -> Result<()> {
        if let Some(least) = self.join.least(&couple).filter(|least| *least <= self.reach) {
            self.queue.push(self.join.queued(least, couple, JoinItem::whole));
        }
        self.afford()
    }

    fn afford(&self) -> Result<()> {
        self.join.afford(self.queue.capacity() * size_of::<Queued<JoinItem>>())
    }
}

impl JoinItem {
    fn whole(couple: Couple) -> Self {
        Self::Beyond(-1.0, couple)
    }
}
