//! Gathers any number of records in bounded memory, and gives them back as compact tiles.

use super::spool::{CHUNK, RecordWriter, Spool, Spools, read_chunks};
use super::tile::Tiler;
use super::weights::Weights;
use super::{Record, Sample, Shape, Splitter};
use crate::geometry::KeyClass;

/// What the host's own buffer for a spool is taken to cost.
const SPOOL_BYTES: usize = 8192;
/// One selection among more than this would keep a cancel waiting.
const MAX_BYTES: usize = 1 << 30;

pub struct Collector<'a> {
    shape: Shape,
    class: KeyClass,
    spools: &'a dyn Spools,
    memory_bytes: usize,
    /// `records` goes to the spool when it has this many words.
    limit: usize,
    records: Vec<f64>,
    spool: Option<Box<dyn Spool>>,
    /// Of what is in the spool.
    sample: Sample,
}

impl<'a> Collector<'a> {
    pub fn new(shape: Shape, class: KeyClass, spools: &'a dyn Spools, memory_bytes: usize) -> Self {
        let memory_bytes = memory_bytes.min(MAX_BYTES);
        // The rest is for the sample, and for the spools that records are divided among.
        let records = (memory_bytes / 16 * 15 / (8 * shape.record_words)).max(2 * shape.capacity);
        Self {
            shape,
            class,
            spools,
            memory_bytes,
            limit: records * shape.record_words,
            records: Vec::new(),
            spool: None,
            sample: Sample::new((memory_bytes / 64 / (8 * shape.record_words)).clamp(64, 16_384)),
        }
    }

    pub fn len(&self) -> usize {
        self.sample.seen() + self.records.len() / self.shape.record_words
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Adds a record of zeros, for [`Record::write`] to fill in.
    #[inline]
    pub fn push(&mut self) -> &mut [f64] {
        if self.records.len() == self.limit {
            self.spill();
        }
        let start = self.records.len();
        if start == self.records.capacity() {
            let wanted = (2 * start).max(16 * self.shape.record_words).min(self.limit);
            self.records.reserve_exact(wanted - start);
        }
        self.records.resize(start + self.shape.record_words, 0.0);
        &mut self.records[start..]
    }

    /// Adds whole records.
    fn extend(&mut self, mut words: &[f64]) {
        while !words.is_empty() {
            if self.records.len() == self.limit {
                self.spill();
            }
            let (now, later) = words.split_at(words.len().min(self.limit - self.records.len()));
            self.records.extend_from_slice(now);
            words = later;
        }
    }

    fn sample_records(&mut self) {
        self.records
            .chunks_exact(self.shape.record_words)
            .for_each(|record| self.sample.offer(record));
    }

    fn spill(&mut self) {
        self.sample_records();
        let spool = self.spool.get_or_insert_with(|| self.spools.create());
        for chunk in self.records.chunks(CHUNK * self.shape.record_words) {
            self.spools.pause();
            spool.write(chunk);
        }
        self.records.clear();
    }

    /// Emits every record once, in tiles of at most `size`, each tile next to the one before.
    pub fn drain(mut self, size: usize, emit: &mut dyn FnMut(&mut [f64])) {
        let known = if self.spool.is_some() { self.sample.words() } else { &self.records };
        let weights = Weights::of_records(&self.shape, self.class, known);
        self.drain_with(weights, size, emit);
    }

    /// Leaves the collector empty. Each region in turn is gathered in the same memory.
    fn drain_with(&mut self, weights: Weights, size: usize, emit: &mut dyn FnMut(&mut [f64])) {
        let (shape, spools) = (self.shape, self.spools);
        let Some(spooled) = self.spool.take() else {
            let tiler = Tiler { shape: &shape, weights, pause: &|| spools.pause() };
            tiler.cut_into_nodes(&mut self.records, size, emit);
            return self.records.clear();
        };
        for region in self.distribute(spooled) {
            read_chunks(region, &shape, spools, |words| self.extend(words));
            self.drain_with(weights, size, emit);
        }
    }

    /// Divides all records among spools, each of which will probably fit in memory.
    fn distribute(&mut self, spooled: Box<dyn Spool>) -> Vec<Box<dyn Spool>> {
        self.sample_records();
        let (shape, stride) = (&self.shape, self.shape.record_words);
        let affordable = self.memory_bytes / 32 / (SPOOL_BYTES + 8 * CHUNK * stride);
        let regions =
            (self.sample.seen() * stride * 5 / 4).div_ceil(self.limit).min(affordable).max(2);
        let splitter = Splitter::new(shape, self.class, self.sample.words(), regions);
        self.sample.clear();

        let mut outputs: Vec<_> =
            (0..regions).map(|_| RecordWriter::new(self.spools.create())).collect();
        let mut route = |words: &[f64]| {
            self.spools.pause();
            Record::all(shape, words)
                .for_each(|record| outputs[splitter.region_of(&record)].push(record));
        };
        self.records.chunks(CHUNK * stride).for_each(&mut route);
        read_chunks(spooled, shape, self.spools, route);
        self.records.clear();
        outputs.into_iter().map(RecordWriter::finish).collect()
    }
}
