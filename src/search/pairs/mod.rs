//! The K closest pairs inside a region, after Liu, Liu and Xiao.
//! See `docs/maintainers/algorithms.md`.

mod best;
mod copies;
mod heap;
mod join_first;
mod min_max_dist;
mod pending;
mod range_first;
mod sweep;
mod tree_join;

use super::walk::VisibleRows;
use super::{JoinDistance, Patience, Repacked, SameRow, Table};
use crate::geometry::Rect;
use crate::tree::{Entry, Result, RowId};
use tree_join::TreeJoin;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PairMethod {
    /// SPH, the single-phase heap-based search.
    Heap,
    /// RJ: a range query on each table, then a join of the results.
    RangeFirst,
    /// JR: an incremental distance join, of whose pairs those outside the region are discarded.
    JoinFirst,
}

/// Whether a visible row lies inside a region.
pub type Holds<'a> = &'a dyn Fn(&Entry) -> bool;

/// The paper's CR.
#[derive(Clone, Copy)]
pub struct Constraint<'a> {
    /// Covers every key that is inside.
    pub window: &'a Rect,
    /// For the rows of the source and of the target.
    pub holds: [Holds<'a>; 2],
}

#[derive(Clone, Copy)]
pub struct PairQuery<'a> {
    pub source: Table<'a>,
    /// `None` pairs the source with itself, each two different rows once.
    pub target: Option<Table<'a>>,
    /// For each side whose entries are those of a repacking. With one table, both.
    pub repacked: [Option<&'a Repacked>; 2],
    /// For a target that shares rows with the source: a row is not paired with itself.
    pub is_same_row: Option<SameRow<'a>>,
    pub distances: JoinDistance<'a>,
    pub k: u64,
    pub region: Option<Constraint<'a>>,
    /// Inclusive.
    pub max_distance: f64,
    /// Whether every pair as close as the k-th is wanted.
    pub ties: bool,
    /// The host's cancel check, for trees packed in memory.
    pub pause: fn(),
    pub patience: Patience<'a>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pair {
    pub item: RowId,
    pub neighbor: RowId,
    pub distance: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct PairEffort {
    /// The pairs of rows that no bound dismissed.
    pub candidates: u64,
    /// Whether patience ran out. The pairs given so far then mean nothing.
    pub is_abandoned: bool,
}

impl PairQuery<'_> {
    /// Gives `emit` the pairs, closest first.
    pub fn run(&self, method: PairMethod, emit: &mut dyn FnMut(Pair)) -> Result<PairEffort> {
        if self.k == 0 || self.region.is_some_and(|region| region.window.is_empty()) {
            return Ok(PairEffort::default());
        } else if self.repacked.iter().any(Option::is_some) {
            return copies::search(self, method, emit);
        }
        let visible = |side: usize, table| {
            VisibleRows::new(table, self.region.map(|region| (region.window, region.holds[side])))
        };
        let (source, target) =
            (visible(0, self.source), self.target.map(|table| visible(1, table)));
        let join = TreeJoin::new(self, &source, target.as_ref(), method != PairMethod::JoinFirst);
        match method {
            PairMethod::Heap => heap::search(&join, emit)?,
            PairMethod::JoinFirst => join_first::search(&join, emit)?,
            PairMethod::RangeFirst => return range_first::search(&join, emit),
        }
        Ok(PairEffort { candidates: join.candidates.get(), is_abandoned: join.is_abandoned.get() })
    }
}
