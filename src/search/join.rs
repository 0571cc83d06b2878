//! The k-nearest-neighbour join: a probe for each source row, in the order of the source's tree.
//!
//! Fetching scattered rows costs more than finding them. So a batch of probes first takes every
//! entry for a row, and then all rows are fetched in the table's own order. A probe whose rows all
//! prove visible has its answer; any other is run again, asking about each row as it goes. Where
//! that happens to most probes, as under a condition, the next batch asks from the start.

use std::cell::Cell;
use std::ops::Range as Span;

use super::probe::Prober;
use super::{
    Filter, JoinDistance, JoinRule, Limit, Patience, Progress, Quota, Range, Repacked, SameRow,
    Table,
};
use crate::geometry::Distance;
use crate::tree::{Entry, Result, RowId};

/// One side of a join.
pub struct JoinSide<'a, Row> {
    pub table: Table<'a>,
    pub fetch: Fetch<'a, Row>,
}

/// The side that is searched.
pub struct JoinTarget<'a, Row> {
    pub side: JoinSide<'a, Row>,
    /// If the side's entries are those of a repacking. It may change between batches.
    pub repacked: Option<&'a Repacked>,
    /// If the sides share rows. A row is not its own neighbour.
    pub is_same_row: Option<SameRow<'a>>,
    /// Ends a batch early.
    pub patience: Patience<'a>,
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
    limit: Limit,
    sources: Range,
    everything: Filter,
    /// Source rows that a batch ended without.
    postponed: Vec<Entry>,
    /// Whether the source's entries, and the target's, are taken for rows until they are fetched.
    trusts: [bool; 2],
    /// The source rows of this batch that were not visible, and the probes that met such a target row.
    setbacks: [usize; 2],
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
            limit: rule.limit,
            sources: Range::default(),
            everything: Filter::finite(),
            postponed: Vec::new(),
            trusts: [true; 2],
            setbacks: [0; 2],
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
        self.sources.start(source.forest, &self.everything);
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
        target: &JoinTarget<Row>,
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
        let are_points = distances.shapes.is_none_or(|shapes| shapes.are_points);
        let [trusts_source, trusts_target] = self.trusts.map(|it| it && are_points);
        let (forest, mut is_patient) = (source.table.forest, true);
        let max_page_bytes = forest.bytes() + self.memory_bytes;
        while is_patient
            && self.probes.len() + self.distances.len() < size
            && (self.probes.is_empty() || forest.bytes() <= max_page_bytes)
            && let Some(entry) = self.next_source(source.table)?
        {
            if !trusts_source && !(source.table.is_visible)(&entry) {
                self.setbacks[0] += 1;
                continue;
            }
            let found = self.probe(&entry, target, trusts_target, distances)?;
            let answers = found.len() as u64;
            is_patient = (target.patience)(Progress { searches: 1, answers, steps: 0 });
            self.source_rows.request(entry.row());
            self.probes.push((entry, found));
        }
        self.source_rows.fetch(source);
        self.target_rows.fetch(&target.side);
        self.repeat_disappointed_probes(source, target, distances)?;
        self.trusts = std::mem::take(&mut self.setbacks).map(|it| 2 * it <= self.probes.len());
        self.batch_size = size * 16;
        Ok(!self.probes.is_empty())
    }

    #[inline]
    fn next_source(&mut self, source: Table) -> Result<Option<Entry>> {
        match self.postponed.pop() {
            None => self.sources.next(source.forest, &self.everything),
            postponed => Ok(postponed),
        }
    }

    fn repeat_disappointed_probes(
        &mut self,
        source: &JoinSide<Row>,
        target: &JoinTarget<Row>,
        distances: &JoinDistance,
    ) -> Result<()> {
        let mut is_patient = true;
        for index in 0..self.probes.len() {
            let (entry, found) = &self.probes[index];
            if self.source_rows.rows[index].is_none() {
                // Asked about its entry, the table can mark a dead row for later searches.
                self.setbacks[0] += usize::from(!(source.table.is_visible)(entry));
            } else if self.target_rows.rows[found.clone()].iter().any(Option::is_none) {
                let entry = entry.clone();
                if is_patient {
                    self.probes[index].1 = self.probe(&entry, target, false, distances)?;
                    is_patient = (target.patience)(Progress::default());
                } else {
                    self.probes[index].1 = 0..0;
                    self.postponed.push(entry);
                }
            }
        }
        self.target_rows.fetch(&target.side);
        Ok(())
    }

    #[inline]
    fn probe(
        &mut self,
        source: &Entry,
        target: &JoinTarget<Row>,
        is_trusted: bool,
        distances: &JoinDistance,
    ) -> Result<Span<usize>> {
        let (start, table, own) = (self.distances.len(), target.side.table, source.row());
        let is_own = |row: &RowId| target.is_same_row.is_some_and(|is_same| is_same(own, *row));
        let has_setback = Cell::new(false);
        let counts = |entry: &Entry| {
            if Repacked::rows_behind(target.repacked, &entry.row()).iter().all(is_own) {
                return false;
            }
            let is_visible = is_trusted || (table.is_visible)(entry);
            has_setback.set(has_setback.get() || !is_visible);
            is_visible
        };
        let takes_all = is_trusted && target.is_same_row.is_none();
        let others = Table { is_visible: if takes_all { &|_| true } else { &counts }, ..table };
        let mut quota = Quota::new(self.limit);
        for neighbor in self.prober.probe(source, others, distances)? {
            let mut add = |row: &RowId| {
                self.distances.push(neighbor.distance);
                self.target_rows.request(*row);
            };
            if target.repacked.is_none() {
                add(&neighbor.row);
                continue;
            }
            let copies = Repacked::rows_behind(target.repacked, &neighbor.row).iter();
            let others = copies.filter(|row| !is_own(row));
            others.take_while(|_| quota.take(neighbor.distance)).for_each(add);
        }
        self.setbacks[1] += usize::from(has_setback.get());
        table.forest.afford(self.distances.len() * Self::BYTES_PER_ROW)?;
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
