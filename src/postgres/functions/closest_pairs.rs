//! `closest_pairs()`.

use std::rc::Rc;

use pgrx::pg_sys::Datum;

use super::backlog::Backlog;
use super::estimate;
use super::last_search::Report;
use super::measure::Meter;
use super::region::Region;
use super::relation::{Needs, Relation};
use super::source::Source;
use super::stream::{Answer, Scope, stream};
use crate::postgres::compat;
use crate::postgres::error::OrRaise;
use crate::postgres::fmgr::{self, Call};
use crate::search::pairs::{self, Method, Query};
use crate::tree::{Entry, RowId};

const SOURCE: usize = 0;
const TARGET: usize = 1;
const K: usize = 2;
const REGION: usize = 3;
const METRIC: usize = 4;
const MAX_DISTANCE: usize = 5;
const TIES: usize = 6;
const METHOD: usize = 7;
const KEY: usize = 8;
const TARGET_KEY: usize = 9;

const METHODS: [(&str, Option<Method>); 4] = [
    ("auto", None),
    ("heap", Some(Method::Heap)),
    ("range_first", Some(Method::RangeFirst)),
    ("join_first", Some(Method::JoinFirst)),
];

sql_function! {
    fn nearest_closest_pairs(call) {
        stream(call, |scope| ClosestPairs::start(call, scope))
    }
}

sql_function! {
    fn nearest_closest_pairs_support(call) {
        estimate::support(call, |planned| {
            let share = planned.share_passing(&[REGION, REGION, MAX_DISTANCE]);
            planned.k(K).min(planned.rows_of(SOURCE) * planned.rows_of(TARGET) * share)
        })
    }
}

struct ClosestPairs {
    sources: [Rc<Source>; 2],
    method: &'static str,
    candidates: u64,
    pairs: Backlog,
}

impl ClosestPairs {
    fn start(call: Call, scope: &Scope) -> Option<Self> {
        let (name, method) = match call.choice(METHOD, "method", &METHODS) {
            Some((name, Some(method))) => (name, method),
            // It prunes by region and by distance at once, where the others take one after the other.
            _ => ("heap", Method::Heap),
        };
        let (limit, metric) = (call.limit(K, TIES), call.metric(METRIC));
        let max_distance = call.distance(MAX_DISTANCE, "max_distance").unwrap_or(f64::INFINITY);
        let source = Relation::of_argument(call, scope, SOURCE, KEY, Needs::Rows);
        let target = Relation::of_argument(call, scope, TARGET, TARGET_KEY, Needs::Rows);
        if limit.k == 0 || max_distance < 0.0 {
            return None;
        }
        let is_one_table = source.oid() == target.oid();
        let sources = Source::open_pair([&source, &target], scope);
        let [source, target] = &sources;
        let region = Region::of_argument(call, REGION, &[source, target]);
        let meter = Meter::new(source, target, metric);

        let holds = [source, target].map(|side| {
            let region = region.as_ref();
            move |row: &Entry| region.is_none_or(|region| region.contains(side, row))
        });
        let region = region
            .as_ref()
            .map(|region| pairs::Region { window: &region.bounds, holds: [&holds[0], &holds[1]] });
        let is_same_row = |item: RowId, neighbor: RowId| item == neighbor;
        let has_two_keys = !Rc::ptr_eq(source, target);
        let query = Query {
            source: source.table(),
            target: has_two_keys.then(|| target.table()),
            is_same_row: (is_one_table && has_two_keys).then_some(&is_same_row),
            gauge: meter.gauge(),
            k: limit.k as u64,
            region,
            max_distance,
            ties: limit.ties,
            pause: compat::check_for_interrupts,
        };
        let mut candidates = 0;
        let pairs = Backlog::gather(scope, |keep| {
            let emit = &mut |pair: pairs::Pair| {
                keep([pair.item.0, pair.neighbor.0, pair.distance.to_bits()])
            };
            candidates = query.run(method, emit).or_raise().candidates;
        });
        Some(Self { sources: sources.clone(), method: name, candidates, pairs })
    }
}

impl Answer<3> for ClosestPairs {
    fn next(&mut self) -> Option<[Datum; 3]> {
        let ([item, neighbor, distance], [source, target]) = (self.pairs.next()?, &self.sources);
        Some([
            source.row(RowId(item)),
            target.row(RowId(neighbor)),
            fmgr::float8(f64::from_bits(distance)),
        ])
    }

    fn report(&self) -> Report {
        Report::new(self.method, self.candidates, &[&self.sources[0], &self.sources[1]])
    }
}
