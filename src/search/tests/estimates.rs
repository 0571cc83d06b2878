//! Estimates against counts.

use fastrand::Rng;

use super::scene::uniform;
use crate::geometry::{Distance, Metric, Origin, Rect};
use crate::search::{Filter, Ring, Window, estimate};
use crate::tree::testing::TestIndex;

#[test]
fn shares_are_near_the_counts_and_read_few_pages() {
    let mut rng = Rng::with_seed(7);
    let mut rows = uniform(&mut rng, 10_000, 100.0);
    rows.extend(uniform(&mut rng, 10_000, 10.0));
    let index = TestIndex::new(TestIndex::spec(40), &rows, rows.len());
    for _ in 0..200 {
        let reach = [10.0, 100.0][rng.usize(..2)];
        let (place, radius) =
            ([rng.f64() * reach, rng.f64() * reach], 0.3 * 300f64.powf(rng.f64()));
        let square = Rect::point(&place).padded(radius);
        let (mut ring, mut window) = (Filter::finite(), Filter::finite());
        let origin = Origin::exact(Metric::Euclidean, &place);
        ring.rings.push(Ring { origin, min: Distance::ZERO, max: Distance::new(radius) });
        window.places.extend(Window::touching(&square));
        let near =
            rows.iter().filter(|row| Metric::Euclidean.distance(2, *row, &place[..]) <= radius);
        let inside = rows.iter().filter(|row| square.covers(*row));

        for (filter, count) in [(ring, near.count()), (window, inside.count())] {
            let forest = index.forest();
            let guess = estimate::share(&forest, &filter, 4).unwrap().unwrap().candidates
                * rows.len() as f64;
            let ratio = (guess + 20.0) / (count as f64 + 20.0);
            assert!(
                (0.33..3.0).contains(&ratio),
                "{guess} for {count} within {radius} of {place:?}"
            );
            assert!(forest.pages_read() <= 9);
        }
    }
}

#[test]
fn an_empty_tree_gives_no_estimate() {
    let forest = TestIndex::new(TestIndex::spec(4), &[], 0).forest();
    assert_eq!(estimate::share(&forest, &Filter::finite(), 4).unwrap(), None);
    assert!(estimate::row_at(&forest, 0.5).unwrap().is_none());
}
