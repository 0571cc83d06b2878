//! Couples of branches, one from each tree, and how a couple is taken apart into smaller ones.

use std::cell::Cell;

use super::{Pair, PairQuery};
use crate::geometry::{Columns, Extent, Lanes, Mask, Rect, lanes_of};
use crate::search::Progress;
use crate::search::walk::{Branch, Pruner, Queued, VisibleRows};
use crate::tree::Result;

/// Stands for every pair of a row of the first and a row of the second. When a table is joined
/// with itself the two share no row, or else they are one branch.
pub type Couple = [Branch; 2];

/// What queueing a couple and taking it apart cost, in kernel calls.
pub const STEPS_PER_COUPLE: usize = 8;

/// A couple made of another's members: on each side a lane, or `None` for the branch itself.
#[derive(Clone, Copy)]
pub struct Piece {
    pub least: f64,
    pub lanes: [Option<u8>; 2],
}

impl Piece {
    #[inline]
    pub fn of(self, couple: &Couple) -> Couple {
        let side = |side: usize| match self.lanes[side] {
            Some(lane) => couple[side].member(lane.into()),
            None => couple[side].clone(),
        };
        [side(0), side(1)]
    }
}

pub struct TreeJoin<'a> {
    pub query: &'a PairQuery<'a>,
    pub visible: [&'a VisibleRows<'a>; 2],
    pub pruner: Pruner<'a>,
    /// Whether the region prunes nodes, and not just rows.
    is_constrained: bool,
    pub candidates: Cell<u64>,
    /// The pairs that were among the best when found, since patience was last asked.
    pub answers: Cell<u64>,
    pub is_abandoned: Cell<bool>,
}

impl<'a> TreeJoin<'a> {
    pub fn new(
        query: &'a PairQuery<'a>,
        source: &'a VisibleRows<'a>,
        target: Option<&'a VisibleRows<'a>>,
        is_constrained: bool,
    ) -> Self {
        Self {
            query,
            visible: [source, target.unwrap_or(source)],
            pruner: Pruner::new(query.distances, target.is_none()),
            is_constrained,
            candidates: Cell::new(0),
            answers: Cell::new(0),
            is_abandoned: Cell::new(false),
        }
    }

    /// Counts some steps, and says whether the search is still wanted.
    #[inline]
    pub fn goes_on_after(&self, steps: usize) -> bool {
        let progress = Progress { searches: 0, answers: self.answers.take(), steps: steps as u64 };
        self.is_abandoned.set(self.is_abandoned.get() || !(self.query.patience)(progress));
        !self.is_abandoned.get()
    }

    #[inline]
    pub fn is_diagonal(&self, [a, b]: &Couple) -> bool {
        self.query.target.is_none() && a == b
    }

    /// Checks for a cancel, and that the copies of both trees and a search's own `bytes` fit.
    #[inline]
    pub fn afford(&self, bytes: usize) -> Result<()> {
        let forest = self.query.source.forest;
        forest.pause();
        forest.afford(bytes + self.query.target.map_or(0, |target| target.forest.bytes()))
    }

    pub fn copied_bytes(&self) -> usize {
        self.query.source.forest.bytes()
            + self.query.target.map_or(0, |target| target.forest.bytes())
    }

    /// A branch's bounds, cut down to the region's window. They are empty if it lies outside.
    #[inline]
    pub fn bounds(&self, branch: &Branch) -> Rect {
        let mut bounds = branch.bounds();
        if let Some(region) = self.query.region.filter(|_| self.is_constrained) {
            for axis in 0..region.window.axes {
                bounds.lo[axis] = bounds.lo[axis].max(region.window.lo[axis]);
                bounds.hi[axis] = bounds.hi[axis].min(region.window.hi[axis]);
            }
        }
        bounds
    }

    #[inline]
    pub fn members<'b>(&self, side: usize, branch: &'b Branch) -> (Columns<'b>, Mask) {
        if self.is_constrained || branch.height() == Branch::ROWS {
            self.visible[side].members(branch)
        } else {
            branch.members()
        }
    }

    /// C-MINMINDIST. `None` if either branch lies outside the region.
    pub fn least(&self, couple: &Couple) -> Option<f64> {
        let [a, b] = couple.each_ref().map(|branch| self.bounds(branch));
        (!a.is_empty() && !b.is_empty()).then(|| self.query.distances.least(&a, &b))
    }

    /// Makes a couple ready for a queue, under its exact distance if it has but one.
    #[inline]
    pub fn queued<T>(
        &self,
        least: f64,
        couple: Couple,
        with: impl FnOnce(Couple) -> T,
    ) -> Queued<T> {
        let [a, b] = &couple;
        let least = self.pruner.exact(&self.bounds(a), &self.bounds(b)).unwrap_or(least);
        Queued { least, height: u16::from(a.height()) + u16::from(b.height()), item: with(couple) }
    }

    /// Shows `visit` each couple of roots.
    pub fn roots(&self, visit: &mut dyn FnMut(Couple) -> Result<()>) -> Result<()> {
        let sources = Branch::roots(self.query.source.forest)?;
        match self.query.target {
            Some(target) => self.cross(&sources, Some(&Branch::roots(target.forest)?), visit),
            None => self.cross(&sources, None, visit),
        }
    }

    /// Shows `visit` the couples that result from following the links on the chosen sides.
    pub fn open(
        &self,
        couple: &Couple,
        sides: [bool; 2],
        visit: &mut dyn FnMut(Couple) -> Result<()>,
    ) -> Result<()> {
        let open = |side: usize, visit: &mut dyn FnMut(&Branch) -> Result<()>| match sides[side] {
            true => couple[side].open(self.visible[side].forest(), visit),
            false => visit(&couple[side]),
        };
        if !self.is_diagonal(couple) {
            return open(0, &mut |a| open(1, &mut |b| visit([a.clone(), b.clone()])));
        }
        let mut nodes = Vec::new();
        couple[0].open(self.visible[0].forest(), |node| {
            nodes.push(node.clone());
            Ok(())
        })?;
        self.cross(&nodes, None, visit)
    }

    /// Without `targets`, couples the sources among themselves, and each with itself.
    fn cross(
        &self,
        sources: &[Branch],
        targets: Option<&[Branch]>,
        visit: &mut dyn FnMut(Couple) -> Result<()>,
    ) -> Result<()> {
        for (index, source) in sources.iter().enumerate() {
            let targets = targets.unwrap_or(&sources[index..]);
            if !self.goes_on_after(STEPS_PER_COUPLE * targets.len()) {
                break;
            }
            targets.iter().try_for_each(|target| visit([source.clone(), target.clone()]))?;
        }
        Ok(())
    }

    /// The side to take apart: the wider, of those higher than `floor`. So trees may differ in height.
    #[inline]
    pub fn wider_side(&self, couple: &Couple, floor: u8) -> usize {
        let [a, b] = couple.each_ref().map(|branch| {
            let bounds = self.bounds(branch);
            let girth: f64 = (0..bounds.axes).map(|axis| bounds.side(axis)).sum();
            (branch.height() > floor, girth, branch.height())
        });
        usize::from(b > a)
    }

    /// Replaces `pieces` with the members of one side that are within `reach` of the other side.
    pub fn split(&self, couple: &Couple, side: usize, reach: f64, pieces: &mut Vec<Piece>) {
        if self.is_diagonal(couple) {
            return self.split_both(couple, reach, pieces);
        }
        pieces.clear();
        let (other, mut least) = (self.bounds(&couple[1 - side]), Lanes::default());
        for lane in
            lanes_of(self.pruner.near(&other, self.members(side, &couple[side]), reach, &mut least))
        {
            let lanes = [0, 1].map(|each| (each == side).then_some(lane as u8));
            pieces.push(Piece { least: least[lane], lanes });
        }
    }

    /// Replaces `pieces` with the couples of members, one from each side, that are within `reach`.
    pub fn split_both(&self, couple: &Couple, reach: f64, pieces: &mut Vec<Piece>) {
        pieces.clear();
        let (sources, (targets, mask)) = (self.members(0, &couple[0]), self.members(1, &couple[1]));
        let mut least = Lanes::default();
        for source in
            lanes_of(self.pruner.near(&self.bounds(&couple[1]), sources, reach, &mut least))
        {
            let origin = Rect::of(&sources.0.spot(source), self.query.distances.dimensions);
            let partners = (targets, mask & self.partners(couple, source));
            for target in lanes_of(self.pruner.near(&origin, partners, reach, &mut least)) {
                let lanes = [Some(source as u8), Some(target as u8)];
                pieces.push(Piece { least: least[target], lanes });
            }
        }
    }

    /// The lanes to pair with `lane`, so that no pair comes twice and no row meets itself.
    #[inline]
    pub fn partners(&self, couple: &Couple, lane: usize) -> Mask {
        match (self.is_diagonal(couple), couple[0].height()) {
            (false, _) => Mask::MAX,
            (true, Branch::ROWS) => Mask::MAX << lane << 1,
            (true, _) => Mask::MAX << lane,
        }
    }

    /// Whether one side has no row that counts. Unless `is_thorough`, no row is fetched except
    /// from a mass of duplicates.
    pub fn is_barren(&self, couple: &Couple, is_thorough: bool) -> Result<bool> {
        for (branch, visible) in couple.iter().zip(self.visible) {
            let is_worth_asking = is_thorough
                || match branch.is_row() {
                    true => visible.refused(branch) >> branch.slot().lane & 1 != 0,
                    false => branch.bounds().is_point(self.query.distances.dimensions),
                };
            if is_worth_asking && visible.count(branch, 1)? == 0 {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// For a couple of rows that count, and a bound that [`Pruner::exact`] has had the chance to replace.
    #[inline]
    pub fn measure(&self, rows @ [a, b]: &Couple, least: f64) -> Option<Pair> {
        if self.is_one_row(rows) {
            return None;
        }
        let is_reversed = self.query.target.is_none()
            && self.pruner.compare(&a.spot(), &b.spot()).then(a.row().cmp(&b.row())).is_gt();
        let (a, b) = if is_reversed { (b, a) } else { (a, b) };
        let has_shapes = self.query.distances.shapes.is_some();
        let distance = if has_shapes {
            self.query.source.forest.pause();
            self.pruner.measure(a, b)?
        } else {
            least
        };
        Some(Pair { item: a.row(), neighbor: b.row(), distance })
    }

    #[inline]
    pub fn is_one_row(&self, [a, b]: &Couple) -> bool {
        self.query.is_same_row.is_some_and(|is_same| is_same(a.row(), b.row()))
    }

    #[inline]
    pub fn count_candidate(&self) {
        self.candidates.set(self.candidates.get() + 1);
    }
}
