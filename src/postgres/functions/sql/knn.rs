//! `knn()`.

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::rc::Rc;

use pgrx::pg_sys::Datum;

use super::price::Reach;
use crate::geometry::Distance;
use crate::postgres::error::OrRaise;
use crate::postgres::fmgr::{self, Call};
use crate::postgres::functions::arguments::{OriginArgument, Region};
use crate::postgres::functions::set::{Report, RowSet, Scope};
use crate::postgres::functions::sources::{Copies, Needs, Source, SourceRelation};
use crate::postgres::keys::value::Value;
use crate::search::{
    BestFirst, BranchOrder, DepthFirst, Filter, Limit, Neighbor, Order, Progress, Quota, Ring,
};
use crate::tree::{CacheSize, Entry};

arguments!(knn: SOURCE ORIGIN K METRIC REGION MIN_DISTANCE MAX_DISTANCE FARTHEST TIES METHOD KEY);

const BOUNDS: [usize; 3] = [REGION, MIN_DISTANCE, MAX_DISTANCE];

const METHODS: [(&str, Option<BranchOrder>); 4] = [
    ("auto", None),
    ("best_first", None),
    ("depth_first", Some(BranchOrder::MinDist)),
    ("depth_first_minmax", Some(BranchOrder::MinMaxDist)),
];

search_function! {
    nearest_knn = Knn;
    nearest_knn_support:
    rows = |planned| planned.k(K).min(planned.rows_of(SOURCE) * planned.share_passing(&BOUNDS)),
    price = |planned| {
        let is_bounded = planned.k(K).is_finite() || planned.share_passing(&BOUNDS) < 1.0;
        planned.price((SOURCE, KEY), if is_bounded { Reach::Nearby } else { Reach::Everything })
    },
}

struct Knn {
    method: &'static str,
    query: KnnQuery,
    search: KnnSearch,
    quota: Quota,
    /// The last entry found, and how many of the rows behind it have been returned.
    current: Option<(Neighbor, usize)>,
}

enum KnnSearch {
    BestFirst(Box<BestFirst>),
    Finished(std::vec::IntoIter<Neighbor>),
}

struct KnnQuery {
    source: Rc<Source>,
    origin: OriginArgument,
    region: Option<Region>,
    distances: RangeInclusive<f64>,
    limit: Limit,
    order: Order,
    filter: Filter,
    candidates: Cell<u64>,
}

impl Knn {
    fn start(call: Call, scope: &Scope) -> Option<Self> {
        let (method, branch_order) = match call.choice(METHOD, "method", &METHODS) {
            Some(depth_first @ (_, Some(_))) => depth_first,
            _ => ("best_first", None),
        };
        let query = KnnQuery::read(call, scope)?;
        let KnnQuery { source, order, filter, limit, .. } = &query;
        let search = match branch_order {
            None => {
                let mut search = Box::<BestFirst>::default();
                search.start(order, filter);
                KnnSearch::BestFirst(search)
            }
            Some(by) => {
                let judge = &mut |entry: &Entry| query.judge(entry);
                let found = DepthFirst::search(&source.forest, order, filter, *limit, by, judge);
                KnnSearch::Finished(found.or_raise().into_iter())
            }
        };
        Some(Self { method, quota: Quota::new(query.limit), query, search, current: None })
    }

    fn next_neighbor(&mut self) -> Option<Neighbor> {
        while !self.quota.is_spent() {
            if let Some((entry, returned)) = &mut self.current
                && let Some(&row) = self.query.source.rows_behind(&entry.row).get(*returned)
            {
                *returned += 1;
                self.query.source.note(Progress { answers: 1, ..Progress::default() });
                return self.quota.take(entry.distance).then_some(Neighbor { row, ..*entry });
            }
            self.current = Some((self.next_entry()?, 0));
        }
        None
    }

    fn next_entry(&mut self) -> Option<Neighbor> {
        let search = match &mut self.search {
            KnnSearch::BestFirst(search) => search,
            KnnSearch::Finished(neighbors) => return neighbors.next(),
        };
        let query @ KnnQuery { source, order, filter, origin, .. } = &self.query;
        loop {
            let judge = &mut |entry: &Entry| query.judge(entry);
            let hit = search.next(&source.forest, order, filter, judge).or_raise()?;
            // A row without a distance is one that `check_rows` has found to be invisible.
            let Some(distance) = hit.distance else { continue };
            if !self.quota.wants(distance) {
                return None;
            }
            // The search has already asked about a shape.
            if !origin.is_exact() || query.judge(&hit.entry).is_some() {
                return Some(Neighbor { row: hit.entry.row(), distance });
            }
            source.forest.pause();
        }
    }
}

impl RowSet<2> for Knn {
    fn next(&mut self, _: &Scope) -> Option<[Datum; 2]> {
        let Neighbor { row, distance } = self.next_neighbor()?;
        Some([self.query.source.row(row), fmgr::float8(distance.value()?)])
    }

    fn report(&self) -> Report {
        let KnnQuery { source, candidates, .. } = &self.query;
        Source::report(Report::new(self.method, candidates.get()), [source, source])
    }
}

impl KnnQuery {
    fn read(call: Call, scope: &Scope) -> Option<Self> {
        let (limit, metric) = (call.limit(K, TIES), call.metric(METRIC));
        let min = call.distance(MIN_DISTANCE, "min_distance").unwrap_or(0.0);
        let max = call.distance(MAX_DISTANCE, "max_distance").unwrap_or(f64::INFINITY);
        let relation = SourceRelation::of_argument(call, scope, SOURCE, KEY, Needs::Rows);
        let origin = Value::of_argument(call, ORIGIN)?;
        let source = Source::open(&relation, scope, CacheSize::NONE);
        let [source, _] = Source::best([&source; 2], Copies::ShareAnEntry, scope);
        source.note(Progress { searches: 1, ..Progress::default() });
        let region = Region::of_argument(call, REGION, &[&source]);
        let origin = OriginArgument::new(origin, "origin", &source, metric)?;
        origin.check_rows(&source);

        let mut filter = Filter::finite();
        region.iter().for_each(|region| region.narrow(&mut filter));
        if min > 0.0 || max < f64::INFINITY {
            let (origin, min, max) =
                (origin.origin.clone(), Distance::new(min), Distance::new(max));
            filter.rings.push(Ring { origin, min, max });
        }
        let order =
            Order { farthest: call.flag(FARTHEST), ..Order::nearest(origin.origin.clone()) };
        let (distances, candidates) = (min..=max, Cell::new(0));
        Some(Self { source, origin, region, distances, limit, order, filter, candidates })
    }

    /// A row's distance, if it is visible and meets the conditions. A point is fetched last.
    fn judge(&self, entry: &Entry) -> Option<Distance> {
        let Self { source, origin, region, .. } = self;
        self.candidates.set(self.candidates.get() + 1);
        if !region.as_ref().is_none_or(|region| region.contains(source, entry))
            || !origin.is_exact() && !source.is_visible(entry)
        {
            return None;
        }
        let distance = origin.distance(source, entry)?;
        (self.distances.contains(&distance) && source.is_visible(entry))
            .then(|| Distance::new(distance))
    }
}
