//! `closest_pairs()`.

use std::rc::Rc;

use pgrx::pg_sys::Datum;

use super::price::Reach;
use crate::postgres::compat;
use crate::postgres::error::OrRaise;
use crate::postgres::fmgr::{self, Call};
use crate::postgres::functions::arguments::{JoinArguments, JoinPositions, Region, SourcePair};
use crate::postgres::functions::set::{Report, RowSet, Scope, Spill};
use crate::postgres::functions::sources::{Copies, Source};
use crate::search::pairs::{self, PairEffort, PairMethod, PairQuery};
use crate::tree::{Entry, RowId};

const ARGUMENTS: JoinPositions = JoinPositions::of("closest_pairs");
arguments!(closest_pairs: REGION METHOD);

const METHODS: [(&str, Option<PairMethod>); 4] = [
    ("auto", None),
    ("heap", Some(PairMethod::Heap)),
    ("range_first", Some(PairMethod::RangeFirst)),
    ("join_first", Some(PairMethod::JoinFirst)),
];

search_function! {
    nearest_closest_pairs = ClosestPairs;
    nearest_closest_pairs_support:
    rows = |planned| {
        let [sources, targets] = ARGUMENTS.tables.map(|(table, _)| planned.rows_of(table));
        let share = planned.share_passing(&[REGION, REGION, ARGUMENTS.max_distance]);
        planned.k(ARGUMENTS.k).min(sources * targets * share)
    },
    price = |planned| {
        let reach = if planned.share_passing(&[REGION]) < 1.0 { Reach::Nearby } else { Reach::Everything };
        let [source, target] = ARGUMENTS.tables.map(|table| planned.price(table, reach));
        source + target
    },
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
        let arguments = ARGUMENTS.read(call, scope)?;
        let mut sources = Source::open_pair(arguments.relations.each_ref(), scope);
        let region = Region::of_argument(call, REGION, &[&sources[0], &sources[1]]);
        let mut candidates = 0;
        loop {
            sources = Source::best(sources.each_ref(), Copies::ShareAnEntry, scope);
            let (pairs, effort) = search(&sources, &arguments, region.as_ref(), method, scope);
            candidates += effort.candidates;
            if !effort.is_abandoned {
                return Some(Self { sources, method: name, candidates, pairs });
            }
        }
    }
}

fn search(
    [source, target]: &[Rc<Source>; 2],
    arguments: &JoinArguments,
    region: Option<&Region>,
    method: PairMethod,
    scope: &Scope,
) -> (Spill, PairEffort) {
    let pair = SourcePair::new(source, target, arguments.metric);
    let holds = [source, target]
        .map(|side| move |row: &Entry| region.is_none_or(|region| region.contains(side, row)));
    let has_two_sides = !Rc::ptr_eq(source, target);
    let is_same_row = has_two_sides.then(|| Source::same_row_test(source, target)).flatten();
    let query = PairQuery {
        source: source.table(),
        target: has_two_sides.then(|| target.table()),
        repacked: [source.repacked(), target.repacked()],
        is_same_row: is_same_row.as_deref(),
        distances: pair.distances(),
        k: arguments.limit.k as u64,
        region: region.map(|region| pairs::Constraint {
            window: &region.bounds,
            holds: [&holds[0], &holds[1]],
        }),
        max_distance: arguments.max_distance,
        ties: arguments.limit.ties,
        pause: compat::check_for_interrupts,
        patience: &|progress| Source::has_patience([source, target], progress),
    };
    let mut effort = PairEffort::default();
    let pairs = Spill::gather(scope, |keep| {
        let emit = &mut |found: pairs::Pair| {
            keep([found.item.0, found.neighbor.0, found.distance.to_bits()])
        };
        effort = query.run(method, emit).or_raise();
    });
    (pairs, effort)
}

impl RowSet<3> for ClosestPairs {
    fn next(&mut self, _: &Scope) -> Option<[Datum; 3]> {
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
