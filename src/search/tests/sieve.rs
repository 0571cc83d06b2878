//! Searching a tree through a sieve.

use std::rc::Rc;

use fastrand::Rng;

use super::scene::uniform;
use crate::geometry::{Columns, KeyClass};
use crate::search::{Filter, Range, Window};
use crate::tree::testing::TestIndex;
use crate::tree::{CacheSize, DeadEntry, Entry, Forest, SievedPages, Spec, Tree};

fn entries(forest: &Forest) -> Vec<Entry> {
    let (mut range, everything) = (Range::default(), Filter::finite());
    range.start(forest, &everything);
    let mut all = Vec::from_iter(std::iter::from_fn(|| range.next(forest, &everything).unwrap()));
    all.sort_by_key(Entry::row);
    all
}

#[test]
fn just_the_rows_that_pass_are_left_and_they_can_be_marked_dead() {
    for seed in 0..60 {
        let rng = &mut Rng::with_seed(seed);
        let mut rows = uniform(rng, 2000, 1.0);
        rows.iter_mut().for_each(|row| row.push_axis(rng.u8(..20).into()));
        let max_entries = [4, 9, 50, u16::MAX][rng.usize(..4)];
        let spec = Spec { labels: 1, ranged_labels: rng.u16(..2), ..TestIndex::spec(max_entries) };
        let index = TestIndex::new(spec, &rows, rng.usize(1500..=2000));
        let (mut filter, min) = (Filter::finite(), f64::from(rng.u8(..19)));
        filter.labels.push(Window { axis: 2, min, max: min + 1.0 });
        let select = move |columns: &Columns, mask| filter.select(KeyClass::Finite, columns, mask);
        let pages = SievedPages { pages: index.store.clone(), layout: index.layout, select };
        let sieved = Forest::new(vec![(Rc::new(pages), index.layout)], CacheSize::NONE, usize::MAX);

        let numbers = |forest| Vec::from_iter(entries(forest).iter().map(|it| it.row().number()));
        let (passing, failing): (Vec<_>, Vec<_>) =
            (0..rows.len()).partition(|row| (min..=min + 1.0).contains(&rows[*row].lo[2]));
        assert_eq!(numbers(&sieved), passing, "seed {seed}");
        let pages_read = sieved.pages_read();

        let mut dead = Vec::from_iter(entries(&sieved).iter().map(DeadEntry::new));
        Tree { store: &*index.store, layout: &index.layout }.mark_dead(&mut dead).unwrap();
        let whole = index.forest();
        assert_eq!(numbers(&whole), failing, "seed {seed}");
        assert!(spec.ranged_labels == 1 || 2 * pages_read < whole.pages_read(), "seed {seed}");
    }
}
