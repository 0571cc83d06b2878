//! Packing, inserting and vacuuming, one at a time.

use std::cell::Cell;
use std::rc::Rc;

use fastrand::Rng;

use crate::geometry::Rect;
use crate::tree::testing::*;
use crate::tree::*;

fn uniform(rng: &mut Rng, count: usize, offset: f64) -> Vec<Rect> {
    (0..count).map(|_| Rect::point(&[offset + rng.f64(), rng.f64()])).collect()
}

fn stats_of(index: &TestIndex) -> Stats {
    stats(&*index.store, &index.forest()).unwrap()
}

#[test]
fn a_leaf_holds_352_points() {
    let layout = Layout::new(Spec::plain(2, false)).unwrap();
    assert_eq!((layout.leaf.groups, layout.leaf.capacity, layout.inner.capacity), (11, 352, 216));
}

#[test]
fn every_layout_keeps_exactly_its_rows() {
    for seed in 0..120 {
        let mut rng = Rng::with_seed(seed);
        let spec = random_spec(&mut rng);
        let count = rng.usize(..1500);
        let mut rows = random_rows(&mut rng, spec, count + 200);
        spoil(&mut rng, &mut rows);
        let index = TestIndex::new(spec, &rows[..count], [0, count / 2, count][rng.usize(..3)]);
        assert_eq!(index.checked_rows().unwrap(), Vec::from_iter(0..count), "seed {seed}");

        let cut = rng.f64() * 200.0 - 100.0;
        let is_dead = |row: usize| row < count && (row.is_multiple_of(3) || rows[row].lo[0] < cut);
        let counts = index.vacuum(is_dead);
        assert_eq!(counts.removed as usize, (0..count).filter(|row| is_dead(*row)).count());
        (count..rows.len()).for_each(|row| index.insert(row, &rows[row]));
        let expected = Vec::from_iter((0..rows.len()).filter(|row| !is_dead(*row)));
        assert_eq!(index.checked_rows().unwrap(), expected, "seed {seed}");
    }
}

#[test]
fn every_commit_leaves_a_correct_tree() {
    let rows = uniform(&mut Rng::with_seed(1), 150, 0.0);
    let index = TestIndex::new(TestIndex::spec(4), &rows[..20], 20);
    let (observed, inserted) = (index.clone(), Rc::new(Cell::new(20)));
    let committed = inserted.clone();
    index.store.after_commit.replace(Some(Box::new(move || {
        let found = observed.recovered().checked_rows().unwrap();
        assert!(found.is_sorted_by(|a, b| a < b));
        assert!((0..committed.get()).step_by(10).all(|row| found.contains(&row)));
    })));
    for (row, bounds) in rows.iter().enumerate().skip(20) {
        index.insert(row, bounds);
        inserted.set(row + 1);
    }
    assert!(index.vacuum(|row| row % 10 != 0).unlinked_pages > 0);
    index.store.after_commit.take();
}

#[test]
fn a_full_disk_in_any_split_loses_nothing() {
    let rows = uniform(&mut Rng::with_seed(2), 300, 0.0);
    let index = TestIndex::new(TestIndex::spec(4), &[], 0);
    let mut failures = 0;
    for (row, bounds) in rows.iter().enumerate() {
        for room in 0.. {
            index.store.room.set(Some(room));
            if attempt(|| index.insert(row, bounds)).is_some() {
                break;
            }
            failures += 1;
            assert_eq!(index.checked_rows().unwrap(), Vec::from_iter(0..row));
        }
    }
    assert!(failures > 100);
}

#[test]
fn moving_points_do_not_bloat_the_index() {
    let mut rng = Rng::with_seed(3);
    let index = TestIndex::new(TestIndex::spec(16), &uniform(&mut rng, 500, 0.0), 500);
    let mut sizes = Vec::new();
    for round in 1..=30 {
        let rows = uniform(&mut rng, 500, 10.0 * round as f64);
        rows.iter().enumerate().for_each(|(row, bounds)| index.insert(500 * round + row, bounds));
        index.vacuum(|row| row < 500 * round);
        sizes.push(index.store.block_count());
    }
    assert!(sizes[29] <= sizes[4] * 5 / 4, "{sizes:?}");
    let root = index.forest().open(Link::root(0, crate::geometry::KeyClass::Finite)).unwrap();
    assert!(root.node().bounds().lo[0] >= 300.0);

    index.vacuum(|_| true);
    let emptied = stats_of(&index);
    assert_eq!((emptied.height, emptied.free_pages), (1, emptied.pages - FIRST_NODE_BLOCK));
}

#[test]
fn leaves_are_well_filled_and_hardly_overlap() {
    let mut rows = uniform(&mut Rng::with_seed(4), 30_000, 0.0);
    let grown = stats_of(&TestIndex::new(Spec::plain(2, false), &rows, 0));
    assert!(grown.fill > 0.6 && grown.overlap < 0.01, "{grown:?}");
    rows[7] = Rect::point(&[1e300, -1e300]);
    let packed = stats_of(&TestIndex::new(Spec::plain(2, false), &rows, rows.len()));
    assert!(packed.fill > 0.7 && packed.overlap == 0.0, "{packed:?}");
}

#[test]
fn a_dead_mark_is_dropped_once_entries_have_moved() {
    let rows = uniform(&mut Rng::with_seed(5), 3, 0.0);
    let index = TestIndex::new(TestIndex::spec(4), &rows[..1], 0);
    let entries = || index.entries();
    let mut stale = [DeadEntry::new(&entries()[0])];
    index.vacuum(|_| true);
    index.insert(0, &rows[0]);
    index.tree().mark_dead(&mut stale).unwrap();
    assert_eq!(entries().len(), 1, "a new row has the old pointer and the old slot");

    index.tree().mark_dead(&mut [DeadEntry::new(&entries()[0])]).unwrap();
    assert_eq!((entries().len(), index.checked_rows().unwrap()), (0, vec![0]));
}
