//! Depth-first search and the join.

use std::cell::Cell;
use std::collections::{BTreeMap, HashSet};

use fastrand::Rng;

use crate::geometry::{Distance, Extent, KeyClass, Metric, Origin, Rect, Tolerance};
use crate::search::*;
use crate::tree::testing::*;
use crate::tree::{CacheSize, Entry, Error, Forest, Result, RowId, Spec};

/// KnownRows dealt out to up to three partitions. A boxed row stands for its low corner.
struct KnownRows {
    partitions: Vec<Vec<Rect>>,
    visible: HashSet<RowId>,
    forest: Forest,
}

impl KnownRows {
    fn random(rng: &mut Rng, spec: Spec, most: usize) -> Self {
        let (mut partitions, mut trees, mut visible) = (Vec::new(), Vec::new(), HashSet::new());
        let dead_share = [0.0, 0.3, 0.95][rng.usize(..3)];
        for tree in 0..rng.usize(1..4) {
            let count = rng.usize(..most);
            let mut rows = random_rows(rng, spec, count);
            spoil(rng, &mut rows);
            let index = TestIndex::new(spec, &rows, rng.usize(..=count));
            let finite = (0..count).filter(|row| rows[*row].class() == KeyClass::Finite);
            let alive = finite.filter(|_| rng.f64() >= dead_share);
            visible.extend(alive.map(|row| RowId::numbered(row).in_tree(tree)));
            trees.push((index.store as _, index.layout));
            partitions.push(rows);
        }
        Self { partitions, visible, forest: Forest::new(trees, CacheSize::JOIN, usize::MAX) }
    }

    fn key(&self, row: RowId) -> &Rect {
        &self.partitions[row.tree()][row.number()]
    }
}

fn random_metric(rng: &mut Rng, dimensions: usize) -> Metric {
    let metric = Metric::ALL[rng.usize(..3)];
    if metric == Metric::Sphere && dimensions != 2 { Metric::Euclidean } else { metric }
}

fn random_limit(rng: &mut Rng) -> Limit {
    Limit { k: [0, 1, 1, 2, 7, 40, 520, usize::MAX][rng.usize(..8)], ties: rng.bool() }
}

/// Checks that `found` is a right answer among `all`, which are in order.
fn assert_is_answer(found: &[Neighbor], all: &[Neighbor], limit: Limit, seed: u64) {
    let last = all.get(limit.k.wrapping_sub(1)).filter(|_| limit.ties).map(|row| row.distance);
    let expected = all.iter().enumerate();
    let expected = expected.filter(|(place, row)| *place < limit.k || Some(row.distance) == last);
    let distances = found.iter().map(|row| row.distance);
    assert!(distances.eq(expected.map(|(_, row)| row.distance)), "seed {seed}");
    let mut unused = BTreeMap::from_iter(all.iter().map(|row| (row.row, row.distance)));
    assert!(found.iter().all(|row| unused.remove(&row.row) == Some(row.distance)), "seed {seed}");
}

#[test]
fn depth_first_equals_brute_force_on_the_visible_rows() {
    for seed in 0..120 {
        let mut rng = Rng::with_seed(seed);
        let spec = random_spec(&mut rng);
        let (dimensions, rows) =
            (usize::from(spec.dimensions), KnownRows::random(&mut rng, spec, 600));
        for _ in 0..10 {
            let metric = random_metric(&mut rng, dimensions);
            let place = Rect::point(&random_rows(&mut rng, spec, 1)[0].lo[..dimensions]);
            let origin = match rng.u8(..6) {
                0 => Origin::blind(),
                _ if !spec.is_boxed => Origin::exact(metric, &place.lo[..dimensions]),
                _ => Origin::bounded(metric, place.clone(), Tolerance::absolute(0.0), None),
            };
            let distance = |key: &Rect| Distance::new(metric.distance(dimensions, key, &place));
            let (mut filter, mut ring) = (Filter::finite(), [Distance::ZERO, Distance::INFINITY]);
            for end in ring.iter_mut().filter(|_| seed % 3 == 0) {
                *end = distance(&random_rows(&mut rng, spec, 1)[0]);
            }
            ring.sort();
            filter.rings.push(Ring { origin: origin.clone(), min: ring[0], max: ring[1] });
            let east_of = if rng.bool() { f64::MIN } else { rng.f64() * 9.0 - 4.0 };
            filter.places.push(Window { axis: 0, min: east_of, max: f64::MAX });
            let wanted = |row: RowId| {
                let distance = distance(rows.key(row));
                let passes = (ring[0]..=ring[1]).contains(&distance)
                    && rows.key(row).hi(0) >= east_of
                    && rows.visible.contains(&row);
                passes.then_some(Neighbor { row, distance })
            };

            let order = Order { farthest: rng.bool(), ..Order::nearest(origin) };
            let mut all = Vec::from_iter(rows.visible.iter().copied().filter_map(wanted));
            all.sort_by_key(|row| order.rank(row.distance));
            let limit = random_limit(&mut rng);
            let measure = &mut |entry: &Entry| wanted(entry.row()).map(|row| row.distance);
            for by in [BranchOrder::MinDist, BranchOrder::MinMaxDist] {
                let found = DepthFirst::search(&rows.forest, &order, &filter, limit, by, measure);
                assert_is_answer(&found.unwrap(), &all, limit, seed);
            }
        }
    }
}

fn joined(
    source: Table,
    target: Table,
    is_visible: [&dyn Fn(RowId) -> bool; 2],
    distances: &JoinDistance,
    (rule, is_self_join): (JoinRule, bool),
    batch_bytes: usize,
) -> Result<BTreeMap<RowId, Vec<Neighbor>>> {
    let (mut join, mut found) =
        (NeighborJoin::new(rule, batch_bytes), BTreeMap::<_, Vec<_>>::new());
    let fetch_from = |side: usize, rows: &[RowId], give: &mut dyn FnMut(Option<RowId>)| {
        assert!(rows.is_sorted());
        rows.iter().for_each(|row| give(is_visible[side](*row).then_some(*row)));
    };
    let source = JoinSide { table: source, fetch: &|rows, give| fetch_from(0, rows, give) };
    let asked = Cell::new(0);
    let target = JoinTarget {
        side: JoinSide { table: target, fetch: &|rows, give| fetch_from(1, rows, give) },
        repacked: None,
        is_same_row: is_self_join.then_some(&|a, b| a == b),
        patience: &|_| asked.replace(asked.get() + 1) % 37 != 36,
    };
    join.start(source.table);
    while join.next_batch(&source, &target, distances, 0)? {
        while let Some(Match { source, target, rank, distance }) = join.next_match() {
            let neighbors = found.entry(source).or_default();
            neighbors.push(Neighbor { row: target, distance });
            assert_eq!(rank, neighbors.len());
        }
    }
    Ok(found)
}

#[test]
fn join_equals_brute_force_on_the_visible_rows() {
    for seed in 0..150 {
        let mut rng = Rng::with_seed(seed);
        let spec = random_spec(&mut rng);
        let (dimensions, is_self_join) = (usize::from(spec.dimensions), rng.u8(..3) == 0);
        let targets = KnownRows::random(&mut rng, spec, if is_self_join { 120 } else { 500 });
        let sources = if is_self_join { &targets } else { &KnownRows::random(&mut rng, spec, 60) };
        let metric = random_metric(&mut rng, dimensions);
        let apart = |a, b| metric.distance(dimensions, sources.key(a), targets.key(b));
        let between = |a: &Entry, b: &Entry| {
            assert!(sources.visible.contains(&a.row()) && targets.visible.contains(&b.row()));
            Some(apart(a.row(), b.row()))
        };
        let shapes =
            Shapes { tolerance: Tolerance::absolute(0.0), are_points: false, between: &between };
        let distances =
            JoinDistance { metric, dimensions, shapes: spec.is_boxed.then_some(shapes) };
        let max_distance = Distance::new([f64::INFINITY, 0.0, 1.4, 2e5][rng.usize(..5) % 4]);
        let rule = JoinRule { limit: random_limit(&mut rng), max_distance };

        let [a, b] = [sources, &targets].map(|side| move |row| side.visible.contains(&row));
        let source = Table { forest: &sources.forest, is_visible: &|it| a(it.row()) };
        let target = Table { forest: &targets.forest, is_visible: &|it| b(it.row()) };
        let batch_bytes = 1 << rng.u8(..22);
        let mut found =
            joined(source, target, [&a, &b], &distances, (rule, is_self_join), batch_bytes)
                .unwrap();
        for &from in &sources.visible {
            let others = targets.visible.iter().filter(|row| !is_self_join || **row != from);
            let all =
                others.map(|&row| Neighbor { row, distance: Distance::new(apart(from, row)) });
            let mut all = Vec::from_iter(all.filter(|row| row.distance <= max_distance));
            all.sort_by_key(|row| row.distance);
            assert_is_answer(&found.remove(&from).unwrap_or_default(), &all, rule.limit, seed);
        }
        assert!(found.is_empty(), "seed {seed}");
    }
}

const PLANE: JoinDistance = JoinDistance { metric: Metric::Euclidean, dimensions: 2, shapes: None };

fn nearest(k: usize) -> JoinRule {
    let limit = Limit { k, ties: false };
    JoinRule { limit, max_distance: Distance::INFINITY }
}

/// The pages read and the rows asked about.
fn cost(index: &TestIndex, place: [f64; 2], k: usize, by: BranchOrder) -> (u64, u64) {
    let (forest, asked) = (index.forest(), Cell::new(0));
    let order = Order::nearest(Origin::exact(Metric::Euclidean, &place));
    let measure = &mut |entry: &Entry| {
        asked.set(asked.get() + 1);
        order.origin.distance(KeyClass::Finite, entry)
    };
    DepthFirst::search(&forest, &order, &Filter::finite(), nearest(k).limit, by, measure).unwrap();
    (forest.pages_read(), asked.get())
}

#[test]
fn depth_first_reads_few_pages_and_fewest_by_mindist() {
    let mut rng = Rng::with_seed(3);
    let rows = Vec::from_iter((0..30_000).map(|_| Rect::point(&[rng.f64(), rng.f64()])));
    let index = TestIndex::new(TestIndex::spec(50), &rows, rows.len());
    let origins = Vec::from_iter((0..100).map(|_| [rng.f64(), rng.f64()]));
    let [by_min, by_min_max] = [BranchOrder::MinDist, BranchOrder::MinMaxDist].map(|by| {
        let costs = origins.iter().map(|place| cost(&index, *place, 1, by));
        costs.fold((0, 0), |sum, cost| (sum.0 + cost.0, sum.1 + cost.1))
    });
    assert!(by_min.0 < 400 && by_min.0 < by_min_max.0 && by_min_max.0 < 600);
    assert!(by_min.1 < 150);
}

#[test]
fn duplicates_cost_a_few_pages_and_their_ties_are_kept_within_the_limit() {
    let rows = vec![Rect::point(&[0.1, 0.1]); 40_000];
    let index = TestIndex::new(Spec::plain(2, false), &rows, rows.len());
    assert_eq!(cost(&index, [5.0, 7.0], 10, BranchOrder::MinDist), (2, 10));

    let source = TestIndex::new(Spec::plain(2, false), &[Rect::point(&[5.0, 7.0])], 1).forest();
    let target = Forest::new(vec![(index.store, index.layout)], CacheSize::JOIN, 1 << 19);
    let [source, target] = [&source, &target].map(|forest| Table { forest, is_visible: &|_| true });
    let mut rule = nearest(10);
    let join =
        |rule| joined(source, target, [&|_| true, &|_| true], &PLANE, (rule, false), 1 << 16);
    assert_eq!(join(rule).unwrap()[&RowId(0)].len(), 10);
    assert_eq!(target.forest.pages_read(), 2);
    rule.limit.ties = true;
    let error = join(rule).err();
    assert_eq!(error.as_deref(), Some(&Error::MemoryLimit(1 << 19)));
}
