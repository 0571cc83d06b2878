//! `knn()`.

use std::cell::Cell;
use std::ops::RangeInclusive;
use std::rc::Rc;

use pgrx::pg_sys::Datum;

use super::estimate;
use super::last_search::Report;
use super::measure::Origin;
use super::region::Region;
use super::relation::{Needs, Relation};
use super::source::Source;
use super::stream::{Answer, Scope, stream};
use super::value::Value;
use crate::geometry::Distance;
use crate::postgres::error::OrRaise;
use crate::postgres::fmgr::{self, Call};
use crate::search::{BestFirst, BranchOrder, DepthFirst, Filter, Limit, Neighbor, Order, Ring};
use crate::tree::{CacheSize, Entry};

const SOURCE: usize = 0;
const ORIGIN: usize = 1;
const K: usize = 2;
const METRIC: usize = 3;
const REGION: usize = 4;
const MIN_DISTANCE: usize = 5;
const MAX_DISTANCE: usize = 6;
const FARTHEST: usize = 7;
const TIES: usize = 8;
const METHOD: usize = 9;
const KEY: usize = 10;

const METHODS: [(&str, Option<BranchOrder>); 4] = [
    ("auto", None),
    ("best_first", None),
    ("depth_first", Some(BranchOrder::MinDist)),
    ("depth_first_minmax", Some(BranchOrder::MinMaxDist)),
];

sql_function! {
    fn nearest_knn(call) {
        stream(call, |scope| Knn::start(call, scope))
    }
}

sql_function! {
    fn nearest_knn_support(call) {
        estimate::support(call, |planned| {
            let share = planned.share_passing(&[REGION, MIN_DISTANCE, MAX_DISTANCE]);
            planned.k(K).min(planned.rows_of(SOURCE) * share)
        })
    }
}

struct Knn {
    method: &'static str,
    question: Question,
    search: Search,
}

enum Search {
    BestFirst { search: Box<BestFirst>, found: usize, last: Option<Distance> },
    Finished(std::vec::IntoIter<Neighbor>),
}

struct Question {
    source: Rc<Source>,
    origin: Origin,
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
        let question = Question::read(call, scope)?;
        let Question { source, order, filter, limit, .. } = &question;
        let search = match branch_order {
            None => {
                let mut search = Box::<BestFirst>::default();
                search.start(order, filter);
                Search::BestFirst { search, found: 0, last: None }
            }
            Some(by) => {
                let judge = &mut |entry: &Entry| question.judge(entry);
                let found = DepthFirst::search(&source.forest, order, filter, *limit, by, judge);
                Search::Finished(found.or_raise().into_iter())
            }
        };
        Some(Self { method, question, search })
    }

    fn next_neighbor(&mut self) -> Option<Neighbor> {
        let (search, found, last) = match &mut self.search {
            Search::BestFirst { search, found, last } => (search, found, last),
            Search::Finished(neighbors) => return neighbors.next(),
        };
        let question @ Question { source, order, filter, limit, origin, .. } = &self.question;
        let has_k = *found >= limit.k;
        if has_k && !(limit.ties && last.is_some()) {
            return None;
        }
        loop {
            let judge = &mut |entry: &Entry| question.judge(entry);
            let hit = search.next(&source.forest, order, filter, judge).or_raise()?;
            // A row without a distance is one that `check_rows` has found to be invisible.
            let Some(distance) = hit.distance else { continue };
            if has_k && *last != Some(distance) {
                return None;
            }
            // The search has already asked about a shape.
            if !origin.is_exact() || question.judge(&hit.entry).is_some() {
                (*found, *last) = (*found + 1, Some(distance));
                return Some(Neighbor { row: hit.entry.row(), distance });
            }
            source.forest.pause();
        }
    }
}

impl Answer<2> for Knn {
    fn next(&mut self) -> Option<[Datum; 2]> {
        let Neighbor { row, distance } = self.next_neighbor()?;
        Some([self.question.source.row(row), fmgr::float8(distance.value()?)])
    }

    fn report(&self) -> Report {
        Report::new(self.method, self.question.candidates.get(), &[&self.question.source])
    }
}

impl Question {
    fn read(call: Call, scope: &Scope) -> Option<Self> {
        let (limit, metric) = (call.limit(K, TIES), call.metric(METRIC));
        let min = call.distance(MIN_DISTANCE, "min_distance").unwrap_or(0.0);
        let max = call.distance(MAX_DISTANCE, "max_distance").unwrap_or(f64::INFINITY);
        let relation = Relation::of_argument(call, scope, SOURCE, KEY, Needs::Rows);
        let origin = Value::of_argument(call, ORIGIN)?;
        let source = Source::open(&relation, scope, CacheSize::NONE);
        let region = Region::of_argument(call, REGION, &[&source]);
        let origin = Origin::new(origin, "origin", &source, metric)?;
        origin.check_rows(&source);

        let mut filter = Filter::finite();
        region.iter().for_each(|region| region.narrow(&mut filter));
        if min > 0.0 || max < f64::INFINITY {
            let (ruler, min, max) = (origin.ruler.clone(), Distance::new(min), Distance::new(max));
            filter.rings.push(Ring { ruler, min, max });
        }
        let order = Order { farthest: call.flag(FARTHEST), ..Order::nearest(origin.ruler.clone()) };
        let (distances, candidates) = (min..=max, Cell::new(0));
        Some(Self { source, origin, region, distances, limit, order, filter, candidates })
    }

    /// A row's distance, if it is visible and meets the conditions. A point is fetched last.
    fn judge(&self, entry: &Entry) -> Option<Distance> {
        let Self { source, origin, region, .. } = self;
        self.candidates.set(self.candidates.get() + 1);
        if !region.as_ref().is_none_or(|region| region.contains(source, entry))
            || !origin.is_exact() && !source.is_visible(entry.row())
        {
            return None;
        }
        let distance = origin.distance(source, entry)?;
        (self.distances.contains(&distance) && source.is_visible(entry.row()))
            .then(|| Distance::new(distance))
    }
}
