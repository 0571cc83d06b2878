//! Reading a few of an index's pages while planning. A damaged page gives no estimate and no error, so
//! that other plans still work.

use pgrx::pg_sys;

use super::planned_index::{PlannedIndex, is_usable};
use crate::geometry::{Distance, Extent, KeyClass, Metric, Origin};
use crate::postgres::distance::{DistanceFunction, Spelling};
use crate::postgres::index::{self, Index};
use crate::postgres::keys::KeyType;
use crate::search::estimate::{self, Estimate};
use crate::search::{Filter, Order, Ring};
use crate::tree::{CacheSize, Forest};

/// For each level. They reach all the leaves around a small circle.
const PAGES: usize = 4;
/// For a second look, if the first has seen too few rows to go by.
const MORE_PAGES: usize = 48;
/// An origin that is not known yet is taken to be like the rows this far through the index.
const TYPICAL_ORIGINS: [f64; 4] = [0.1459, 0.3820, 0.6180, 0.8541];

/// Shares of a table's rows. Neither is zero.
#[derive(Clone, Copy)]
pub struct Share {
    pub candidates: f64,
    /// With those that the sample may have missed.
    pub rows: f64,
    /// Whether many candidates have bounds so wide that they say little about which rows pass.
    pub is_loose: bool,
    pub cut_leaves: f64,
}

pub struct PageSample {
    pub index: PlannedIndex,
    /// `None` for an index that lacks some of the query's rows, or that has no pages.
    pub open: Option<Index>,
    forest: Forest,
}

impl PageSample {
    pub fn with<T>(index: PlannedIndex, action: impl FnOnce(&Self) -> T) -> T {
        let (info, keep_lock) = (index.info(), pg_sys::NoLock as i32);
        // SAFETY: the planner has locked the index, and it is not used after it is closed.
        unsafe {
            let open = (!info.hypothetical && is_usable(info))
                .then(|| Index::open(pg_sys::index_open(info.indexoid, keep_lock)));
            let cache = CacheSize { inner_nodes: 32, leaves: 8 };
            let forest = index::forest(open.iter().map(Index::member).collect(), cache);
            let result = action(&Self { index, open, forest });
            open.inspect(|open| pg_sys::index_close(open.relation(), keep_lock));
            result
        }
    }

    pub fn share(&self, filter: &Filter) -> Option<Share> {
        let (row, has_labels) =
            (1.0 / self.index.info().tuples.max(1.0), self.index.key_columns() > 1);
        let mut estimate = estimate::share(&self.forest, filter, PAGES).ok()??;
        // Filter columns make subtrees overlap, so that one may hide what the others lack.
        let hidden = if has_labels { estimate.unseen * 4.0 } else { 0.0 };
        if estimate.scale > 2.0 && estimate.candidates < hidden.max(8.0 * estimate.scale * row) {
            estimate = estimate::share(&self.forest, filter, MORE_PAGES).ok()??;
        }
        Some(self.of_all_rows(estimate))
    }

    fn of_all_rows(&self, estimate: Estimate) -> Share {
        let Estimate { candidates, loose, unseen, scale, cut_leaves } = estimate;
        let (row, present) = (1.0 / self.index.info().tuples.max(1.0), self.index.share_not_null());
        // Too few rows make for a far worse plan than too many.
        let rows = (candidates * present + (scale - 1.0) * row)
            .max(unseen / 16.0 * f64::from(scale > 4.0));
        let [candidates, rows] =
            [candidates * present, rows].map(|share| share.clamp(0.5 * row, 1.0));
        let is_loose = loose * present > (candidates / 3.0).max(8.0 * row);
        Share { candidates, rows, is_loose, cut_leaves }
    }

    /// The mean share in a ring around some of the table's own rows.
    pub fn typical_share(&self, spelling: Spelling, min: Distance, max: Distance) -> Option<Share> {
        let open = self.open.as_ref()?;
        let metric = match open.columns.key_type {
            KeyType::Geography(_) => Metric::Sphere,
            _ => DistanceFunction::spelled(open, spelling, false).metric,
        };
        let [min, max] = [min, max].map(|radius| match (spelling, radius.value()) {
            (Spelling::Function(function), Some(radius)) => {
                Distance::new(radius / function.units_in_a_metre())
            }
            _ => radius,
        });
        let (mut mean, count) = (Estimate::default(), TYPICAL_ORIGINS.len() as f64);
        for position in TYPICAL_ORIGINS {
            let row = estimate::row_at(&self.forest, position).ok()??;
            let centre = Vec::from_iter((0..open.dimensions()).map(|axis| row.centre(axis)));
            let mut filter = Filter::finite();
            filter.rings.push(Ring { origin: Origin::exact(metric, &centre), min, max });
            let Estimate { candidates, loose, scale, .. } =
                estimate::share(&self.forest, &filter, PAGES).ok()??;
            mean.candidates += candidates / count;
            mean.loose += loose / count;
            mean.scale += scale / count;
        }
        Some(self.of_all_rows(mean))
    }

    /// The share of rows that come no later than the first can, and so are fetched before it, or tie with it.
    /// Distances that are `tie_width` apart may tie.
    pub fn share_at_the_front(&self, order: &Order, tie_width: f64) -> Option<f64> {
        if !order.origin.has_bounds(KeyClass::Finite) {
            return Some(1.0);
        }
        let (first, origin) =
            (estimate::first_distance(&self.forest, order).ok()??, order.origin.clone());
        let moved = |by: f64| Distance::from(first.value().map(|first| first + by));
        let (min, max) = if order.farthest {
            (moved(-tie_width), Distance::NAN)
        } else {
            (Distance::ZERO, moved(tie_width))
        };
        let mut filter = Filter::finite();
        filter.rings.push(Ring { origin, min, max });
        Some(self.of_all_rows(estimate::share(&self.forest, &filter, PAGES).ok()??).candidates)
    }
}
