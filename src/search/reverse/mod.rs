//! Group reverse k-nearest-neighbour search, after Song, Yu, Sun and Xu's FCINCH, on a sound
//! pruning rule. See `docs/maintainers/algorithms.md`.
//!
//! The sites are divided into clusters. For each, [`filter`] shrinks a search [`region`] around the
//! cluster's smallest enclosing circle, and [`refine`] puts the rows left in it through [`range_k`].

mod clusters;
mod filter;
mod range_k;
mod refine;
pub(super) mod region;
mod shapes;
mod sites;

use super::walk::{Branch, Pruner, VisibleRows};
use super::{JoinDistance, Patience, Progress, Table};
use crate::geometry::enclosing::Point;
use crate::tree::{Entry, Result, RowId};
use clusters::Clusters;
use refine::Refinement;
pub use shapes::for_each_shape;
use sites::SiteTree;

/// What a root, or a row that does not count, costs a walk, in kernel calls.
const STEPS_PER_BRANCH: u64 = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReverseMethod {
    /// A circle for each cluster of sites that has few rows between its members.
    Auto,
    /// One circle around all sites.
    Circle,
    /// One query for each site.
    Each,
}

/// The distance from a visible source row to the site with an index, if they have one.
pub type ToSite<'a> = &'a dyn Fn(&Entry, usize) -> Option<f64>;

/// Keys and sites are finite points, and on the sphere they are in range.
#[derive(Clone, Copy)]
pub struct ReverseQuery<'a> {
    pub source: Table<'a>,
    /// The competitors, if they are not the source's other rows.
    pub among: Option<Table<'a>>,
    /// From the source to the competitors.
    pub distances: JoinDistance<'a>,
    pub sites: &'a [Point],
    /// Needed if the join distance has a callback, and within the same tolerance.
    pub to_site: Option<ToSite<'a>>,
    pub k: u64,
    pub patience: Patience<'a>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct ReverseNeighbor {
    pub row: RowId,
    /// The index of the row's nearest site, the lowest on a tie.
    pub site: usize,
    pub distance: f64,
}

#[derive(Clone, Copy, Debug, Default)]
pub struct ReverseEffort {
    /// The sites, counting those at one place as one.
    pub places: u64,
    pub circles: u64,
    /// The entries that the filter left to be refined.
    pub candidates: u64,
    /// Whether patience ran out. Answers are then missing.
    pub is_abandoned: bool,
}

/// A table, with its roots read once for all the walks of a query.
struct RootedTable<'a> {
    visible: VisibleRows<'a>,
    roots: Vec<Branch>,
}

impl<'a> RootedTable<'a> {
    fn open(table: Table<'a>) -> Result<Self> {
        Ok(Self { visible: VisibleRows::new(table, None), roots: Branch::roots(table.forest)? })
    }
}

struct ReverseSearch<'a> {
    query: &'a ReverseQuery<'a>,
    source: &'a RootedTable<'a>,
    competitors: &'a RootedTable<'a>,
    pruner: Pruner<'a>,
    sites: SiteTree,
}

impl ReverseSearch<'_> {
    /// Checks for a cancel, and that the copies of both trees, the sites and `bytes` fit.
    fn afford(&self, bytes: usize) -> Result<()> {
        let forest = self.query.source.forest;
        forest.pause();
        let others = self.query.among.map_or(0, |among| among.forest.bytes());
        forest.afford(bytes + others + self.sites.bytes())
    }
}

impl ReverseQuery<'_> {
    /// Gives `emit` each answer once, in no particular order.
    pub fn run(
        &self,
        method: ReverseMethod,
        emit: &mut dyn FnMut(ReverseNeighbor),
    ) -> Result<ReverseEffort> {
        if self.k == 0 || self.sites.is_empty() {
            return Ok(ReverseEffort::default());
        }
        let (source, among) =
            (RootedTable::open(self.source)?, self.among.map(RootedTable::open).transpose()?);
        let search = ReverseSearch {
            query: self,
            source: &source,
            competitors: among.as_ref().unwrap_or(&source),
            pruner: Pruner::new(self.distances, false),
            sites: SiteTree::new(self)?,
        };
        let mut clusters = Clusters::new(&search, method);
        let mut refinement = Refinement::new(&search, emit)?;
        let places = search.sites.distinct.len() as u64;
        let mut effort = ReverseEffort { places, ..ReverseEffort::default() };
        let steps = STEPS_PER_BRANCH * search.competitors.roots.len() as u64;
        let descent = Progress { searches: 1, answers: 0, steps };
        let in_vain = Progress { steps: STEPS_PER_BRANCH, ..Progress::default() };
        while !effort.is_abandoned
            && let Some((circle, members)) = clusters.next()?
        {
            effort.circles += 1;
            effort.is_abandoned = !(self.patience)(descent);
            refinement.begin(members);
            filter::candidates(&search, &circle, &mut |row| {
                effort.candidates += 1;
                if !effort.is_abandoned {
                    let progress = if refinement.examine(row)? { descent } else { in_vain };
                    effort.is_abandoned = !(self.patience)(progress);
                }
                Ok(())
            })?;
        }
        Ok(effort)
    }
}
