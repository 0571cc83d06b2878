//! Entries that leave a leaf, and what that costs.

use std::collections::BTreeSet;

use fastrand::Rng;

use crate::geometry::{KeyClass, Rect};
use crate::tree::records::{UNLOGGED, VACANT};
use crate::tree::testing::*;
use crate::tree::*;

fn uniform(seed: u64, count: usize) -> Vec<Rect> {
    let mut rng = Rng::with_seed(seed);
    (0..count).map(|_| Rect::point(&[rng.f64(), rng.f64()])).collect()
}

fn logged_by(index: &TestIndex, action: impl FnOnce()) -> usize {
    let before = index.store.logged_bytes.get();
    action();
    index.store.logged_bytes.get() - before
}

fn found(index: &TestIndex) -> BTreeSet<usize> {
    index.entries().iter().map(|entry| entry.row().number()).collect()
}

fn has_marks_of_format_2(index: &TestIndex) -> bool {
    let (tree, mut has_marks) = (index.tree(), false);
    let mut look = |copy: Node| {
        let leaf = tree.lock(*copy.link, Lock::Shared)?;
        has_marks |=
            leaf.node().slots().any(|it| leaf.node().offset_in(it) & (VACANT | UNLOGGED) != 0);
        Ok(())
    };
    tree.check(&index.forest(), &mut look).unwrap();
    has_marks
}

/// The store checks that no mark reaches the disk unlogged.
#[test]
fn any_mix_of_marks_drops_splits_and_vacuums_keeps_the_live_rows() {
    let (mut dropped, mut with_new_marks) = (0, 0);
    for seed in 0..60 {
        let mut rng = Rng::with_seed(seed);
        let spec = random_spec(&mut rng);
        let mut rows = random_rows(&mut rng, spec, 1500);
        spoil(&mut rng, &mut rows);
        let format = if seed % 3 == 0 { Format::One } else { Format::Two };
        let layout = Layout { format, ..Layout::new(spec).unwrap() };
        let mut index = TestIndex::laid_out(layout, &rows[..400], 300);
        let (mut live, mut dead) = (BTreeSet::from_iter(0..400), BTreeSet::<usize>::new());
        let mut unused = Vec::from_iter(400..rows.len());
        for _ in 0..40 {
            match rng.u8(..10) {
                0..=2 => {
                    for row in unused.split_off(unused.len().saturating_sub(rng.usize(..120))) {
                        index.insert(row, &rows[row]);
                        live.insert(row);
                    }
                }
                3..=5 => {
                    dead.extend(live.iter().filter(|_| rng.u8(..8) == 0));
                    live.retain(|row| !dead.contains(row));
                    index.mark_dead(|row| dead.contains(&row));
                    assert_eq!(found(&index), live, "seed {seed}");
                }
                6 => index.store.checkpoint(),
                7 => index.store.evict_clean_pages(),
                8 => index = index.recovered(),
                _ => {
                    let counts = index.vacuum(|row| dead.contains(&row));
                    assert_eq!(counts.kept as usize, live.len(), "seed {seed}");
                    assert_eq!(index.checked_rows().unwrap(), Vec::from_iter(live.clone()));
                    dropped += dead.len() - counts.removed as usize;
                    // Their pointers go to new rows.
                    unused.extend(std::mem::take(&mut dead));
                }
            }
            let mut stored = index.checked_rows().unwrap();
            stored.retain(|row| !dead.contains(row));
            assert_eq!(stored, Vec::from_iter(live.clone()), "seed {seed}");
            assert!(found(&index).is_superset(&live), "seed {seed}");
            assert!(format == Format::Two || !has_marks_of_format_2(&index), "seed {seed}");
            with_new_marks += usize::from(has_marks_of_format_2(&index));
        }
    }
    assert!(dropped > 1000, "only {dropped} entries were dropped by inserts");
    assert!(with_new_marks > 100);
}

#[test]
fn marked_entries_make_room_for_points_that_move() {
    let rows = uniform(1, 2000);
    let index = TestIndex::new(Spec::plain(2, false), &rows, rows.len());
    let mut sizes = Vec::new();
    for round in 1..=20 {
        rows.iter().enumerate().for_each(|(row, at)| index.insert(2000 * round + row, at));
        index.mark_dead(|row| row < 2000 * round);
        sizes.push(index.store.block_count());
    }
    assert_eq!(sizes[19], sizes[2]);
    assert_eq!(found(&index), BTreeSet::from_iter(40_000..42_000));
}

#[test]
fn standbys_hear_of_a_drop_before_it_and_only_the_table_adds_to_it() {
    let rows = uniform(2, 5);
    let index = TestIndex::new(TestIndex::spec(4), &[], 0);
    // The last is in another block of the table.
    [0, 1, 2, 100_000].into_iter().zip(&rows).for_each(|(row, at)| index.insert(row, at));
    index.mark_dead(|row| row == 0);
    let store = index.store.clone();
    let is_announced = move || assert_eq!(store.conflict.get(), Some(77));
    index.store.after_commit.replace(Some(Box::new(is_announced)));
    let mut check = |_, candidates: &mut [DropCandidate]| {
        let asked = candidates.iter().map(|it| (it.row.number(), it.is_dead));
        assert_eq!(Vec::from_iter(asked), [(0, true), (1, false), (2, false)]);
        candidates[2].is_dead = true;
        Some(77)
    };
    index.with_key(3, &rows[4], |key| index.tree().insert(key, &mut check)).unwrap();
    index.store.after_commit.take();
    assert_eq!(index.checked_rows().unwrap(), [1, 3, 100_000]);
    assert_eq!(index.store.block_count(), FIRST_NODE_BLOCK);
}

#[test]
fn standbys_hear_of_a_reused_page_and_not_of_a_new_one() {
    let rows = uniform(3, 100);
    let index = TestIndex::new(TestIndex::spec(4), &rows, 0);
    let stamps = Vec::from_iter(index.vacuum(|_| true).free_pages.iter().map(|(_, since)| *since));
    assert_eq!(index.store.conflict.get(), None);
    (0..5).for_each(|row| index.insert(row, &rows[row]));
    assert_eq!(index.store.conflict.get(), stamps.last().copied());
}

#[test]
fn marks_on_a_clean_leaf_are_logged_with_its_next_change() {
    let rows = uniform(4, 101);
    let index = TestIndex::new(Spec::plain(2, false), &rows[..100], 100);
    assert_eq!(logged_by(&index, || index.mark_dead(|row| row < 10)), 0);
    assert_eq!((found(&index).len(), found(&index.recovered()).len()), (90, 100));
    index.insert(100, &rows[100]);
    assert_eq!(found(&index.recovered()).len(), 91);
    index.mark_dead(|row| row < 20);
    assert_eq!(found(&index.recovered()).len(), 81);
}

#[test]
fn removing_an_entry_logs_a_few_bytes_and_a_split_half_a_page() {
    let rows = uniform(5, 30_000);
    let index = TestIndex::new(Spec::plain(2, false), &rows[..20_000], 20_000);
    let (vacuumed, pages) = (index.recovered(), index.store.block_count());
    assert!(logged_by(&vacuumed, || _ = vacuumed.vacuum(|row| row % 10 == 0)) < 2000 * 11 / 2);

    let logged =
        logged_by(&index, || (20_000..30_000).for_each(|row| index.insert(row, &rows[row])));
    let splits = (index.store.block_count() - pages) as usize;
    assert!(splits > 50 && logged < 10_000 * 50 + splits * 6000, "{logged} bytes, {splits} splits");
}

#[test]
fn vacuum_reads_the_inner_nodes_and_then_every_other_page_in_block_order() {
    let rows = uniform(6, 3000);
    let index = TestIndex::new(TestIndex::spec(16), &rows, 0);
    assert!(index.vacuum(|row| rows[row].lo[0] < 0.2).unlinked_pages > 10);
    let mut inner = BTreeSet::from_iter(0..FIRST_NODE_BLOCK);
    let mut note = |node: Node, _: Option<&Entry>| {
        inner.extend((!node.is_leaf()).then_some(node.link.block));
        Ok(())
    };
    index.forest().walk(Link::root(0, KeyClass::Finite), None, &mut note).unwrap();

    index.store.trace.replace(Some(Vec::new()));
    index.vacuum(|row| row % 3 == 0 || rows[row].lo[1] < 0.2);
    let mut read = index.store.trace.take().unwrap();
    read.retain(|block| !inner.contains(block));
    read.dedup();
    let others = (0..index.store.block_count()).filter(|block| !inner.contains(block));
    assert_eq!(read, Vec::from_iter(others));
}

#[test]
fn a_second_look_at_a_leaf_shows_which_entries_have_left() {
    let rows = uniform(7, 20);
    let index = TestIndex::new(TestIndex::spec(8), &rows[..8], 8);
    let (forest, entries) = (index.forest(), index.entries());
    let departed_by_pass = |pass: u64| {
        forest.vacuum_passes.set(pass);
        assert!(!forest.is_fresh(&entries[0]));
        forest.look_again(&entries[0]).unwrap();
        assert!(entries.iter().all(|entry| forest.is_fresh(entry)));
        BTreeSet::from_iter(
            entries.iter().filter(|it| it.has_departed()).map(|it| it.row().number()),
        )
    };
    assert!(departed_by_pass(1).is_empty());
    index.mark_dead(|row| row == 2);
    index.insert(8, &rows[8]);
    index.vacuum(|row| row == 5);
    assert_eq!(departed_by_pass(2), BTreeSet::from([2, 5]));
    index.insert(5, &rows[5]);
    assert_eq!(departed_by_pass(3), BTreeSet::from([2, 5]), "a new row has the old pointer");
    index.insert(9, &rows[9]);
    assert_eq!(departed_by_pass(4).len(), 8, "the root has split");
}
