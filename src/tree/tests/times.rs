//! Time columns with NULL, infinite and far-off values.

use fastrand::Rng;

use crate::geometry::{Extent, KeyClass, Metric, Origin, Rect};
use crate::search::{BestFirst, Filter, Order, Window};
use crate::tree::patch::Edit;
use crate::tree::testing::*;
use crate::tree::*;

const ROWS: usize = 12_000;
const MINUTE: f64 = 6e7;
const NULL: f64 = -1e30;
const INFINITY: f64 = 1e25;
const YEAR_1: f64 = -6.3e16;
const YEAR_9999: f64 = 2.5e17;

/// The pages that searches read with and without a short span of time. Rows arrive in time order.
fn pages_read(is_packed: bool, odd_time: impl Fn(usize) -> Option<f64>) -> [f64; 2] {
    let mut rng = Rng::with_seed(1);
    let time_of = |row: usize| 7.5e14 + row as f64 * MINUTE;
    let event = |row| Rect::point(&[rng.f64(), rng.f64(), odd_time(row).unwrap_or(time_of(row))]);
    let rows = Vec::from_iter((0..ROWS).map(event));
    let spec = Spec { labels: 1, ranged_labels: 1, ..TestIndex::spec(32) };
    let index = TestIndex::new(spec, &rows, if is_packed { ROWS } else { 0 });
    assert_eq!(index.checked_rows().unwrap().len(), ROWS);

    [true, false].map(|is_timed| {
        let (forest, mut search) = (index.forest(), BestFirst::default());
        for start in (0..ROWS - 100).step_by(100) {
            let mut filter = Filter::default();
            let span = Window { axis: 2, min: time_of(start), max: time_of(start + 60) };
            filter.labels.extend(is_timed.then_some(span));
            let order = Order::nearest(Origin::exact(Metric::Manhattan, &[rng.f64(), rng.f64()]));
            search.start(&order, &filter);
            for _ in 0..10 {
                search.next(&forest, &order, &filter, &mut |_| unreachable!()).unwrap().unwrap();
            }
        }
        forest.pages_read() as f64
    })
}

fn assert_no_dearer(what: &str, odd: [f64; 2], plain: [f64; 2]) {
    let is_close = odd.iter().zip(plain).all(|(odd, plain)| *odd < 1.35 * plain);
    assert!(is_close, "{what}: {odd:?} pages against {plain:?}");
}

#[test]
fn one_odd_time_does_not_change_how_other_rows_are_clustered() {
    for is_packed in [false, true] {
        let plain = pages_read(is_packed, |_| None);
        for (time, at) in [(NULL, 0), (INFINITY, 0), (YEAR_9999, 0), (NULL, 2000), (INFINITY, 2000)]
        {
            let odd = pages_read(is_packed, |row| (row == at).then_some(time));
            assert_no_dearer(&format!("{time:e} in row {at}, packed: {is_packed}"), odd, plain);
        }
    }
}

#[test]
fn nor_do_many() {
    for is_packed in [false, true] {
        let plain = pages_read(is_packed, |_| None);
        for times in [&[INFINITY][..], &[NULL, -INFINITY, INFINITY], &[YEAR_1, YEAR_9999]] {
            let odd_time =
                |row: usize| row.is_multiple_of(20).then(|| times[row / 20 % times.len()]);
            let odd = pages_read(is_packed, odd_time);
            assert_no_dearer(&format!("{times:?}, packed: {is_packed}"), odd, plain);
        }
    }
}

#[test]
fn nor_does_one_in_each_child_of_the_root() {
    let mut rng = Rng::with_seed(2);
    let spec = Spec { labels: 1, ranged_labels: 1, ..TestIndex::spec(64) };
    let early = (0..4800).map(|row| Rect::point(&[rng.f64(), rng.f64(), f64::from(row) * MINUTE]));
    let early = Vec::from_iter(early);
    let (index, root) = (TestIndex::new(spec, &early, 4800), Link::root(0, KeyClass::Finite));
    let children = index.forest().open(root).unwrap();
    assert_eq!(children.node().level(), 2);
    // As if each had taken a NULL, wherever in it that lies.
    for slot in children.node().slots() {
        let (mut pages, inner) = (index.store.pages.borrow_mut(), index.layout.inner);
        for at in
            [inner.coordinate_at(slot.group, 2, slot.lane), inner.group_bound_at(2, slot.group)]
        {
            pages[root.block as usize].put(at, &NULL.to_ne_bytes());
        }
    }
    let old_pages = index.store.block_count();
    for row in 0..1200 {
        let time = (4800 + row) as f64 * MINUTE;
        index.insert(4800 + row, &Rect::point(&[rng.f64(), rng.f64(), time]));
    }
    let mut longest: f64 = 0.0;
    let mut note = |node: Node, _: Option<&Entry>| {
        if node.is_leaf() && node.link.block >= old_pages {
            longest = longest.max(node.bounds().side(2));
        }
        Ok(())
    };
    index.forest().walk(root, None, &mut note).unwrap();
    assert!(longest > 0.0 && longest < 3000.0 * MINUTE, "{} minutes", longest / MINUTE);
}
