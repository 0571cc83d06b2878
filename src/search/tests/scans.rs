use std::collections::HashSet;

use fastrand::Rng;

use crate::geometry::{Distance, Extent, KeyClass, Metric, Origin, Rect, Tolerance};
use crate::search::*;
use crate::tree::testing::*;
use crate::tree::{CacheSize, Entry, Error, Forest, Spec};

fn ordered(forest: &Forest, order: &Order, filter: &Filter, limit: usize) -> Vec<Hit> {
    let mut search = BestFirst::default();
    search.start(order, filter);
    let hits =
        std::iter::from_fn(|| search.next(forest, order, filter, &mut |_| unreachable!()).unwrap());
    hits.take(limit).collect()
}

fn from(x: f64, y: f64) -> Order {
    Order::nearest(Origin::exact(Metric::Euclidean, &[x, y]))
}

#[test]
fn ordered_and_range_searches_equal_brute_force() {
    let (mut search, mut range) = (BestFirst::default(), Range::default());
    for seed in 0..100 {
        let mut rng = Rng::with_seed(seed);
        let spec = random_spec(&mut rng);
        let (dimensions, count) = (usize::from(spec.dimensions), rng.usize(1..900));
        let mut rows = random_rows(&mut rng, spec, count);
        spoil(&mut rng, &mut rows);
        let index = TestIndex::new(spec, &rows, rng.usize(..=count));
        let forest = index.forest();
        for _ in 0..12 {
            let metric = Metric::ALL[rng.usize(..3)];
            let metric = if metric == Metric::Sphere && dimensions != 2 {
                Metric::Euclidean
            } else {
                metric
            };
            let place = Rect::point(&rows[rng.usize(..count)].lo[..dimensions]);
            let origin = match (spec.is_boxed, place.class()) {
                (false, _) => Origin::exact(metric, &place.lo[..dimensions]),
                (_, KeyClass::Finite) => {
                    Origin::bounded(metric, place.clone(), Tolerance::absolute(0.0), None)
                }
                _ => Origin::blind(),
            };
            // A boxed row stands for a shape whose nearest point is its low corner.
            let distance =
                |row: usize| Distance::new(metric.distance(dimensions, &rows[row], &place));

            let mut filter = Filter::default();
            let (a, b) = (distance(rng.usize(..count)), distance(rng.usize(..count)));
            let (min, max) =
                if rng.bool() { (a.min(b), a.max(b)) } else { (Distance::ZERO, Distance::NAN) };
            filter.rings.push(Ring { origin: origin.clone(), min, max });
            let east_of = if rng.bool() { f64::MIN } else { rng.f64() * 9.0 - 4.0 };
            filter.places.push(Window { axis: 0, min: east_of, max: f64::MAX });
            let labels = vec![0.0, f64::from(rng.u8(1..14))];
            filter.label_sets.extend((spec.labels > 0).then(|| (dimensions, labels.clone())));
            let passes = |row: &usize| {
                (min..=max).contains(&distance(*row))
                    && (spec.labels == 0 || labels.contains(&rows[*row].lo[dimensions]))
                    && (rows[*row].class() != KeyClass::Finite || rows[*row].hi(0) >= east_of)
            };
            let mut expected = Vec::from_iter((0..count).filter(passes));

            range.start(&forest, &filter);
            let found = std::iter::from_fn(|| range.next(&forest, &filter).unwrap());
            let mut found = Vec::from_iter(found.map(|entry| entry.row().number()).filter(passes));
            found.sort_unstable();
            assert_eq!(found, expected, "seed {seed}");

            let order = Order {
                farthest: rng.bool(),
                is_negated: seed % 2 == 1,
                wants_distances: rng.bool(),
                ..Order::nearest(origin)
            };
            let mut measure = |entry: &Entry| Some(distance(entry.row().number()));
            search.start(&order, &filter);
            let mut found = Vec::new();
            while let Some(hit) = search.next(&forest, &order, &filter, &mut measure).unwrap() {
                let row = hit.entry.row().number();
                assert!(
                    hit.distance == Some(distance(row))
                        || hit.distance.is_none() && !order.wants_distances
                );
                found.extend(Some(row).filter(passes));
            }
            expected.sort_by_key(|row| {
                let is_turned = order.is_negated && distance(*row) == Distance::NAN;
                distance(*row).bits() * if order.farthest != is_turned { -1 } else { 1 }
            });
            assert!(
                found
                    .iter()
                    .map(|row| distance(*row))
                    .eq(expected.iter().map(|row| distance(*row))),
                "seed {seed}"
            );
            assert_eq!(HashSet::<&usize>::from_iter(&found).len(), expected.len());
        }
    }
}

#[test]
fn near_ties_come_in_the_operators_order_at_every_scale() {
    for scale in [1e-200, 1.0, 1e200] {
        let circle = (0..3000).map(|step| f64::from(step).sin_cos());
        let rows = Vec::from_iter(circle.map(|(y, x)| Rect::point(&[x * scale, y * scale])));
        let forest = TestIndex::new(TestIndex::spec(50), &rows, 3000).forest();
        let hits = ordered(&forest, &from(0.0, 0.0), &Filter::default(), usize::MAX);
        assert_eq!(hits.len(), 3000);
        assert!(hits.is_sorted_by_key(|hit| hit.distance));
    }
}

#[test]
fn duplicates_cost_a_few_pages_from_anywhere() {
    let rows = vec![Rect::point(&[0.1, 0.1]); 40_000];
    let index = TestIndex::new(Spec::plain(2, false), &rows, rows.len());
    for order in [
        from(0.1, 0.1),
        from(5.0, 7.0),
        from(f64::NAN, 0.0),
        Order { farthest: true, ..from(5.0, 7.0) },
    ] {
        let forest = index.forest();
        assert_eq!(ordered(&forest, &order, &Filter::finite(), 10).len(), 10);
        assert_eq!(forest.pages_read(), 2);
    }
}

#[test]
fn rare_and_absent_categories_cost_a_few_pages() {
    let mut rng = Rng::with_seed(1);
    let category = |row: u32| if row.is_multiple_of(3000) { 7.0 } else { f64::from(row % 10 * 2) };
    let rows =
        Vec::from_iter((0..30_000).map(|row| Rect::point(&[rng.f64(), rng.f64(), category(row)])));
    for packed in [0, rows.len()] {
        let index = TestIndex::new(Spec { labels: 1, ..TestIndex::spec(50) }, &rows, packed);
        for (value, count) in [(7.0, 10), (9.0, 0), (4.0, 10)] {
            let (forest, mut filter) = (index.forest(), Filter::finite());
            filter.labels.push(Window { axis: 2, min: value, max: value });
            assert_eq!(ordered(&forest, &from(0.5, 0.5), &filter, 10).len(), count);
            assert!(forest.pages_read() <= 10, "{} pages for {value}", forest.pages_read());
        }
    }
}

#[test]
fn points_off_the_globe_come_first() {
    let mut rows = Vec::from_iter((0..80).map(|y| Rect::point(&[0.0, y.into()])));
    rows.push(Rect::point(&[49.3, -123.1]));
    let forest = TestIndex::new(TestIndex::spec(4), &rows, 40).forest();
    let hits = ordered(
        &forest,
        &Order::nearest(Origin::exact(Metric::Sphere, &[0.0, 0.0])),
        &Filter::default(),
        2,
    );
    let found = Vec::from_iter(hits.iter().map(|hit| (hit.entry.row().number(), hit.distance)));
    assert_eq!(found, [(80, None), (0, Some(Distance::ZERO))]);
}

#[test]
fn memory_follows_the_frontier_and_the_limit_is_kept() {
    let mut rng = Rng::with_seed(2);
    let rows = Vec::from_iter((0..100_000).map(|_| Rect::point(&[rng.f64(), rng.f64()])));
    let index = TestIndex::new(Spec::plain(2, false), &rows, rows.len());
    let limit = 1 << 20;
    let forest = Forest::new(vec![(index.store.clone(), index.layout)], CacheSize::SCAN, limit);
    let (order, filter, mut search) = (from(0.0, 0.0), Filter::default(), BestFirst::default());
    search.start(&order, &filter);
    let hits = std::iter::from_fn(|| {
        search.next(&forest, &order, &filter, &mut |_| unreachable!()).unwrap()
    });
    assert_eq!(hits.count(), rows.len());

    let blind = Order::nearest(Origin::blind());
    search.start(&blind, &filter);
    let error =
        search.next(&forest, &blind, &filter, &mut |_: &Entry| Some(Distance::new(1.0))).err();
    assert_eq!(error.as_deref(), Some(&Error::MemoryLimit(limit)));
}
