//! SPH: branch and bound over a heap of node pairs, with the region applied on the way down.
//!
//! Rule 1 drops a couple whose C-MINMINDIST exceeds T, rule 2 is in [`super::min_max_dist`], and rule 3
//! visits couples in order of C-MINMINDIST.

use super::Pair;
use super::best::{Best, Keeper, Ties};
use super::min_max_dist::{Frontier, c_min_max_dist};
use super::pending::PendingPairs;
use super::sweep::Sweep;
use super::tree_join::{Couple, Piece, STEPS_PER_COUPLE, TreeJoin};
use crate::search::walk::Branch;
use crate::tree::Result;

pub fn search(join: &TreeJoin, emit: &mut dyn FnMut(Pair)) -> Result<()> {
    let query = join.query;
    let mut best = Best::new(query.k, query.max_distance);
    descend(join, &mut best, Some(query.k))?;
    let pairs = best.into_sorted();
    // Ties wait for a second descent: those of a k-th distance that is later beaten may be countless.
    let last = pairs.last().filter(|_| query.ties && pairs.len() as u64 == query.k);
    let tied = last.map(|pair| pair.distance);
    for pair in pairs.into_iter().take_while(|pair| Some(pair.distance) != tied) {
        query.source.forest.pause();
        emit(pair);
    }
    tied.map_or(Ok(()), |distance| descend(join, &mut Ties { distance, emit }, None))
}

/// `k` is `None` if the keeper's reach is final.
fn descend(join: &TreeJoin, keeper: &mut impl Keeper, k: Option<u64>) -> Result<()> {
    let pending = &mut PendingPairs::new(join, keeper, k);
    let (mut frontier, mut sweep) = (Frontier::new(), Sweep::default());
    let mut pieces: Vec<Piece> = Vec::new();
    join.roots(&mut |couple| enqueue(join, &mut frontier, couple, pending))?;

    while let Some(next) = frontier.pop(pending.reach()) {
        if !join.goes_on_after(STEPS_PER_COUPLE) {
            return Ok(());
        }
        pending.advance(next.least);
        let (couple, held) = (&next.item, frontier.bytes());
        join.afford(held + pending.bytes())?;
        // Few couples overlap, but where rows are dead or outside the region, T may take in all the rest.
        if join.is_barren(couple, next.least > 0.0 || join.query.distances.shapes.is_some())? {
            continue;
        }
        if couple.iter().all(|branch| branch.height() <= Branch::LEAF_LINK) {
            join.open(couple, [true; 2], &mut |leaves| sweep.leaves(join, &leaves, pending, held))?;
            continue;
        }
        let side = join.wider_side(couple, Branch::LEAF_LINK);
        if couple[side].is_link() {
            let sides = [side == 0, side == 1];
            join.open(couple, sides, &mut |nodes| enqueue(join, &mut frontier, nodes, pending))?;
            continue;
        }
        join.split(couple, side, pending.reach(), &mut pieces);
        let nearest = pieces.iter().min_by(|a, b| a.least.total_cmp(&b.least));
        if let Some(piece) = nearest.filter(|_| k == Some(1)) {
            frontier.promise(c_min_max_dist(join, &piece.of(couple)));
        }
        for piece in &pieces {
            frontier.push(join.queued(piece.least, piece.of(couple), |couple| couple));
        }
    }
    pending.advance(f64::INFINITY);
    Ok(())
}

fn enqueue(
    join: &TreeJoin,
    frontier: &mut Frontier,
    couple: Couple,
    pending: &PendingPairs<impl Keeper>,
) -> Result<()> {
    if let Some(least) = join.least(&couple).filter(|least| *least <= pending.reach()) {
        frontier.push(join.queued(least, couple, |couple| couple));
    }
    join.afford(frontier.bytes() + pending.bytes())
}
