//! Finds a row's nearest site, in a k-d tree whose leaves are runs for the kernels.

use super::{ReverseQuery, ReverseSearch};
use crate::geometry::enclosing::Point;
use crate::geometry::{Columns, Extent, LANES, Lanes, Rect};
use crate::search::walk::Branch;
use crate::tree::Result;

/// Generous for a site's place in the query, this tree, the clusters and their circles.
const BYTES_PER_SITE: usize = 4 * size_of::<Point>();

pub struct SiteTree {
    /// The indexes of the sites in the tree's order. Of several at one place only the first is here.
    pub distinct: Vec<usize>,
    /// Their coordinates, in a column for each axis.
    words: Vec<f64>,
    /// Node `n` has the children `2 n + 1` and `2 n + 2`, with half of its sites each.
    bounds: Vec<Rect>,
}

#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub struct Nearest {
    pub distance: f64,
    pub site: usize,
}

/// The rectangle around some sites, and the axis of its longest side.
pub fn spread(query: &ReverseQuery, sites: &[usize]) -> (Rect, usize) {
    let mut bounds = Rect::empty(query.distances.dimensions);
    sites.iter().for_each(|site| bounds.include(&query.sites[*site][..]));
    let longest = (0..bounds.axes).max_by(|a, b| bounds.side(*a).total_cmp(&bounds.side(*b)));
    (bounds, longest.unwrap_or(0))
}

impl SiteTree {
    pub fn new(query: &ReverseQuery) -> Result<Self> {
        let points = query.sites;
        query.source.forest.afford(points.len() * BYTES_PER_SITE)?;
        let mut distinct = Vec::from_iter(0..points.len());
        distinct.sort_by_key(|site| points[*site].map(f64::to_bits));
        distinct.dedup_by_key(|site| points[*site]);
        let mut bounds = Vec::new();
        arrange(query, &mut distinct, 0, &mut bounds);
        let column = |axis: usize| distinct.iter().map(move |site| points[*site][axis]);
        // Kernels read whole steps.
        let words = (0..query.distances.dimensions).flat_map(column).chain([0.0; LANES]).collect();
        Ok(Self { distinct, words, bounds })
    }

    pub fn bytes(&self) -> usize {
        self.distinct.len() * BYTES_PER_SITE
    }
}

fn arrange(query: &ReverseQuery, sites: &mut [usize], node: usize, bounds: &mut Vec<Rect>) {
    query.source.forest.pause();
    let (rect, axis) = spread(query, sites);
    bounds.resize(bounds.len().max(node + 1), Rect::empty(0));
    bounds[node] = rect;
    if sites.len() > LANES {
        let (half, coordinate) = (sites.len() / 2, |site: &usize| query.sites[*site][axis]);
        sites.select_nth_unstable_by(half, |a, b| coordinate(a).total_cmp(&coordinate(b)));
        arrange(query, &mut sites[..half], 2 * node + 1, bounds);
        arrange(query, &mut sites[half..], 2 * node + 2, bounds);
    }
}

/// The search from one visible row.
pub struct Lookup<'a> {
    pub search: &'a ReverseSearch<'a>,
    pub row: &'a Branch,
    pub place: &'a Rect,
    /// Whether sites at the row's own place are passed over.
    pub skips_own: bool,
}

impl Lookup<'_> {
    pub fn nearest(&self) -> Option<Nearest> {
        let mut best = Nearest { distance: f64::INFINITY, site: usize::MAX };
        self.descend(0, 0, self.search.sites.distinct.len(), &mut best);
        (best.site != usize::MAX).then_some(best)
    }

    fn descend(&self, node: usize, start: usize, len: usize, best: &mut Nearest) {
        if len <= LANES {
            return self.scan(start, len, best);
        }
        let (distances, half) = (self.search.query.distances, len / 2);
        let mut children = [(2 * node + 1, start, half), (2 * node + 2, start + half, len - half)]
            .map(|child| (distances.least(self.place, &self.search.sites.bounds[child.0]), child));
        if children[1].0 < children[0].0 {
            children.swap(0, 1);
        }
        for (least, (node, start, len)) in children {
            if least <= best.distance {
                self.descend(node, start, len, best);
            }
        }
    }

    fn scan(&self, start: usize, len: usize, best: &mut Nearest) {
        let ReverseSearch { query, sites, pruner, .. } = self.search;
        let (words, stride, axes) = (&sites.words[start..], sites.distinct.len(), self.place.axes);
        let columns = Columns { words, stride, axes, boxed_axes: 0, len };
        let mut least = Lanes::default();
        let near = pruner.near(self.place, (columns, columns.all()), best.distance, &mut least);
        for lane in super::range_k::nearest_first(near, &least) {
            if least[lane] > best.distance {
                continue;
            }
            let site = sites.distinct[start + lane];
            let distance = match query.to_site {
                Some(to_site) => to_site(&self.row.entry(), site),
                None => {
                    Some(query.distances.metric.distance(axes, self.place, &query.sites[site][..]))
                }
            };
            if let Some(distance) = distance.filter(|distance| *distance > 0.0 || !self.skips_own)
                && (Nearest { distance, site }) < *best
            {
                *best = Nearest { distance, site };
            }
        }
    }
}
