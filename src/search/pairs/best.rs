//! Where SPH keeps the pairs that it finds.

use super::Pair;

pub trait Keeper {
    /// The paper's T: no pair beyond this distance is wanted. It never grows.
    fn reach(&self) -> f64;
    /// Takes a pair that is within reach.
    fn keep(&mut self, pair: Pair);
    fn bytes(&self) -> usize;
}

/// The paper's KH. It is cut back to the K best whenever it is half as long again, which costs a
/// constant for each pair where a heap of a million would cost twenty cache misses.
pub struct Best {
    pairs: Vec<Pair>,
    k: usize,
    cut_at: usize,
    reach: f64,
}

impl Best {
    pub fn new(k: u64, reach: f64) -> Self {
        let k = usize::try_from(k).unwrap_or(usize::MAX);
        Self { pairs: Vec::new(), k, cut_at: k, reach }
    }

    fn cut(&mut self) {
        let by_distance = |a: &Pair, b: &Pair| a.distance.total_cmp(&b.distance);
        // A tie with the worst would improve nothing.
        self.reach =
            self.pairs.select_nth_unstable_by(self.k - 1, by_distance).1.distance.next_down();
        self.pairs.truncate(self.k);
        self.cut_at = self.k + self.k.div_ceil(2);
    }

    pub fn into_sorted(mut self) -> Vec<Pair> {
        if self.pairs.len() > self.k {
            self.cut();
        }
        self.pairs.sort_unstable_by(|a, b| a.distance.total_cmp(&b.distance));
        self.pairs
    }
}

impl Keeper for Best {
    #[inline]
    fn reach(&self) -> f64 {
        self.reach
    }

    #[inline]
    fn keep(&mut self, pair: Pair) {
        let length = self.pairs.len();
        if length == self.pairs.capacity() {
            self.pairs.reserve_exact(length.max(16).min(self.cut_at - length));
        }
        self.pairs.push(pair);
        if self.pairs.len() == self.cut_at {
            self.cut();
        }
    }

    fn bytes(&self) -> usize {
        self.pairs.capacity() * size_of::<Pair>()
    }
}

/// Passes on the pairs at one distance. They need no sorting, and so no memory however many they are.
pub struct Ties<'a> {
    pub distance: f64,
    pub emit: &'a mut dyn FnMut(Pair),
}

impl Keeper for Ties<'_> {
    fn reach(&self) -> f64 {
        self.distance
    }

    fn keep(&mut self, pair: Pair) {
        if pair.distance == self.distance {
            (self.emit)(pair);
        }
    }

    fn bytes(&self) -> usize {
        0
    }
}
