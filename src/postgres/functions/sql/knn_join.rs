//! `knn_join()`.

use std::cell::Cell;
use std::rc::Rc;

use pgrx::pg_sys::Datum;

use super::price::Reach;
use crate::geometry::{Distance, Metric};
use crate::postgres::error::OrRaise;
use crate::postgres::fmgr::{self, Call};
use crate::postgres::functions::arguments::{JoinArguments, JoinPositions, SourcePair};
use crate::postgres::functions::set::{Obstacle, Report, RowSet, Scope};
use crate::postgres::functions::sources::{
    Copies, LoadedRows, SameRowTest, Select, Source, SourceRelation, watch_policies,
};
use crate::postgres::memory::{self, Context};
use crate::postgres::settings;
use crate::search::{JoinRule, JoinSide, JoinTarget, Match, NeighborJoin};
use crate::tree::{CacheSize, RowId};

const ARGUMENTS: JoinPositions = JoinPositions::of("knn_join");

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
    nearest_knn_join_support:
    rows = |planned| {
        let [sources, targets] = ARGUMENTS.tables.map(|(table, _)| planned.rows_of(table));
        let within_reach = targets * planned.share_passing(&[ARGUMENTS.max_distance]);
        sources * planned.k(ARGUMENTS.k).min(within_reach)
    },
    price = |planned| {
        let [source, target] = ARGUMENTS.tables;
        planned.price(source, Reach::Probes) + planned.price(target, Reach::Nearby)
    },
}

struct KnnJoin {
    source: Rc<Source>,
    target: Rc<Source>,
    /// The rest of a source that has no index. It is read and put in spatial order a part at a time.
    unread: Option<(Select, Obstacle)>,
    /// What was spent on the parts before this one.
    earlier: Report,
    metric: Option<Metric>,
    pair: SourcePair,
    is_same_row: Option<SameRowTest>,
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
        let JoinArguments { relations: [source, target], limit, metric, max_distance } =
            ARGUMENTS.read(call, scope)?;
        let (batch_bytes, mut unread) = (within_the_limit(BATCH_BYTES), None);
        let [source, target] = if source.oid() == target.oid() {
            Source::open_pair([&source, &target], scope)
        } else {
            let target = Source::open(&target, scope, CacheSize::JOIN);
            let source = Source::in_tree_order(&source, scope).unwrap_or_else(|obstacle| {
                let unread = unread.insert((Select::start(&source, scope), obstacle));
                let (first, (query, _)) = (read_part(unread, &source), unread);
                let whole = first.loaded().filter(|_| query.is_finished());
                watch_policies(scope, &source, query.circumstances.clone(), whole.cloned());
                first
            });
            [source, target]
        };
        let pair_context = Context::child();
        let rule = JoinRule { limit, max_distance: Distance::new(max_distance) };
        let mut join = NeighborJoin::new(rule, batch_bytes);
        join.start(source.table());
        Some(Self {
            pair: pair_context.within(|| SourcePair::new(&source, &target, metric)),
            is_same_row: Source::same_row_test(&source, &target),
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

    fn next_batch(&mut self, scope: &Scope) -> bool {
        let [best, _] = Source::best([&self.target; 2], Copies::ShareAnEntry, scope);
        if !Rc::ptr_eq(&best, &self.target) {
            self.target = best;
            self.pair_anew();
        }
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
        let target = JoinTarget {
            side: JoinSide {
                table: target.table(),
                fetch: &|rows, give| fetch(target, rows, give),
            },
            repacked: target.repacked(),
            is_same_row: self.is_same_row.as_deref(),
            patience: &|progress| Source::has_patience([target; 2], progress),
        };
        let distances = self.pair.distances();
        let next = || self.join.next_batch(&source, &target, &distances, self.row_bytes);
        let has_rows = self.batch_context.afresh(next).or_raise();
        self.row_bytes = copied_bytes.get().checked_div(copies.get()).unwrap_or(self.row_bytes);
        has_rows
    }

    fn next_part(&mut self) -> Option<()> {
        let unread = self.unread.as_mut().filter(|(query, _)| !query.is_finished())?;
        self.earlier = Source::report(self.earlier, [&*self.source; 2]);
        self.source = read_part(unread, &self.source.relation);
        self.is_same_row = Source::same_row_test(&self.source, &self.target);
        self.pair_anew();
        self.join.start(self.source.table());
        Some(())
    }

    fn pair_anew(&mut self) {
        self.pair =
            self.pair_context.afresh(|| SourcePair::new(&self.source, &self.target, self.metric));
    }
}

fn within_the_limit(bytes: usize) -> usize {
    bytes.min(settings::max_memory_bytes() / 8)
}

fn read_part((query, obstacle): &mut (Select, Obstacle), relation: &SourceRelation) -> Rc<Source> {
    let part = Rc::new(LoadedRows::part(query, within_the_limit(PART_BYTES)));
    Source::of_loaded(relation, (part, *obstacle), 0, CacheSize::NONE)
}

impl RowSet<4> for KnnJoin {
    #[inline]
    fn next(&mut self, scope: &Scope) -> Option<[Datum; 4]> {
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
            if !self.next_batch(scope) {
                self.next_part()?;
            }
        }
    }

    #[inline]
    fn report(&self) -> Report {
        let mut report = self.earlier;
        report.candidates = self.join.candidates();
        Source::report(report, [&self.source, &self.target])
    }
}
