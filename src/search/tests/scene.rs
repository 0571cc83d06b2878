//! Random tables for the searches that take two: partitioned, with hidden, odd and tied rows.

use std::cell::Cell;

use fastrand::Rng;

use crate::geometry::{Extent, KeyClass, Metric, Rect, Tolerance};
use crate::search::{JoinDistance, Shapes, Table};
use crate::tree::testing::*;
use crate::tree::{CacheSize, Entry, Forest, RowId, Spec};

/// Where rows lie, and how they are measured.
#[derive(Clone, Copy, Debug)]
pub struct Space {
    pub metric: Metric,
    pub dimensions: usize,
    pub is_boxed: bool,
    /// By how much, in proportion, a callback strays from the metric. `None` for no callback.
    pub wobble: Option<f64>,
    scale: f64,
    shift: [f64; 2],
}

impl Space {
    pub const PLANE: Self = Self {
        metric: Metric::Euclidean,
        dimensions: 2,
        is_boxed: false,
        wobble: None,
        scale: 1.0,
        shift: [0.0; 2],
    };

    pub fn random(rng: &mut Rng, allows_boxes: bool) -> Self {
        let metric = Metric::ALL[rng.usize(..3)];
        let (dimensions, (scale, shift)) = if metric == Metric::Sphere {
            let places = [
                (1.0, [0.0, 0.0]),
                (4.0, [0.0, 0.0]),
                (0.1, [180.0, 82.0]),
                (1e-4, [-7.0, -50.0]),
                (1e-9, [359.0, 3.0]),
            ];
            (2, places[rng.usize(..5)])
        } else {
            let places = [
                (1.0, 0.0),
                (1.0, 0.0),
                (1e-7, 1e7),
                (1e-200, 0.0),
                (1e-140, 0.0),
                (1e138, 0.0),
                (2e306, 0.0),
            ];
            let (scale, shift) = places[rng.usize(..7)];
            ([2, 2, 2, 1, 3, 8][rng.usize(..6)], (scale, [shift; 2]))
        };
        let is_boxed = allows_boxes && rng.u8(..4) == 0;
        let wobble = (is_boxed || rng.u8(..4) == 0).then(|| [0.0, 1e-9, 0.01][rng.usize(..3)]);
        Self { metric, dimensions, is_boxed, wobble, scale, shift }
    }

    pub fn rows(&self, rng: &mut Rng, count: usize) -> Vec<Rect> {
        let mut rows = random_rows(rng, Spec::plain(self.dimensions, self.is_boxed), count);
        for row in &mut rows {
            for axis in 0..self.dimensions {
                let limit =
                    if self.metric == Metric::Sphere { [360.0, 90.0][axis] } else { f64::MAX };
                for end in [&mut row.lo[axis], &mut row.hi[axis]] {
                    *end = (*end * self.scale + self.shift[axis % 2]).clamp(-limit, limit);
                }
            }
        }
        rows
    }

    /// A box stands for a shape that is measured from its low corner. A callback's value depends on
    /// the places alone, but not symmetrically.
    pub fn distance(&self, a: &(impl Extent + ?Sized), b: &(impl Extent + ?Sized)) -> f64 {
        let distance = self.metric.distance(self.dimensions, a, b);
        let noise = Rng::with_seed(a.lo(0).to_bits() ^ b.lo(0).to_bits().rotate_left(7)).f64();
        distance * (1.0 + self.wobble.unwrap_or(0.0) * (noise - 0.5))
    }

    pub fn with_distances<T>(&self, action: impl FnOnce(JoinDistance) -> T) -> T {
        let between = |a: &Entry, b: &Entry| Some(self.distance(a, b));
        let shapes = self.wobble.map(|wobble| Shapes {
            are_points: false,
            tolerance: Tolerance { low: 1.0 - wobble, high: 1.0 + wobble, slack: 0.0 },
            between: &between,
        });
        action(JoinDistance { metric: self.metric, dimensions: self.dimensions, shapes })
    }
}

pub struct TestTable {
    pub indexes: Vec<TestIndex>,
    pub forest: Forest,
    /// The rows that a search must take into account.
    pub visible: Vec<(RowId, Rect)>,
    is_visible: Box<dyn Fn(&Entry) -> bool>,
    pub fetches: std::rc::Rc<Cell<u64>>,
}

impl TestTable {
    /// `most` rows at most, in up to three partitions.
    pub fn random(rng: &mut Rng, space: &Space, most: usize) -> Self {
        let hidden_in_8 = [0, 0, 1, 4, 7][rng.usize(..5)];
        let partitions = [1, 1, 1, 3][rng.usize(..4)];
        let mut partition = |_| {
            let count = [0, 1, 5, most, most, most, most, most][rng.usize(..8)] / partitions;
            let count = rng.usize(count / 3..=count);
            let mut rows = space.rows(rng, count);
            spoil(rng, &mut rows);
            let labels = u8::from(rng.u8(..5) == 0);
            rows.iter_mut()
                .filter(|_| labels > 0)
                .for_each(|row| row.push_axis(rng.u8(..3).into()));
            let max_entries = [4, 4, 9, 50, u16::MAX][rng.usize(..5)];
            let spec =
                Spec { max_entries, labels, ..Spec::plain(space.dimensions, space.is_boxed) };
            (TestIndex::new(spec, &rows, rng.usize(..=count)), rows)
        };
        let partitions = Vec::from_iter((0..partitions).map(&mut partition));
        Self::of(partitions, usize::MAX, move |row| Rng::with_seed(row.0).u8(..8) >= hidden_in_8)
    }

    /// One packed tree of full pages.
    pub fn packed(
        space: &Space,
        rows: Vec<Rect>,
        limit: usize,
        is_visible: fn(RowId) -> bool,
    ) -> Self {
        let index =
            TestIndex::new(Spec::plain(space.dimensions, space.is_boxed), &rows, rows.len());
        Self::of(vec![(index, rows)], limit, is_visible)
    }

    pub fn of(
        partitions: Vec<(TestIndex, Vec<Rect>)>,
        memory_limit: usize,
        is_visible: impl Fn(RowId) -> bool + 'static,
    ) -> Self {
        let (mut indexes, mut visible) = (Vec::new(), Vec::new());
        for (tree, (index, rows)) in partitions.into_iter().enumerate() {
            let rows = rows
                .into_iter()
                .enumerate()
                .map(|(number, row)| (RowId::numbered(number).in_tree(tree), row));
            visible.extend(
                rows.filter(|(id, row)| is_visible(*id) && row.class() == KeyClass::Finite),
            );
            indexes.push(index);
        }
        let trees = indexes.iter().map(|index| (index.store.clone() as _, index.layout)).collect();
        let fetches = std::rc::Rc::new(Cell::new(0));
        let counter = fetches.clone();
        let is_visible = Box::new(move |entry: &Entry| {
            counter.set(counter.get() + 1);
            is_visible(entry.row())
        });
        let forest = Forest::new(trees, CacheSize::JOIN, memory_limit);
        Self { indexes, forest, visible, is_visible, fetches }
    }

    /// A small tree into which a writer inserts rows that stay invisible, whenever a page is read.
    pub fn under_inserts(rng: &mut Rng, count: usize) -> Self {
        let rows = uniform(rng, count, 1.0);
        let index = TestIndex::new(TestIndex::spec(4), &rows, count / 2);
        let mut relation =
            Self::of(vec![(index.clone(), rows)], usize::MAX, move |row| row.number() < count);
        relation.forest =
            Forest::new(vec![(index.store.clone(), index.layout)], CacheSize::NONE, usize::MAX);
        let (mut rng, mut numbers, store) = (rng.fork(), count..4 * count, index.store.clone());
        store.before_lock.replace(Some(Box::new(move || {
            numbers
                .by_ref()
                .take(2)
                .for_each(|number| index.insert(number, &uniform(&mut rng, 1, 1.0)[0]));
        })));
        relation
    }

    pub fn table(&self) -> Table<'_> {
        Table { forest: &self.forest, is_visible: &self.is_visible }
    }
}

impl Drop for TestTable {
    fn drop(&mut self) {
        // A writer's hook holds its own store.
        self.indexes.iter().for_each(|index| drop(index.store.before_lock.take()));
    }
}

pub fn uniform(rng: &mut Rng, count: usize, side: f64) -> Vec<Rect> {
    (0..count).map(|_| Rect::point(&[rng.f64() * side, rng.f64() * side])).collect()
}

pub fn on_a_line(places: &[f64]) -> TestTable {
    let rows = places.iter().map(|x| Rect::point(&[*x, 0.0])).collect();
    TestTable::packed(&Space::PLANE, rows, usize::MAX, |_| true)
}
