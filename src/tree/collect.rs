//! Gathers any number of records in bounded memory, and gives them back as compact tiles.

use fastrand::Rng;

use super::tile::{Tiler, Weights};
use super::{Record, Shape, Splitter};
use crate::geometry::KeyClass;

/// A temporary file, written once and then read once. Dropping it deletes it.
pub trait Spool {
    fn write(&mut self, words: &[f64]);
    fn rewind(&mut self);
    /// Fills `words` as far as the file goes, and returns how far that is.
    fn read(&mut self, words: &mut [f64]) -> usize;
}

/// The host of a long computation.
pub trait Spools {
    fn create(&self) -> Box<dyn Spool>;
    /// Called often. The host may unwind from it to cancel the work.
    fn pause(&self);
}

/// The records moved to or from a spool at a time.
const CHUNK: usize = 512;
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
    /// A uniform sample of what is in the spool.
    sample: Vec<f64>,
    spooled: usize,
    rng: Rng,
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
            sample: Vec::new(),
            spooled: 0,
            rng: Rng::with_seed(0),
        }
    }

    pub fn len(&self) -> usize {
        self.spooled + self.records.len() / self.shape.record_words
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

    fn spill(&mut self) {
        let stride = self.shape.record_words;
        let sample_size = (self.memory_bytes / 64 / (8 * stride)).clamp(64, 16_384);
        for record in self.records.chunks_exact(stride) {
            self.spooled += 1;
            if self.spooled <= sample_size {
                self.sample.extend_from_slice(record);
            } else if let Some(slot) =
                self.sample.chunks_exact_mut(stride).nth(self.rng.usize(..self.spooled))
            {
                slot.copy_from_slice(record);
            }
        }
        let spool = self.spool.get_or_insert_with(|| self.spools.create());
        for chunk in self.records.chunks(CHUNK * stride) {
            self.spools.pause();
            spool.write(chunk);
        }
        self.records.clear();
    }

    /// Emits every record once, in tiles of at most `size`, each tile next to the one before.
    pub fn drain(self, size: usize, emit: &mut dyn FnMut(&mut [f64])) {
        let known = if self.spool.is_some() { &self.sample } else { &self.records };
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
            self.for_each_in(spool, |record| region.push().copy_from_slice(record.words));
            region.drain_with(weights, size, emit);
        }
    }

    /// Divides all records among spools, each of which will probably fit in memory.
    fn distribute(&mut self) -> Vec<Box<dyn Spool>> {
        self.spill();
        self.records = Vec::new();
        let stride = self.shape.record_words;
        let affordable = self.memory_bytes / 2 / (SPOOL_BYTES + 8 * CHUNK * stride);
        let regions = (self.spooled * stride * 5 / 4).div_ceil(self.limit).min(affordable).max(2);
        let sample = std::mem::take(&mut self.sample);
        let splitter = Splitter::new(&self.shape, self.class, &sample, regions);

        let mut outputs: Vec<_> =
            (0..regions).map(|_| (self.spools.create(), Vec::new())).collect();
        let input = self.spool.take().expect("the records were just spilled");
        self.for_each_in(input, |record| {
            let (spool, waiting) = &mut outputs[splitter.region_of(&record)];
            waiting.extend_from_slice(record.words);
            if waiting.len() == CHUNK * stride {
                spool.write(waiting);
                waiting.clear();
            }
        });
        let flushed = outputs.into_iter().map(|(mut spool, waiting)| {
            spool.write(&waiting);
            spool
        });
        flushed.collect()
    }

    fn for_each_in(&self, mut spool: Box<dyn Spool>, mut visit: impl FnMut(Record)) {
        spool.rewind();
        let mut chunk = vec![0.0; CHUNK * self.shape.record_words];
        while let length @ 1.. = spool.read(&mut chunk) {
            self.spools.pause();
            Record::all(&self.shape, &chunk[..length]).for_each(&mut visit);
        }
    }
}
