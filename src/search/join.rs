//! The k-nearest-neighbour join: a probe for each source row, in the order of the source's tree.
//!
//! Fetching scattered rows costs more than finding them. So a batch of probes first takes every
//! entry for a row, and then all rows are fetched in the table's own order. A probe whose rows all
//! prove visible has its answer; any other is run again, asking about each row as it goes.

use std::ops::Range as Span;

use super::probe::Prober;
use super::{Filter, JoinDistance, JoinRule, Range, Table};
use crate::geometry::Distance;
use crate::tree::{Entry, Result, RowId};

/// One side of a join.
pub struct JoinSide<'a, Row> {
    pub table: Table<'a>,
    pub fetch: Fetch<'a, Row>,
}

/// Gives each of some rows, which are in order, or `None` for it if it is not visible. What it gives
/// must last until the next batch.
pub type Fetch<'a, Row> = &'a dyn Fn(&[RowId], &mut dyn FnMut(Option<Row>));

#[derive(Clone, Copy, Debug)]
pub struct Match<Row> {
    pub source: Row,
    pub target: Row,
    /// The target's place among the source's neighbours, from 1.
    pub rank: usize,
    pub distance: Distance,
}

/// The first batch is small, so that the first rows come soon.
const FIRST_BATCH: usize = 256;

pub struct NeighborJoin<Row> {
    prober: Prober,
    sources: Range,
    batch_size: usize,
    memory_bytes: usize,
    /// Each probe of the batch, and where its neighbours are.
    probes: Vec<(Entry, Span<usize>)>,
    distances: Vec<Distance>,
    source_rows: Fetches<Row>,
    target_rows: Fetches<Row>,
    /// The probe whose matches are being returned, and the next of its neighbours.
    position: (usize, usize),
}

impl<Row: Copy> NeighborJoin<Row> {
    /// A row's share of a batch: its fetch, and its distance or its probe.
    const BYTES_PER_ROW: usize = 32 + size_of::<Option<Row>>();

    /// A batch holds about `memory_bytes` at most.
    pub fn new(rule: JoinRule, memory_bytes: usize) -> Self {
        Self {
            prober: Prober::new(rule),
            sources: Range::default(),
            batch_size: FIRST_BATCH,
            memory_bytes,
            probes: Vec::new(),
            distances: Vec::new(),
            source_rows: Fetches::default(),
            target_rows: Fetches::default(),
            position: (0, 0),
        }
    }

    /// Begins on a source. A source may come in several parts, each with a start of its own.
    pub fn start(&mut self, source: Table) {
        self.sources.start(source.forest, &Filter::finite());
    }

    pub fn candidates(&self) -> u64 {
        self.prober.candidates
    }

    /// The next match of the batch. Those of one source row come together, nearest first.
    #[inline]
    pub fn next_match(&mut self) -> Option<Match<Row>> {
        loop {
            let (probe, passed) = self.position;
            let span = &self.probes.get(probe)?.1;
            let Some(source) = self.source_rows.rows[probe].filter(|_| passed < span.len()) else {
                self.position = (probe + 1, 0);
                continue;
            };
            self.position.1 += 1;
            let place = span.start + passed;
            let target = self.target_rows.rows[place].expect("a row stays visible to a snapshot");
            return Some(Match {
                source,
                target,
                rank: passed + 1,
                distance: self.distances[place],
            });
        }
    }

    /// A target row that will soon be returned, for the caller to bring into the processor's cache.
    #[inline]
    pub fn target_ahead(&self, matches: usize) -> Option<Row> {
        let (probe, passed) = self.position;
        *self.target_rows.rows.get(self.probes.get(probe)?.1.start + passed + matches)?
    }

    /// Replaces the batch with the next. Returns `false` if the source has no more rows.
    /// `row_bytes` is what the caller expects a fetched row to occupy.
    pub fn next_batch(
        &mut self,
        source: &JoinSide<Row>,
        target: &JoinSide<Row>,
        distances: &JoinDistance,
        row_bytes: usize,
    ) -> Result<bool> {
        let size =
            self.batch_size.min(self.memory_bytes / (Self::BYTES_PER_ROW + row_bytes)).max(1);
        self.position = (0, 0);
        self.probes.clear();
        self.distances.clear();
        self.source_rows.clear();
        self.target_rows.clear();

        // Shapes have to be fetched to be measured, so there is nothing to gain by hoping.
        let is_hopeful = distances.shapes.is_none();
        let assumed = Table { is_visible: &|_| true, ..target.table };
        let (forest, everything) = (source.table.forest, Filter::finite());
        let max_page_bytes = forest.bytes() + self.memory_bytes;
        while self.probes.len() + self.distances.len() < size
            && (self.probes.is_empty() || forest.bytes() <= max_page_bytes)
            && let Some(entry) = self.sources.next(forest, &everything)?
        {
            if is_hopeful || (source.table.is_visible)(&entry) {
                let found =
                    self.probe(&entry, if is_hopeful { assumed } else { target.table }, distances)?;
                self.source_rows.request(entry.row());
                self.probes.push((entry, found));
            }
        }
        self.source_rows.fetch(source);
        self.target_rows.fetch(target);
        self.repeat_disappointed_probes(target, distances)?;
        self.batch_size = size * 16;
        Ok(!self.probes.is_empty())
    }

    fn repeat_disappointed_probes(
        &mut self,
        target: &JoinSide<Row>,
        distances: &JoinDistance,
    ) -> Result<()> {
        for index in 0..self.probes.len() {
            let (entry, found) = &self.probes[index];
            if self.source_rows.rows[index].is_some()
                && self.target_rows.rows[found.clone()].iter().any(Option::is_none)
            {
                self.probes[index].1 = self.probe(&entry.clone(), target.table, distances)?;
            }
        }
        self.target_rows.fetch(target);
        Ok(())
    }

    #[inline]
    fn probe(
        &mut self,
        source: &Entry,
        target: Table,
        distances: &JoinDistance,
    ) -> Result<Span<usize>> {
        let start = self.distances.len();
        for neighbor in self.prober.probe(source, target, distances)? {
            self.distances.push(neighbor.distance);
            self.target_rows.request(neighbor.row);
        }
        target.forest.afford(self.distances.len() * Self::BYTES_PER_ROW)?;
        Ok(start..self.distances.len())
    }
}

/// Rows that are asked for in any order, and fetched in the table's, each once.
struct Fetches<Row> {
    /// In the order asked for. `None` if not visible, or not yet fetched.
    rows: Vec<Option<Row>>,
    requests: Vec<(RowId, usize)>,
}

impl<Row> Default for Fetches<Row> {
    fn default() -> Self {
        Self { rows: Vec::new(), requests: Vec::new() }
    }
}

impl<Row: Copy> Fetches<Row> {
    fn clear(&mut self) {
        self.rows.clear();
        self.requests.clear();
    }

    #[inline]
    fn request(&mut self, row: RowId) {
        self.requests.push((row, self.rows.len()));
        self.rows.push(None);
    }

    fn fetch(&mut self, side: &JoinSide<Row>) {
        self.requests.sort_unstable_by_key(|request| request.0);
        let mut by_row = self.requests.chunk_by(|a, b| a.0 == b.0);
        let distinct = Vec::from_iter(by_row.clone().map(|requests| requests[0].0));
        (side.fetch)(&distinct, &mut |row| {
            let requests = by_row.next().unwrap_or_default();
            requests.iter().for_each(|(_, place)| self.rows[*place] = row);
        });
        self.requests.clear();
    }
}
