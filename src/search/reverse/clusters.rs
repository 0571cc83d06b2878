//! Which sites share a circle. A circle saves a filter for each site but one, and costs a refinement
//! for each row in it. So what counts is not how far apart sites are, but how many rows lie between.

use std::ops::Range;

use super::sites::spread;
use super::{ReverseMethod, ReverseSearch, RootedTable};
use crate::geometry::enclosing::Circle;
use crate::geometry::{Extent, Lanes, Rect, lanes_of};
use crate::search::walk::Branch;
use crate::tree::Result;

/// One site's search costs as much as refining this many rows, and so many more for each unit of k.
const ROWS_PER_SEARCH: f64 = 16.0;
const ROWS_PER_K: f64 = 10.0;
/// One site's search region is as large as the part of space that holds this many competitors for each k.
const COMPETITORS_PER_K: f64 = 2.0;

pub struct Clusters<'a> {
    search: &'a ReverseSearch<'a>,
    method: ReverseMethod,
    sites: Vec<usize>,
    /// Stretches of `sites` that have not been searched.
    pending: Vec<Range<usize>>,
}

impl<'a> Clusters<'a> {
    pub fn new(search: &'a ReverseSearch<'a>, method: ReverseMethod) -> Self {
        let sites = search.sites.distinct.clone();
        let length = if method == ReverseMethod::Each { 1 } else { sites.len() };
        let pending = (0..sites.len()).step_by(length).map(|start| start..start + length).collect();
        Self { search, method, sites, pending }
    }

    /// The next circle, and the sites in it.
    pub fn next(&mut self) -> Result<Option<(Circle, &[usize])>> {
        let query = self.search.query;
        while let Some(stretch) = self.pending.pop() {
            self.search.afford(0)?;
            let points =
                Vec::from_iter(self.sites[stretch.clone()].iter().map(|site| query.sites[*site]));
            let circle =
                Circle::around(query.distances.metric, query.distances.dimensions, &points);
            if self.method != ReverseMethod::Auto
                || points.len() == 1
                || self.pays(&circle, points.len() as u64)?
            {
                return Ok(Some((circle, &self.sites[stretch])));
            }
            let middle = stretch.start + self.halve(stretch.clone());
            self.pending.extend([stretch.start..middle, middle..stretch.end]);
        }
        Ok(None)
    }

    /// Cuts across the middle of the longest side, which keeps tight groups whole.
    fn halve(&mut self, stretch: Range<usize>) -> usize {
        let (query, sites) = (self.search.query, &mut self.sites[stretch]);
        let (bounds, axis) = spread(query, sites);
        let mut low = 0;
        for index in 0..sites.len() {
            if query.sites[sites[index]][axis] <= bounds.centre(axis) {
                sites.swap(low, index);
                low += 1;
            }
        }
        low.clamp(1, sites.len() - 1)
    }

    /// Take one site's search to cost the rows in a ball of radius ρ. A circle's then costs those within
    /// r + ρ, which is less than n searches if r < (n^(1/d) − 1) ρ in d dimensions.
    fn pays(&self, circle: &Circle, sites: u64) -> Result<bool> {
        let ReverseSearch { query, source, competitors, .. } = self.search;
        let (dimensions, k) = (query.distances.dimensions, query.k as f64);
        let balls = ((sites as f64).powf(1.0 / dimensions as f64) - 1.0).powi(dimensions as i32);
        let is_small_for = |side: &RootedTable, rows_per_ball: f64| {
            let mut census = Census {
                search: self.search,
                side,
                centre: Rect::point(&circle.centre[..dimensions]),
                radius: circle.radius,
                room: Some((balls * rows_per_ball) as u64),
            };
            side.roots
                .iter()
                .try_for_each(|root| census.count(root))
                .map(|()| census.room.is_some())
        };
        let rows_per_search = ROWS_PER_SEARCH + ROWS_PER_K * k;
        if query.among.is_none() {
            return is_small_for(source, rows_per_search);
        }
        // Among sparse competitors the sites' own regions would overlap, however many rows they hold.
        Ok(is_small_for(competitors, COMPETITORS_PER_K * k)?
            || is_small_for(source, rows_per_search)?
                && is_small_for(competitors, rows_per_search)?)
    }
}

/// Counts entries, visible or not: this only decides how fast the answer comes.
struct Census<'a> {
    search: &'a ReverseSearch<'a>,
    side: &'a RootedTable<'a>,
    centre: Rect,
    radius: f64,
    /// How many more entries the circle may hold. `None` once it is known to hold too many.
    room: Option<u64>,
}

impl Census<'_> {
    fn count(&mut self, parent: &Branch) -> Result<()> {
        let near = self.search.pruner.near(
            &self.centre,
            parent.members(),
            self.radius,
            &mut Lanes::default(),
        );
        if parent.height() == Branch::ROWS {
            self.room = self.room.and_then(|room| room.checked_sub(near.count_ones().into()));
            return Ok(());
        }
        for lane in lanes_of(near) {
            if self.room.is_some() {
                parent
                    .member(lane)
                    .open(self.side.visible.forest(), |member| self.count(member))?;
            }
        }
        Ok(())
    }
}
