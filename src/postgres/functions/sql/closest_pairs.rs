//! `closest_pairs()`.

use std::rc::Rc;

use pgrx::pg_sys::Datum;

use crate::postgres::compat;
use crate::postgres::error::OrRaise;
use crate::postgres::fmgr::{self, Call};
use crate::postgres::functions::arguments::{Region, SourcePair};
use crate::postgres::functions::set::{Report, RowSet, Scope, Spill};
use crate::postgres::functions::sources::{Needs, Source, SourceRelation};
use crate::search::pairs::{self, PairMethod, PairQuery};
use crate::tree::{Entry, RowId};

arguments!(closest_pairs: SOURCE TARGET K REGION METRIC MAX_DISTANCE TIES METHOD KEY TARGET_KEY);

const METHODS: [(&str, Option<PairMethod>); 4] = [
    ("auto", None),
    ("heap", Some(PairMethod::Heap)),
    ("range_first", Some(PairMethod::RangeFirst)),
    ("join_first", Some(PairMethod::JoinFirst)),
];

search_function! {
    nearest_closest_pairs = ClosestPairs;
    nearest_closest_pairs_support = |planned| {
        let share = planned.share_passing(&[REGION, REGION, MAX_DISTANCE]);
        planned.k(K).min(planned.rows_of(SOURCE) * planned.rows_of(TARGET) * share)
    }
}

struct ClosestPairs {
    sources: [Rc<Source>; 2],
    method: &'static str,
    candidates: u64,
    pairs: Spill,
}

impl ClosestPairs {
    fn start(call: Call, scope: &Scope) -> Option<Self> {
        let (name, method) = match call.choice(METHOD, "method", &METHODS) {
            Some((name, Some(method))) => (name, method),
            // It prunes by region and by distance at once, where the others take one after the other.
            _ => ("heap", PairMethod::Heap),
        };
        let (limit, metric) = (call.limit(K, TIES), call.metric(METRIC));
        let max_distance = call.distance(MAX_DISTANCE, "max_distance").unwrap_or(f64::INFINITY);
        let source = SourceRelation::of_argument(call, scope, SOURCE, KEY, Needs::Rows);
        let target = SourceRelation::of_argument(call, scope, TARGET, TARGET_KEY, Needs::Rows);
        if limit.k == 0 || max_distance < 0.0 {
            return None;
        }
        let is_one_table = source.oid() == target.oid();
        let sources = Source::open_pair([&source, &target], scope);
        let [source, target] = &sources;
        let region = Region::of_argument(call, REGION, &[source, target]);
        let pair = SourcePair::new(source, target, metric);

        let holds = [source, target].map(|side| {
            let region = region.as_ref();
            move |row: &Entry| region.is_none_or(|region| region.contains(side, row))
        });
        let region = region.as_ref().map(|region| pairs::Constraint {
            window: &region.bounds,
            holds: [&holds[0], &holds[1]],
        });
        let is_same_row = |item: RowId, neighbor: RowId| item == neighbor;
        let has_two_keys = !Rc::ptr_eq(source, target);
        let query = PairQuery {
            source: source.table(),
            target: has_two_keys.then(|| target.table()),
            is_same_row: (is_one_table && has_two_keys).then_some(&is_same_row),
            distances: pair.distances(),
            k: limit.k as u64,
            region,
            max_distance,
            ties: limit.ties,
            pause: compat::check_for_interrupts,
        };
        let mut candidates = 0;
        let pairs = Spill::gather(scope, |keep| {
            let emit = &mut |found: pairs::Pair| {
                keep([found.item.0, found.neighbor.0, found.distance.to_bits()])
            };
            candidates = query.run(method, emit).or_raise().candidates;
        });
        Some(Self { sources: sources.clone(), method: name, candidates, pairs })
    }
}

impl RowSet<3> for ClosestPairs {
    fn next(&mut self) -> Option<[Datum; 3]> {
        let ([item, neighbor, distance], [source, target]) = (self.pairs.next()?, &self.sources);
        Some([
            source.row(RowId(item)),
            target.row(RowId(neighbor)),
            fmgr::float8(f64::from_bits(distance)),
        ])
    }

    fn report(&self) -> Report {
        Source::report(
            Report::new(self.method, self.candidates),
            [&self.sources[0], &self.sources[1]],
        )
    }
}
