//! Divides space into regions that hold about equally many records, judging by a sample.

use fastrand::Rng;

use super::weights::Weights;
use super::{Record, Shape, tile};
use crate::geometry::{Extent, KeyClass};

/// A uniform sample of the records offered to it.
pub struct Sample {
    words: Vec<f64>,
    size: usize,
    seen: usize,
    rng: Rng,
}

impl Sample {
    pub fn new(size: usize) -> Self {
        Self { words: Vec::new(), size, seen: 0, rng: Rng::with_seed(0) }
    }

    #[inline]
    pub fn offer(&mut self, record: &[f64]) {
        self.seen += 1;
        if self.seen <= self.size {
            return self.words.extend_from_slice(record);
        }
        let position = self.rng.usize(..self.seen);
        if position < self.size {
            self.words[position * record.len()..][..record.len()].copy_from_slice(record);
        }
    }

    pub fn clear(&mut self) {
        self.words.clear();
        self.seen = 0;
    }

    pub fn seen(&self) -> usize {
        self.seen
    }

    pub fn words(&self) -> &[f64] {
        &self.words
    }
}

pub enum Splitter {
    Region(usize),
    Cut {
        /// `None` if only their pointers tell the records apart.
        axis: Option<usize>,
        /// The centre and pointer from which records go to the second side.
        pivot: (f64, u64),
        sides: Box<[Splitter; 2]>,
    },
}

/// The pointer breaks ties, so that any number of duplicates can be divided.
#[inline]
fn position(record: &Record, axis: Option<usize>) -> (f64, u64) {
    (axis.map_or(0.0, |axis| record.centre(axis) + 0.0), record.pointer().0)
}

impl Splitter {
    /// Numbers its regions from 0 to below `regions`, neighbours near each other. With two regions or
    /// more, no region gets the whole of a sample of several records.
    pub fn new(shape: &Shape, class: KeyClass, sample: &[f64], regions: usize) -> Self {
        Self::divide(shape, &Weights::of_records(shape, class, sample), sample, 0, regions)
    }

    fn divide(
        shape: &Shape,
        weights: &Weights,
        sample: &[f64],
        first: usize,
        regions: usize,
    ) -> Self {
        let mut records: Vec<Record> = Record::all(shape, sample).collect();
        if regions < 2 || records.len() < 2 {
            return Self::Region(first);
        }
        let category = tile::mixed_category(shape, sample);
        let axis = category.or_else(|| tile::longest_axis(shape, weights, sample));
        records.sort_unstable_by(|a, b| {
            let (a, b) = (position(a, axis), position(b, axis));
            a.0.total_cmp(&b.0).then(a.1.cmp(&b.1))
        });
        let mut at = (records.len() * (regions / 2) / regions).max(1);
        let mut pivot = position(&records[at], axis);
        if category.is_some() {
            // A cut inside a category would leave two overlapping halves of it.
            let differs =
                |at: &usize| position(&records[at - 1], axis).0 != position(&records[*at], axis).0;
            at =
                (1..records.len()).filter(differs).min_by_key(|cut| cut.abs_diff(at)).unwrap_or(at);
            pivot = (position(&records[at], axis).0, 0);
        }
        let share = ((regions * at + records.len() / 2) / records.len()).clamp(1, regions - 1);
        let side = |records: &[Record], first, regions| {
            let sample: Vec<f64> =
                records.iter().flat_map(|record| record.words).copied().collect();
            Self::divide(shape, weights, &sample, first, regions)
        };
        let sides = [
            side(&records[..at], first, share),
            side(&records[at..], first + share, regions - share),
        ];
        Self::Cut { axis, pivot, sides: Box::new(sides) }
    }

    #[inline]
    pub fn region_of(&self, record: &Record) -> usize {
        let mut splitter = self;
        loop {
            match splitter {
                Self::Region(region) => return *region,
                Self::Cut { axis, pivot, sides } => {
                    // Without branches, since the side is as good as random.
                    let (centre, pointer) = position(record, *axis);
                    let is_past = (centre > pivot.0) | (centre == pivot.0) & (pointer >= pivot.1);
                    splitter = &sides[usize::from(is_past)];
                }
            }
        }
    }
}
