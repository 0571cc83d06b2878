//! The refinement: the definition of an answer, applied to one candidate.

use super::range_k::RangeK;
use super::sites::{Lookup, Nearest};
use super::{Answer, Search};
use crate::search::walk::Branch;
use crate::tree::Result;

pub struct Refinement<'a> {
    search: &'a Search<'a>,
    emit: &'a mut dyn FnMut(Answer),
    /// By site: the number of its cluster, once that has begun.
    clusters: Vec<usize>,
    current: usize,
}

impl<'a> Refinement<'a> {
    pub fn new(search: &'a Search<'a>, emit: &'a mut dyn FnMut(Answer)) -> Self {
        Self { search, emit, clusters: vec![0; search.query.sites.len()], current: 0 }
    }

    /// Turns to the candidates of the cluster with these sites.
    pub fn begin(&mut self, sites: &[usize]) {
        self.current += 1;
        sites.iter().for_each(|site| self.clusters[*site] = self.current);
    }

    pub fn examine(&mut self, row: &Branch) -> Result<()> {
        let (search, place) = (self.search, &row.bounds());
        if !search.source.sight.admits(row) {
            return Ok(());
        }
        let is_competitor = search.query.among.is_none();
        let within = |distance: f64| RangeK { search, row, place, distance };
        let mut nearest = Lookup { search, row, place, skips_own: false }.nearest();
        // A site at a row's place is that row, unless another stands there too.
        if is_competitor
            && nearest.is_some_and(|nearest| nearest.distance == 0.0)
            && !within(0f64.next_up()).finds(2)?
        {
            nearest = Lookup { search, row, place, skips_own: true }.nearest();
        }
        // An answer is sure to be a candidate of its nearest site's cluster, so only that reports it.
        if let Some(Nearest { distance, site }) = nearest
            && self.clusters[site] == self.current
            && !within(distance).finds(search.query.k.saturating_add(is_competitor.into()))?
        {
            (self.emit)(Answer { row: row.row(), site, distance });
        }
        Ok(())
    }
}
