//! The close pairs of two leaves, without comparing every row with every other.
//!
//! A leaf's groups take the place of a plane sweep's sorting. Only groups within T of each other
//! meet, and in those each row looks only along its strip of width T.

use super::best::Keeper;
use super::pending::PendingPairs;
use super::tree_join::{Couple, Piece, TreeJoin};
use crate::geometry::{Extent, Lanes, Mask, Rect, lanes_of};
use crate::search::walk::Branch;
use crate::tree::Result;

#[derive(Default)]
pub struct Sweep {
    groups: Vec<Piece>,
    rows: Vec<Piece>,
}

impl Sweep {
    /// `held` is the memory that the caller occupies.
    pub fn leaves(
        &mut self,
        join: &TreeJoin,
        leaves: &Couple,
        pending: &mut PendingPairs<impl Keeper>,
        held: usize,
    ) -> Result<()> {
        join.split_both(leaves, pending.reach(), &mut self.groups);
        self.groups.sort_unstable_by(|a, b| a.least.total_cmp(&b.least));
        for piece in &self.groups {
            if piece.least > pending.reach() {
                break;
            }
            let groups = piece.of(leaves);
            let (involved, steps) = find_rows(join, &groups, pending.reach(), &mut self.rows);
            if !join.goes_on_after(steps) {
                break;
            }
            if !self.rows.is_empty() {
                keep_rows(join, &groups, involved, &mut self.rows, pending);
                join.afford(held + pending.bytes())?;
            }
        }
        Ok(())
    }
}

/// Replaces `rows` with the pairs that may be within `reach`, and returns the lanes that they involve
/// and the steps that it took.
fn find_rows(
    join: &TreeJoin,
    groups: &Couple,
    reach: f64,
    rows: &mut Vec<Piece>,
) -> ([Mask; 2], usize) {
    rows.clear();
    let (pruner, mut least, mut involved) = (&join.pruner, Lanes::default(), [0; 2]);
    // Few rows of the wider group come near the narrower.
    let outer = join.wider_side(groups, Branch::ROW);
    let inner = 1 - outer;
    let (inner_bounds, (outers, mask)) =
        (join.bounds(&groups[inner]), join.members(outer, &groups[outer]));
    let mut near = pruner.near(&inner_bounds, (outers, mask), reach, &mut least);
    if near == 0 {
        return (involved, 2);
    }
    near &= !join.visible[outer].refused(&groups[outer]);
    near = pruner.tighten((inner, &inner_bounds), (outers, near), reach, &mut least);
    let (inners, mask) = join.members(inner, &groups[inner]);
    let mask = mask & !join.visible[inner].refused(&groups[inner]);

    let mut origin = inner_bounds;
    for lane in lanes_of(near) {
        move_to(&mut origin, &outers.spot(lane));
        let close =
            pruner.near(&origin, (inners, mask & join.partners(groups, lane)), reach, &mut least);
        if close == 0 {
            continue;
        }
        for partner in
            lanes_of(pruner.tighten((outer, &origin), (inners, close), reach, &mut least))
        {
            let mut lanes = [Some(lane as u8); 2];
            lanes[inner] = Some(partner as u8);
            rows.push(Piece { least: least[partner], lanes });
            involved[outer] |= 1 << lane;
            involved[inner] |= 1 << partner;
        }
    }
    (involved, 4 + near.count_ones() as usize)
}

#[inline]
fn move_to(rect: &mut Rect, place: &impl Extent) {
    for axis in 0..rect.axes {
        (rect.lo[axis], rect.hi[axis]) = (place.lo(axis), place.hi(axis));
    }
}

fn keep_rows(
    join: &TreeJoin,
    groups: &Couple,
    involved: [Mask; 2],
    rows: &mut [Piece],
    pending: &mut PendingPairs<impl Keeper>,
) {
    let admitted =
        [0, 1].map(|side| join.visible[side].admitted(&groups[side], involved[side], u64::MAX));
    if join.query.distances.shapes.is_some() {
        // Exact distances are dear, so the likeliest pairs get the first chance to lower T.
        rows.sort_unstable_by(|a, b| a.least.total_cmp(&b.least));
    }
    for piece in rows {
        let is_admitted =
            |side: usize| piece.lanes[side].is_some_and(|lane| admitted[side] >> lane & 1 != 0);
        if piece.least <= pending.reach() && is_admitted(0) && is_admitted(1) {
            pending.offer(piece.of(groups), piece.least);
        }
    }
}
