//! `knn_join()`.

use std::cell::Cell;
use std::rc::Rc;

use pgrx::pg_sys::Datum;

use crate::geometry::{Distance, Metric};
use crate::postgres::error::OrRaise;
use crate::postgres::fmgr::{self, Call};
use crate::postgres::functions::arguments::SourcePair;
use crate::postgres::functions::set::{Report, RowSet, Scope};
use crate::postgres::functions::sources::{
    LoadedRows, Needs, Select, Source, SourceRelation, watch_policies,
};
use crate::postgres::memory::{self, Context};
use crate::postgres::settings;
use crate::search::{JoinRule, JoinSide, Match, NeighborJoin};
use crate::tree::{CacheSize, RowId};

arguments!(knn_join: SOURCE TARGET K METRIC MAX_DISTANCE TIES KEY TARGET_KEY);

/// What a batch of probes holds with its rows. Larger ones lose more in the processor's cache than
/// they gain by sharing heap pages.
const BATCH_BYTES: usize = 4 << 20;
/// How much of a source without an index is read at a time.
const PART_BYTES: usize = 16 << 20;
/// What a memory context adds to an allocation, beside rounding it up to a power of two.
const CHUNK_HEADER_BYTES: usize = 16;
const PREFETCHED_MATCHES: usize = 6;

search_function! {
    nearest_knn_join = KnnJoin;
    nearest_knn_join_support = |planned| {
        let within_reach = planned.rows_of(TARGET) * planned.share_passing(&[MAX_DISTANCE]);
        planned.rows_of(SOURCE) * planned.k(K).min(within_reach)
    }
}

struct KnnJoin {
    source: Rc<Source>,
    target: Rc<Source>,
    /// The rest of a source that has no index. It is read and put in spatial order a part at a time.
    unread: Option<Select>,
    /// What was spent on the parts before this one.
    earlier: Report,
    metric: Option<Metric>,
    pair: SourcePair,
    /// Holds what the pair allocates.
    pair_context: Context,
    join: NeighborJoin<Kept>,
    /// Holds the copies of a batch's rows.
    batch_context: Context,
    /// The mean size of the last batch's copies.
    row_bytes: usize,
    batch_bytes: usize,
}

/// A visible row of the batch.
#[derive(Clone, Copy)]
enum Kept {
    Copied(Datum),
    /// There was no room for a copy, so it will be fetched again.
    InSource(RowId),
}

impl Kept {
    #[inline]
    fn datum(self, source: &Source) -> Datum {
        match self {
            Self::Copied(datum) => datum,
            Self::InSource(row) => source.row(row),
        }
    }
}

impl KnnJoin {
    fn start(call: Call, scope: &Scope) -> Option<Self> {
        let (limit, metric) = (call.limit(K, TIES), call.metric(METRIC));
        let max_distance = call.distance(MAX_DISTANCE, "max_distance").unwrap_or(f64::INFINITY);
        let source = SourceRelation::of_argument(call, scope, SOURCE, KEY, Needs::Rows);
        let target = SourceRelation::of_argument(call, scope, TARGET, TARGET_KEY, Needs::Rows);
        if limit.k == 0 || max_distance < 0.0 {
            return None;
        }
        let batch_bytes = within_the_limit(BATCH_BYTES);
        let (is_self_join, mut unread) = (source.oid() == target.oid(), None);
        let [source, target] = if is_self_join {
            Source::open_pair([&source, &target], scope)
        } else {
            let target = Source::open(&target, scope, CacheSize::JOIN);
            let source =
                Source::through_indexes(&source, scope, CacheSize::NONE).unwrap_or_else(|| {
                    let query = unread.insert(Select::start(&source, scope));
                    let first = read_part(query, &source);
                    let whole = first.loaded().filter(|_| query.is_finished());
                    watch_policies(scope, &source, query.circumstances.clone(), whole.cloned());
                    first
                });
            [source, target]
        };
        let pair_context = Context::child();
        let rule = JoinRule { limit, max_distance: Distance::new(max_distance), is_self_join };
        let mut join = NeighborJoin::new(rule, batch_bytes);
        join.start(source.table());
        Some(Self {
            pair: pair_context.within(|| SourcePair::new(&source, &target, metric)),
            source,
            target,
            unread,
            earlier: Report::new("spatial_order", 0),
            metric,
            pair_context,
            join,
            batch_context: Context::child_keeping(batch_bytes),
            row_bytes: 0,
            batch_bytes,
        })
    }

    fn next_batch(&mut self) -> bool {
        let (copies, copied_bytes) = (Cell::new(0), Cell::new(0));
        let keep = |from: &Source, row| {
            if copied_bytes.get() >= self.batch_bytes {
                return Kept::InSource(row);
            }
            let copy = from.row(row);
            // SAFETY: a composite value starts with its length.
            let bytes = unsafe { pgrx::varsize_4b(copy.cast_mut_ptr()) };
            copied_bytes.set(copied_bytes.get() + bytes.next_power_of_two() + CHUNK_HEADER_BYTES);
            copies.set(copies.get() + 1);
            Kept::Copied(copy)
        };
        let fetch = |from: &Source, rows: &[RowId], give: &mut dyn FnMut(Option<Kept>)| {
            from.fetch_all(rows, |row, is_visible| give(is_visible.then(|| keep(from, row))));
        };
        let (source, target) = (&*self.source, &*self.target);
        let source =
            JoinSide { table: source.table(), fetch: &|rows, give| fetch(source, rows, give) };
        let target =
            JoinSide { table: target.table(), fetch: &|rows, give| fetch(target, rows, give) };
        let distances = self.pair.distances();
        let next = || self.join.next_batch(&source, &target, &distances, self.row_bytes);
        let has_rows = self.batch_context.afresh(next).or_raise();
        self.row_bytes = copied_bytes.get().checked_div(copies.get()).unwrap_or(self.row_bytes);
        has_rows
    }

    fn next_part(&mut self) -> Option<()> {
        let query = self.unread.as_mut().filter(|query| !query.is_finished())?;
        self.earlier = Source::report(self.earlier, [&*self.source; 2]);
        self.source = read_part(query, &self.source.relation);
        self.pair =
            self.pair_context.afresh(|| SourcePair::new(&self.source, &self.target, self.metric));
        self.join.start(self.source.table());
        Some(())
    }
}

fn within_the_limit(bytes: usize) -> usize {
    bytes.min(settings::max_memory_bytes() / 8)
}

fn read_part(query: &mut Select, relation: &SourceRelation) -> Rc<Source> {
    let bytes = within_the_limit(PART_BYTES);
    Source::of_loaded(relation, Rc::new(LoadedRows::part(query, bytes)), 0, CacheSize::NONE)
}

impl RowSet<4> for KnnJoin {
    #[inline]
    fn next(&mut self) -> Option<[Datum; 4]> {
        loop {
            if let Some(Match { source, target, rank, distance }) = self.join.next_match() {
                if let Some(Kept::Copied(soon)) = self.join.target_ahead(PREFETCHED_MATCHES) {
                    memory::prefetch(soon.cast_mut_ptr());
                    memory::prefetch(soon.cast_mut_ptr::<u8>().wrapping_add(47));
                }
                return Some([
                    source.datum(&self.source),
                    target.datum(&self.target),
                    rank.into(),
                    fmgr::float8(distance.value()?),
                ]);
            }
            if !self.next_batch() {
                self.next_part()?;
            }
        }
    }

    #[inline]
    fn report(&self) -> Report {
        let report = Report { candidates: self.join.candidates(), ..self.earlier };
        Source::report(report, [&self.source, &self.target])
    }
}
