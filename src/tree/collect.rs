//! Gathers any number of records in bounded memory, and gives them back as compact tiles.

use super::spool::{CHUNK, RecordWriter, Spool, Spools, read_records};
use super::tile::{Tiler, Weights};
use super::{Sample, Shape, Splitter};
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
        // The rest is for the sample.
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

    /// Adds a record of zeros, for [`super::Record::write`] to fill in.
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

    fn spill(&mut self) {
        let stride = self.shape.record_words;
        self.records.chunks_exact(stride).for_each(|record| self.sample.offer(record));
        let spool = self.spool.get_or_insert_with(|| self.spools.create());
        for chunk in self.records.chunks(CHUNK * stride) {
            self.spools.pause();
            spool.write(chunk);
        }
        self.records.clear();
    }

    /// Emits every record once, in tiles of at most `size`, each tile next to the one before.
    pub fn drain(self, size: usize, emit: &mut dyn FnMut(&mut [f64])) {
        let known = if self.spool.is_some() { self.sample.words() } else { &self.records };
        let weights = Weights::of_records(&self.shape, self.class, known);
        self.drain_with(weights, size, emit);
    }

    fn drain_with(mut self, weights: Weights, size: usize, emit: &mut dyn FnMut(&mut [f64])) {
        let (shape, spools) = (self.shape, self.spools);
        if self.spool.is_none() {
            let tiler = Tiler { shape: &shape, weights, pause: &|| spools.pause() };
            return tiler.cut_into_nodes(&mut self.records, size, emit);
        }
        for spool in self.distribute() {
            let mut region = Self::new(shape, self.class, spools, self.memory_bytes);
            read_records(spool, &shape, spools, |record| {
                region.push().copy_from_slice(record.words)
            });
            region.drain_with(weights, size, emit);
        }
    }

    /// Divides all records among spools, each of which will probably fit in memory.
    fn distribute(&mut self) -> Vec<Box<dyn Spool>> {
        self.spill();
        self.records = Vec::new();
        let stride = self.shape.record_words;
        let affordable = self.memory_bytes / 2 / (SPOOL_BYTES + 8 * CHUNK * stride);
        let regions =
            (self.sample.seen() * stride * 5 / 4).div_ceil(self.limit).min(affordable).max(2);
        let splitter = Splitter::new(&self.shape, self.class, self.sample.words(), regions);
        self.sample = Sample::new(0);

        let mut outputs: Vec<_> =
            (0..regions).map(|_| RecordWriter::new(self.spools.create())).collect();
        let input = self.spool.take().expect("the records were just spilled");
        read_records(input, &self.shape, self.spools, |record| {
            outputs[splitter.region_of(&record)].push(record)
        });
        outputs.into_iter().map(RecordWriter::finish).collect()
    }
}
