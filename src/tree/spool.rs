//! Records in temporary files.

use super::{Record, Shape};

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
pub(super) const CHUNK: usize = 512;

/// Writes records to a spool a chunk at a time.
pub struct RecordWriter {
    spool: Box<dyn Spool>,
    waiting: Vec<f64>,
}

impl RecordWriter {
    pub fn new(spool: Box<dyn Spool>) -> Self {
        Self { spool, waiting: Vec::new() }
    }

    #[inline]
    pub fn push(&mut self, record: Record) {
        self.waiting.extend_from_slice(record.words);
        if self.waiting.len() == CHUNK * record.words.len() {
            self.spool.write(&self.waiting);
            self.waiting.clear();
        }
    }

    pub fn finish(mut self) -> Box<dyn Spool> {
        self.spool.write(&self.waiting);
        self.spool
    }
}

/// Shows `visit` every record in a spool, some at a time.
pub fn read_chunks(
    mut spool: Box<dyn Spool>,
    shape: &Shape,
    host: &dyn Spools,
    mut visit: impl FnMut(&[f64]),
) {
    spool.rewind();
    let mut chunk = vec![0.0; CHUNK * shape.record_words];
    while let length @ 1.. = spool.read(&mut chunk) {
        host.pause();
        visit(&chunk[..length]);
    }
}
