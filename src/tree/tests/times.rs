//! Time columns with NULL, infinite and far-off values.

use fastrand::Rng;

use crate::geometry::{Metric, Origin, Rect};
use crate::search::{BestFirst, Filter, Order, Window};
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
            let odd_time = |row: usize| (row % 20 == 0).then(|| times[row / 20 % times.len()]);
            let odd = pages_read(is_packed, odd_time);
            assert_no_dearer(&format!("{times:?}, packed: {is_packed}"), odd, plain);
        }
    }
}
