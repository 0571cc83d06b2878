use std::cell::Cell;
use std::collections::HashMap;

use fastrand::Rng;

use super::scene::*;
use crate::geometry::{Extent, Metric, Rect};
use crate::search::pairs::{Constraint, Pair, PairMethod, PairQuery};
use crate::search::{Progress, Repacked, Table};
use crate::tree::testing::TestIndex;
use crate::tree::{CacheSize, Entry, Error, Forest, Result, RowId, Spec};

const METHODS: [PairMethod; 3] = [PairMethod::Heap, PairMethod::RangeFirst, PairMethod::JoinFirst];

#[derive(Clone)]
struct PairCase<'a> {
    space: Space,
    source: &'a TestTable,
    target: Option<&'a TestTable>,
    k: u64,
    /// The region is this, less its low quarter.
    window: Option<Rect>,
    max_distance: f64,
    ties: bool,
    is_repacked: bool,
    /// Counts the search's steps.
    steps: Option<&'a Cell<u64>>,
}

/// With copies of a key in one entry.
fn repack(space: &Space, table: &TestTable) -> (Repacked, Forest) {
    let keys = HashMap::<_, _>::from_iter(table.visible.iter().map(|(id, key)| (*id, key)));
    let key_bytes = |row: RowId| {
        let Rect { lo, hi, .. } = keys[&row];
        bytemuck::cast_slice(&[&lo[..space.dimensions], &hi[..space.dimensions]].concat()).to_vec()
    };
    let spec = Spec::plain(space.dimensions, space.is_boxed);
    let repacked =
        Repacked::of(table.table(), spec, Some(&key_bytes), usize::MAX, || ()).unwrap().unwrap();
    let forest =
        Forest::new(vec![(repacked.pages.clone(), repacked.layout)], CacheSize::JOIN, usize::MAX);
    (repacked, forest)
}

impl<'a> PairCase<'a> {
    fn new(space: Space, source: &'a TestTable, target: Option<&'a TestTable>, k: u64) -> Self {
        let (window, ties, is_repacked, steps) = Default::default();
        Self {
            space,
            source,
            target,
            k,
            window,
            max_distance: f64::INFINITY,
            ties,
            is_repacked,
            steps,
        }
    }

    fn holds(&self, row: &impl Extent) -> bool {
        self.window.as_ref().is_none_or(|window| {
            window.covers(row) && (0..window.axes).any(|axis| row.lo(axis) >= window.centre(axis))
        })
    }

    /// The pairs, and how many were candidates.
    fn run(&self, method: PairMethod) -> Result<(Vec<Pair>, u64)> {
        let (holds, mut pairs) = (|row: &Entry| self.holds(row), Vec::new());
        let sides = [self.source, self.target.unwrap_or(self.source)];
        let packs = sides.map(|side| self.is_repacked.then(|| repack(&self.space, side)));
        let [source, target] = [0, 1].map(|side| match &packs[side] {
            Some((_, forest)) => Table { forest, is_visible: &|_| true },
            None => sides[side].table(),
        });
        let patience = |progress: Progress| {
            self.steps.iter().for_each(|steps| steps.set(steps.get() + progress.steps));
            true
        };
        let effort = self.space.with_distances(|distances| {
            let query = PairQuery {
                source,
                target: self.target.map(|_| target),
                repacked: packs.each_ref().map(|pack| Some(&pack.as_ref()?.0)),
                is_same_row: None,
                distances,
                k: self.k,
                region: self
                    .window
                    .as_ref()
                    .map(|window| Constraint { window, holds: [&holds; 2] }),
                max_distance: self.max_distance,
                ties: self.ties,
                pause: || (),
                patience: &patience,
            };
            query.run(method, &mut |pair| pairs.push(pair))
        })?;
        Ok((pairs, effort.candidates))
    }

    fn assert_exact(&self, context: &str) {
        let inside =
            |relation: &'a TestTable| relation.visible.iter().filter(|(_, row)| self.holds(row));
        let order = |id: &RowId, row: &Rect| (row.lo[..self.space.dimensions].to_vec(), *id);
        let mut all = HashMap::new();
        for (item, a) in inside(self.source) {
            for (neighbor, b) in inside(self.target.unwrap_or(self.source)) {
                let distance = self.space.distance(a, b);
                if distance <= self.max_distance
                    && (self.target.is_some() || order(item, a) < order(neighbor, b))
                {
                    all.insert((*item, *neighbor), distance);
                }
            }
        }
        let mut expected = Vec::from_iter(all.values().copied());
        expected.sort_by(f64::total_cmp);
        if let Some(last) = expected.get(self.k as usize - 1).copied() {
            let tied = expected.partition_point(|distance| *distance <= last);
            expected.truncate(if self.ties { tied } else { self.k as usize });
        }
        for method in METHODS {
            let (pairs, mut unused) = (self.run(method).unwrap().0, all.clone());
            let distances = Vec::from_iter(pairs.iter().map(|pair| pair.distance));
            assert!(distances == expected, "{context}, {method:?}, {:?}", self.space);
            for Pair { item, neighbor, distance } in pairs {
                assert_eq!(
                    unused.remove(&(item, neighbor)),
                    Some(distance),
                    "{context}, {method:?}"
                );
            }
        }
    }
}

#[test]
fn every_method_equals_brute_force() {
    for seed in 0..400 {
        let rng = &mut Rng::with_seed(seed);
        let space = Space::random(rng, true);
        let source = TestTable::random(rng, &space, 130);
        let target = rng.bool().then(|| TestTable::random(rng, &space, 130));
        for _ in 0..3 {
            let k = [1, 1, 2, 10, 300, u64::MAX][rng.usize(..6)];
            let mut case =
                PairCase { ties: rng.bool(), ..PairCase::new(space, &source, target.as_ref(), k) };
            let rows = Vec::from_iter((0..6).filter_map(|_| rng.choice(&source.visible)));
            if rng.bool() {
                let mut window = Rect::empty(space.dimensions);
                rows.iter().for_each(|(_, row)| window.include(row));
                case.window = Some(window);
            }
            if !rows.is_empty() && rng.u8(..4) == 0 {
                case.max_distance = space.distance(&rows[0].1, &rows[1].1);
            }
            case.assert_exact(&format!("seed {seed}"));
        }
    }
}

#[test]
fn repacked_tables_give_the_pairs_of_all_their_copies() {
    for seed in 0..150 {
        let rng = &mut Rng::with_seed(seed);
        let mut space = Space::random(rng, false);
        space.wobble = space.wobble.map(|_| 0.0);
        let mut table = || {
            let keys = space.rows(rng, 25);
            let rows =
                Vec::from_iter((0..70).map(|_| keys[rng.usize(..25) * rng.usize(..2)].clone()));
            TestTable::packed(&space, rows, usize::MAX, |row| row.number() % 5 != 0)
        };
        let (source, target) = (table(), table());
        for k in [1, 10, 900, u64::MAX] {
            let mut case = PairCase::new(space, &source, rng.bool().then_some(&target), k);
            (case.is_repacked, case.ties) = (true, rng.bool());
            if rng.bool() {
                let mut window = Rect::empty(space.dimensions);
                source.visible[..9].iter().for_each(|(_, row)| window.include(row));
                case.window = Some(window);
            }
            case.assert_exact(&format!("seed {seed}"));
        }
    }
}

#[test]
fn overlapping_partitions_report_their_steps_and_repacking_spares_them() {
    let steps = |partitions: usize, is_repacked| {
        let rng = &mut Rng::with_seed(5);
        let partition = |_| {
            let rows = uniform(rng, 200, 1.0);
            (TestIndex::new(Spec::plain(2, false), &rows, rows.len()), rows)
        };
        let table = TestTable::of((0..partitions).map(partition).collect(), usize::MAX, |_| true);
        let steps = Cell::new(0);
        let case = PairCase::new(Space::PLANE, &table, None, 10);
        PairCase { is_repacked, steps: Some(&steps), ..case }.run(PairMethod::Heap).unwrap();
        steps.get()
    };
    assert!(steps(50, false) > 50 * steps(5, false));
    assert!(steps(50, true) < 15 * steps(5, true));
}

#[test]
fn splits_under_the_search_neither_lose_nor_repeat_a_pair() {
    for seed in 0..20 {
        let rng = &mut Rng::with_seed(seed);
        let source = TestTable::under_inserts(rng, 80);
        let target = rng.bool().then(|| TestTable::under_inserts(rng, 50));
        PairCase::new(Space::PLANE, &source, target.as_ref(), 500)
            .assert_exact(&format!("seed {seed}"));
    }
}

#[test]
fn masses_of_duplicates_cost_little() {
    for (metric, wobble) in
        [(Metric::Euclidean, None), (Metric::Sphere, None), (Metric::Sphere, Some(1e-9))]
    {
        let mut space = Space::PLANE;
        (space.metric, space.wobble) = (metric, wobble);
        let heap = |x: f64, is_visible| {
            let mut rows = vec![Rect::point(&[x, 0.3]); 30_000];
            rows.extend([Rect::point(&[x + 40.0, 9.0]), Rect::point(&[x + 60.0, 9.0])]);
            TestTable::packed(&space, rows, 16 << 20, is_visible)
        };
        let (here, there) = (heap(0.1, |_| true), heap(3.7, |_| true));
        let dead = heap(1.0, |row| row.number() >= 30_000);
        let elsewhere = Some(Rect::planar([-1.0; 2], [70.0, 10.0]));
        for (case, count) in [
            (PairCase::new(space, &here, None, 10), 10),
            (PairCase::new(space, &here, Some(&there), 10), 10),
            (PairCase::new(space, &here, Some(&dead), 10), 10),
            (PairCase::new(space, &dead, None, 10), 1),
            (PairCase { window: elsewhere, ..PairCase::new(space, &here, None, 10) }, 1),
        ] {
            for method in METHODS {
                let (pairs, candidates) = case.run(method).unwrap();
                assert_eq!(pairs.len(), count);
                assert!(candidates < 100_000, "{candidates} for {method:?} in {space:?}");
            }
        }
    }
}

#[test]
fn few_rows_are_fetched_and_memory_follows_k() {
    let (rng, limit) = (&mut Rng::with_seed(3), 2 << 20);
    let table = |rng: &mut Rng| {
        TestTable::packed(&Space::PLANE, uniform(rng, 30_000, 1.0), limit, |_| true)
    };
    let (source, target) = (table(rng), table(rng));
    let run = |k: u64| PairCase::new(Space::PLANE, &source, Some(&target), k).run(PairMethod::Heap);
    assert_eq!(run(10).unwrap().0.len(), 10);
    assert!(source.fetches.get() < 500, "{} fetches", source.fetches.get());
    assert_eq!(run(20_000).unwrap().0.len(), 20_000);
    assert_eq!(run(1_000_000).err().as_deref(), Some(&Error::MemoryLimit(limit)));
}

#[test]
fn one_table_gives_each_pair_once() {
    let table = on_a_line(&[0.0, 1.0, 3.0, 7.0]);
    for method in METHODS {
        let pairs = PairCase::new(Space::PLANE, &table, None, 2).run(method).unwrap().0;
        let numbers = pairs.iter().map(|pair| (pair.item.number(), pair.neighbor.number()));
        assert_eq!(Vec::from_iter(numbers), [(0, 1), (1, 2)]);
    }
}

#[test]
fn a_promise_made_by_dead_rows_loses_no_pair() {
    for seed in 0..20 {
        let rng = &mut Rng::with_seed(seed);
        // The dead rows of both tables mingle, and the live ones lie far apart.
        let mut table = |x: f64| {
            let mut rows = uniform(rng, 200, 1.0);
            rows[100..].iter_mut().for_each(|row| *row = Rect::point(&[row.lo[0] + x, row.lo[1]]));
            let index = TestIndex::new(TestIndex::spec(4), &rows, rows.len());
            TestTable::of(vec![(index, rows)], usize::MAX, |row| row.number() >= 100)
        };
        let (source, target) = (table(-50.0), table(50.0));
        PairCase::new(Space::PLANE, &source, Some(&target), 1)
            .assert_exact(&format!("seed {seed}"));
    }
}

#[test]
fn shapes_are_measured_only_when_their_turn_comes() {
    let mut space = Space::PLANE;
    (space.is_boxed, space.wobble) = (true, Some(0.0));
    let rows = uniform(&mut Rng::with_seed(4), 5000, 1.0).into_iter().map(|row| row.padded(1e-4));
    let table = TestTable::packed(&space, rows.collect(), usize::MAX, |_| true);
    let (pairs, candidates) =
        PairCase::new(space, &table, None, 5000).run(PairMethod::Heap).unwrap();
    assert_eq!(pairs.len(), 5000);
    assert!(candidates < 6000, "{candidates} were measured");
}
