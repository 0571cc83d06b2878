//! The K closest pairs inside a region, after Liu, Liu and Xiao. See `docs/closest-pairs.md`.

mod best;
mod heap;
mod join;
mod join_first;
mod promise;
mod range_first;
mod sweep;
mod tray;

use super::walk::Sight;
use super::{Gauge, Table};
use crate::geometry::Rect;
use crate::tree::{Entry, Result, RowId};
use join::Join;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Method {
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
pub struct Region<'a> {
    /// Covers every key that is inside.
    pub window: &'a Rect,
    /// For the rows of the source and of the target.
    pub holds: [Holds<'a>; 2],
}

#[derive(Clone, Copy)]
pub struct Query<'a> {
    pub source: Table<'a>,
    /// `None` pairs the source with itself, each two different rows once.
    pub target: Option<Table<'a>>,
    /// For a target that is the source under another key: a row is not paired with itself.
    pub is_same_row: Option<&'a dyn Fn(RowId, RowId) -> bool>,
    pub gauge: Gauge<'a>,
    pub k: u64,
    pub region: Option<Region<'a>>,
    /// Inclusive.
    pub max_distance: f64,
    /// Whether every pair as close as the k-th is wanted.
    pub ties: bool,
    /// The host's cancel check, for trees packed in memory.
    pub pause: fn(),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Pair {
    pub item: RowId,
    pub neighbor: RowId,
    pub distance: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct Effort {
    /// The pairs of rows that no bound dismissed.
    pub candidates: u64,
}

impl Query<'_> {
    /// Gives `emit` the pairs, closest first.
    pub fn run(&self, method: Method, emit: &mut dyn FnMut(Pair)) -> Result<Effort> {
        if self.k == 0 || self.region.is_some_and(|region| region.window.is_empty()) {
            return Ok(Effort::default());
        }
        let sight = |side: usize, table| {
            Sight::new(table, self.region.map(|region| (region.window, region.holds[side])))
        };
        let (source, target) = (sight(0, self.source), self.target.map(|table| sight(1, table)));
        let join = Join::new(self, &source, target.as_ref(), method != Method::JoinFirst);
        match method {
            Method::Heap => heap::search(&join, emit)?,
            Method::JoinFirst => join_first::search(&join, emit)?,
            Method::RangeFirst => return range_first::search(&join, emit),
        }
        Ok(Effort { candidates: join.candidates.get() })
    }
}
