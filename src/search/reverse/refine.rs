//! The refinement: the definition of an answer, applied to one candidate.

use super::range_k::RangeK;
use super::sites::{Lookup, Nearest};
use super::{ReverseNeighbor, ReverseSearch};
use crate::geometry::{Extent, Rect};
use crate::search::walk::Branch;
use crate::tree::Result;

/// From this k on, it pays to find out first whether there are so many competitors at all.
const WORTH_A_CENSUS: u64 = 100;

pub struct Refinement<'a> {
    search: &'a ReverseSearch<'a>,
    emit: &'a mut dyn FnMut(ReverseNeighbor),
    /// By site: the number of its cluster, once that has begun.
    clusters: Vec<usize>,
    current: usize,
    /// The competitors within a row's distance that put it out, itself included if it is one.
    /// `None` if there are not that many anywhere.
    enough: Option<u64>,
    /// The last candidate's place and verdict, which holds for its duplicates. They come together.
    last: Option<(Rect, Option<Nearest>)>,
}

impl<'a> Refinement<'a> {
    pub fn new(
        search: &'a ReverseSearch<'a>,
        emit: &'a mut dyn FnMut(ReverseNeighbor),
    ) -> Result<Self> {
        let (query, competitors) = (search.query, search.competitors);
        let mut enough =
            query.k.checked_add(query.among.is_none().into()).filter(|k| *k < u64::MAX);
        if let Some(needed) = enough.filter(|needed| *needed > WORTH_A_CENSUS) {
            let mut missing = needed;
            for root in &competitors.roots {
                missing -= competitors.visible.count(root, missing)?.min(missing);
            }
            enough = enough.filter(|_| missing == 0);
        }
        let clusters = vec![0; query.sites.len()];
        Ok(Self { search, emit, clusters, current: 0, enough, last: None })
    }

    /// Turns to the candidates of the cluster with these sites.
    pub fn begin(&mut self, sites: &[usize]) {
        (self.current, self.last) = (self.current + 1, None);
        sites.iter().for_each(|site| self.clusters[*site] = self.current);
    }

    /// Returns whether the row is visible.
    pub fn examine(&mut self, row: &Branch) -> Result<bool> {
        if !self.search.source.visible.admits(row) {
            return Ok(false);
        }
        let place = row.bounds();
        let verdict = match &self.last {
            Some((last, verdict)) if *last == place && place.is_point(place.axes) => *verdict,
            _ => {
                let verdict = self.decide(row, &place)?;
                self.last.insert((place, verdict)).1
            }
        };
        if let Some(Nearest { distance, site }) = verdict {
            (self.emit)(ReverseNeighbor { row: row.row(), site, distance });
        }
        Ok(true)
    }

    /// The row's nearest site, if the row is an answer that this cluster is to report.
    fn decide(&self, row: &Branch, place: &Rect) -> Result<Option<Nearest>> {
        let search = self.search;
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
        let nearest = nearest.filter(|nearest| self.clusters[nearest.site] == self.current);
        Ok(match (nearest, self.enough) {
            (Some(Nearest { distance, .. }), Some(enough)) if within(distance).finds(enough)? => {
                None
            }
            _ => nearest,
        })
    }
}
