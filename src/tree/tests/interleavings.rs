//! One operation paused while others run. The tests of a broken protocol show that these can fail.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use fastrand::Rng;

use crate::geometry::{KeyClass, Metric, Origin, Rect};
use crate::search::{BestFirst, Filter, Order};
use crate::tree::testing::*;
use crate::tree::*;

fn scattered(seed: u64, count: usize) -> Vec<Rect> {
    let mut rng = Rng::with_seed(seed);
    (0..count).map(|_| Rect::point(&[rng.f64(), rng.f64()])).collect()
}

/// Fetches `before` rows nearest first, lets `meanwhile` run, and fetches the rest.
fn paused_cursor(forest: &Forest, before: usize, meanwhile: impl FnOnce()) -> Result<Vec<usize>> {
    let order = Order::nearest(Origin::exact(Metric::Manhattan, &[0.0, 0.0]));
    let (filter, mut search) = (Filter::default(), BestFirst::default());
    search.start(&order, &filter);
    let mut meanwhile = Some(meanwhile);
    let mut rows = Vec::new();
    loop {
        if let Some(action) = meanwhile.take_if(|_| rows.len() == before) {
            action();
        }
        match search.next(forest, &order, &filter, &mut |_| unreachable!())? {
            Some(hit) => rows.push(hit.entry.row().number()),
            None => return Ok(rows),
        }
    }
}

fn nearest_first(rows: &[Rect]) -> Vec<usize> {
    let mut order = Vec::from_iter(0..rows.len());
    order.sort_by(|a, b| {
        (rows[*a].lo[0] + rows[*a].lo[1]).total_cmp(&(rows[*b].lo[0] + rows[*b].lo[1]))
    });
    order
}

/// Whether a cursor over `old` rows is right although leaves, inner nodes and the root split under it.
fn cursor_survives_splits(old: usize, before: usize, hide_splits: bool) -> bool {
    let rows = scattered(old as u64, 20 * old);
    let index = TestIndex::new(TestIndex::spec(4), &rows[..old], old);
    let height = || stats(&*index.store, &index.forest()).unwrap().height;
    let (forest, height_before) = (index.forest(), height());
    let grow = || {
        (old..rows.len()).for_each(|row| index.insert(row, &rows[row]));
        assert!(height() > height_before);
        index.store.hides_splits.set(hide_splits);
    };
    // The second search mixes cached copies from before the splits with new ones.
    [paused_cursor(&forest, before, grow), paused_cursor(&forest, 0, || ())].into_iter().all(
        |found| found.unwrap().into_iter().filter(|row| *row < old).eq(nearest_first(&rows[..old])),
    )
}

#[test]
fn splits_under_a_reader_lose_and_double_nothing() {
    for old in [3, 4, 12, 60] {
        assert!((0..old).all(|before| cursor_survives_splits(old, before, false)), "{old} rows");
    }
}

#[test]
fn a_reader_that_ignored_splits_would_lose_rows() {
    assert!(!cursor_survives_splits(60, 1, true));
}

/// Lets `meanwhile` run just before the `step`-th lock that `paused` asks for, as far as it can go
/// without waiting. Returns whether `paused` asked for that many.
fn interleave(
    index: &TestIndex,
    step: usize,
    paused: impl FnOnce(),
    mut meanwhile: impl FnMut() + 'static,
) -> bool {
    let locks = Rc::new(Cell::new(0));
    let counted = locks.clone();
    index.store.before_lock.replace(Some(Box::new(move || {
        if counted.replace(counted.get() + 1) == step {
            meanwhile();
        }
    })));
    paused();
    index.store.before_lock.take();
    locks.get() > step
}

/// The steps at which splits make a VACUUM miss a dead entry or harm a live one.
fn steps_at_which_vacuum_fails(hide_splits: bool) -> usize {
    let rows = scattered(1, 100);
    let mut failures = 0;
    for step in 0.. {
        let index = TestIndex::new(TestIndex::spec(4), &rows[..40], 40);
        let is_dead = |row: usize| row < 40 && (row.is_multiple_of(2) || rows[row].lo[0] < 0.4);
        let live = Rc::new(RefCell::new(Vec::from_iter((0..40).filter(|row| !is_dead(*row)))));
        let (writer, added, new_rows) = (index.clone(), live.clone(), rows.clone());
        let splits = move || {
            let done =
                (40..100).filter(|row| attempt(|| writer.insert(*row, &new_rows[*row])).is_some());
            added.borrow_mut().extend(done);
            writer.store.hides_splits.set(hide_splits);
        };
        if !interleave(&index, step, || _ = index.vacuum(is_dead), splits) {
            break;
        }
        failures += usize::from(index.checked_rows().unwrap() != *live.borrow());
    }
    failures
}

#[test]
fn vacuum_catches_entries_that_a_split_moves() {
    assert_eq!(steps_at_which_vacuum_fails(false), 0);
    assert!(steps_at_which_vacuum_fails(true) > 0);
}

#[test]
fn nothing_shrinks_a_bound_under_an_insert() {
    let rows = scattered(2, 90);
    for (far, step) in
        [-5.0, 0.5, 5.0].into_iter().flat_map(|far| (0..30).map(move |step| (far, step)))
    {
        let index = TestIndex::new(TestIndex::spec(4), &rows[..60], 60);
        let (other, new_rows) = (index.clone(), rows.clone());
        let rivals = move || {
            attempt(|| other.vacuum(|row| row < 50));
            (60..90).for_each(|row| _ = attempt(|| other.insert(row, &new_rows[row])));
        };
        interleave(&index, step, || index.insert(1000, &Rect::point(&[far, far])), rivals);
        assert_eq!(index.checked_rows().unwrap().last(), Some(&1000), "step {step}");
    }
}

#[test]
fn the_checker_raises_no_false_alarm_beside_writers() {
    let rows = scattered(3, 40);
    for step in 0..25 {
        let index = TestIndex::new(TestIndex::spec(4), &rows, 40);
        index.store.oldest_snapshot.set(Some(0));
        let writer = index.clone();
        let changes = move || {
            (40..80).for_each(|row| writer.insert(row, &Rect::point(&[row as f64 - 60.0, 0.5])));
            writer.vacuum(|row| (10..40).contains(&row));
        };
        let check = || assert_eq!(index.checked_rows().unwrap()[..10], Vec::from_iter(0..10));
        interleave(&index, step, check, changes);
    }
}

/// A cursor is open while most of its pages are unlinked and new rows want pages.
fn cursor_across_reuse(
    before: usize,
    primary_knows_the_snapshot: bool,
) -> (Result<Vec<usize>>, Vec<usize>) {
    let rows = scattered(4, 400);
    let index = TestIndex::new(TestIndex::spec(4), &rows[..100], 100);
    let is_live = |row: &usize| *row < 100 && rows[*row].lo[0] < 0.3;
    index
        .store
        .oldest_snapshot
        .set(primary_knows_the_snapshot.then(|| index.store.next_transaction()));
    let found = paused_cursor(&index.forest(), before, || {
        assert!(index.vacuum(|row| !is_live(&row)).unlinked_pages > 10);
        (100..400).for_each(|row| index.insert(row, &rows[row]));
    });
    let live = |rows: Vec<usize>| Vec::from_iter(rows.into_iter().filter(is_live));
    (found.map(live), live(nearest_first(&rows[..100])))
}

#[test]
fn pages_are_not_reused_under_an_open_cursor() {
    for before in 0..30 {
        let (found, expected) = cursor_across_reuse(before, true);
        assert_eq!(found.unwrap(), expected);
    }
}

#[test]
fn a_standby_is_right_or_notices_a_reused_page() {
    let mut noticed = 0;
    for before in 0..30 {
        match cursor_across_reuse(before, false) {
            (Ok(found), expected) => assert_eq!(found, expected),
            (Err(error), _) => {
                assert!(matches!(*error, Error::Page { fault: Fault::Reused, .. }));
                noticed += 1;
            }
        }
    }
    assert!(noticed > 10);
}

/// A search that expects few hits copies only some groups of a leaf, and goes back for the others.
#[test]
fn a_leaf_copied_in_part_can_change_before_the_rest_is_read() {
    let rows = scattered(5, 4000);
    let order = Order::nearest(Origin::exact(Metric::Manhattan, &[0.0, 0.0]));
    let filter = Filter::default();
    for (early, late, vacuums) in
        [(0, 0, false), (0, 5, false), (0, 0, true), (0, 2000, true), (900, 2000, false)]
    {
        let index = TestIndex::new(Spec::plain(2, false), &rows[..1000], 1000);
        let (forest, mut search) = (index.forest(), BestFirst::default());
        let insert =
            |numbers: std::ops::Range<usize>| numbers.for_each(|row| index.insert(row, &rows[row]));
        let next = |search: &mut BestFirst, order: &Order| {
            search
                .next(&forest, order, &filter, &mut |_| unreachable!())
                .unwrap()
                .map(|hit| hit.entry.row().number())
        };
        let elsewhere = Order { farthest: true, ..order.clone() };
        search.start(&elsewhere, &filter);
        next(&mut search, &elsewhere);
        search.expected_hits = 1;
        // The root is cached by now, so these splits are found through right links.
        insert(1000..1000 + early);

        search.start(&order, &filter);
        let mut found = Vec::from_iter(next(&mut search, &order));
        let is_live = |row: &usize| *row < 1000 && !(vacuums && row % 3 == 1);
        index.vacuum(|row| row < 1000 && !is_live(&row));
        insert(2000..2000 + late);
        found.extend(std::iter::from_fn(|| next(&mut search, &order)));
        found.retain(is_live);
        assert_eq!(found, Vec::from_iter(nearest_first(&rows[..1000]).into_iter().filter(is_live)));
    }
}

#[test]
fn a_root_that_is_a_leaf_can_split_under_a_short_search() {
    let rows = scattered(6, 1000);
    let order = Order::nearest(Origin::exact(Metric::Manhattan, &[0.0, 0.0]));
    let (filter, index) =
        (Filter::default(), TestIndex::new(Spec::plain(2, false), &rows[..200], 200));
    let (forest, mut search) = (index.forest(), BestFirst::default());
    search.expected_hits = 1;
    search.start(&order, &filter);
    let mut hits = std::iter::from_fn(|| {
        let hit = search.next(&forest, &order, &filter, &mut |_| unreachable!()).unwrap()?;
        Some(hit.entry.row().number())
    });
    let mut found = Vec::from_iter(hits.next());
    (200..1000).for_each(|row| index.insert(row, &rows[row]));
    found.extend(hits.filter(|row| *row < 200));
    assert_eq!(found, nearest_first(&rows[..200]));
}

fn rows_along_a_line() -> TestIndex {
    let rows = Vec::from_iter((0..60).map(|x| Rect::point(&[x.into(), 0.0])));
    TestIndex::new(TestIndex::spec(4), &rows, 60)
}

/// Unlinks pages and reuses them for splits in the east, heedless of any standby's snapshot.
fn reuse_western_pages(index: &TestIndex, dead: usize, added: usize) {
    index.vacuum(|row| row < dead);
    let mut rng = Rng::with_seed(0);
    for row in 60..60 + added {
        index.insert(row, &Rect::point(&[30.0 + 30.0 * rng.f64(), 0.0]));
    }
}

#[test]
fn a_cached_copy_is_not_taken_for_the_node_that_reused_its_page() {
    for added in 0..30 {
        let index = rows_along_a_line();
        // Gives the parents in the west the clock that one split gives those in the east.
        let mut advance_clock = |node: Node, _: Option<&Entry>| {
            if node.level() == 1 && node.bounds().hi[0] < 30.0 {
                index.store.pages.borrow_mut()[node.link.block as usize].header_mut().clock = 1;
            }
            Ok(())
        };
        index.forest().walk(Link::root(0, KeyClass::Finite), None, &mut advance_clock).unwrap();
        // Only leaves stay cached, so the second search reads new parents.
        let cache = CacheSize { inner_nodes: 1, leaves: 512 };
        let forest = Forest::new(vec![(index.store.clone(), index.layout)], cache, usize::MAX);
        paused_cursor(&forest, 0, || ()).unwrap();
        reuse_western_pages(&index, 30, added);
        let found = paused_cursor(&forest, 0, || ()).unwrap();
        assert!(found.into_iter().filter(|row| (30..60).contains(row)).eq(30..60), "{added} added");
    }
}

#[test]
fn the_checker_on_a_standby_does_not_take_a_reused_page_for_a_cycle() {
    for step in 0..25 {
        let index = rows_along_a_line();
        let primary = index.clone();
        let check = || match index.checked_rows().map_err(|error| *error) {
            Ok(_) | Err(Error::Page { fault: Fault::Reused, .. }) => {}
            Err(error) => panic!("step {step}: {error:?}"),
        };
        interleave(&index, step, check, move || reuse_western_pages(&primary, 12, 30));
    }
}

/// Forty rows in full leaves, of which every other is marked dead, and sixty more to insert.
fn index_with_marks() -> (TestIndex, Vec<Rect>) {
    let rows = scattered(6, 100);
    let index = TestIndex::new(TestIndex::spec(4), &rows[..40], 40);
    index.mark_dead(|row| row.is_multiple_of(2));
    (index, rows)
}

#[test]
fn entries_dropped_under_a_reader_take_no_others_with_them() {
    for before in 0..20 {
        let (index, rows) = index_with_marks();
        let is_old_and_live = |row: &usize| *row < 40 && row % 2 == 1;
        let inserts = || (40..100).for_each(|row| index.insert(row, &rows[row]));
        let found = paused_cursor(&index.forest(), before, inserts).unwrap();
        assert!(index.checked_rows().unwrap().len() < 90);
        let expected = nearest_first(&rows).into_iter().filter(is_old_and_live);
        assert!(found.into_iter().filter(is_old_and_live).eq(expected));
    }
}

#[test]
fn vacuum_and_inserts_that_drop_entries_stop_each_other_anywhere() {
    let is_dead = |row: usize| row < 40 && row % 4 != 1;
    for vacuum_is_paused in [true, false] {
        for step in 0.. {
            let (index, rows) = index_with_marks();
            let live = Rc::new(RefCell::new(Vec::from_iter((1..40).step_by(4))));
            let (writer, vacuumer, added) = (index.clone(), index.clone(), live.clone());
            let inserts = move || {
                let done =
                    (40..60).filter(|row| attempt(|| writer.insert(*row, &rows[*row])).is_some());
                added.borrow_mut().extend(done);
            };
            let vacuum = move || _ = attempt(|| vacuumer.vacuum(is_dead));
            let has_met = match vacuum_is_paused {
                true => interleave(&index, step, vacuum, inserts),
                false => interleave(&index, step, inserts, vacuum),
            };
            if !has_met {
                break;
            }
            // A VACUUM that would have waited for the insert has not finished.
            let mut stored = index.checked_rows().unwrap();
            stored.retain(|row| vacuum_is_paused || !is_dead(*row));
            assert_eq!(stored, *live.borrow(), "step {step}");
        }
    }
}

#[test]
fn a_late_mark_spares_whatever_has_taken_the_slot_or_the_pointer() {
    for step in 0.. {
        let (index, rows) = index_with_marks();
        let doomed = index.entries().into_iter().filter(|entry| entry.row().number() % 4 == 1);
        let mut late = Vec::from_iter(doomed.map(|entry| DeadEntry::new(&entry)));
        let other = index.clone();
        let changes = move || {
            (40..60).for_each(|row| other.insert(row, &rows[row]));
            other.vacuum(|row| row < 40 && row % 4 != 3);
            (1..40).step_by(4).for_each(|row| other.insert(row, &rows[row]));
        };
        index.store.oldest_snapshot.set(Some(0));
        if !interleave(&index, step, || index.tree().mark_dead(&mut late).unwrap(), changes) {
            break;
        }
        assert_eq!(index.entries().len(), 40, "step {step}");
    }
}
