//! Splitting a full node, as one atomic change to it, its parent and a new sibling.

use super::choose::{self, ordered};
use super::draft::{Draft, Fit};
use super::locked::LockedNode;
use super::node::MAX_LEVEL;
use super::page::Header;
use super::patch::Edit;
use super::records::{MARKS, MAX_RECORD_WORDS};
use super::weights::Weights;
use super::{
    Fault, Format, Guard, Node, Patch, Record, Result, RowId, Shape, Slot, Store, Tree, patch, tile,
};
use crate::geometry::{Extent, Rect, lanes_of};

/// How much wider than fresh ones a leaf's groups may be after a split, before it is worth the WAL
/// to write all its entries again. Half as many groups are 1.4 times as wide at best.
const TOLERABLE_SPREAD: f64 = 1.75;

impl<S: Store> Tree<'_, S> {
    /// `parent` has room, and lists `full` at `slot`. Both are locked exclusively.
    pub(super) fn split(
        &self,
        mut parent: LockedNode<S>,
        slot: Slot,
        mut full: LockedNode<S>,
        weights: &Weights,
    ) {
        let node = full.node();
        let mut parts = divide(node, weights);
        parts.sort_by_key(Vec::len);
        let [mut moving, mut staying] = parts;
        // The sibling takes over the node's place in the chain of right links.
        let (mut sibling, mut image) = self.allocate(*node.header());
        let moved = patch::fill(&mut image, node.shape, node.link.class, &mut moving);

        let mut above = Draft::of(parent.node());
        let clock = above.node().header().clock.wrapping_add(1);
        let mut left = left_with(node, &mut staying, self.layout.format);
        let stayed = left.node().bounds();
        let header = left.page.header_mut();
        (header.right, header.right_born) = (sibling.block(), image.header().born);
        header.split_at = clock;

        let (inner, mut words) = (&self.layout.inner, [0.0; MAX_RECORD_WORDS]);
        above.page.header_mut().clock = clock;
        let pointer = RowId::new(node.link.block, 0);
        above.replace(slot, Record::write(inner, &stayed, pointer, &[], &mut words));
        let pointer = RowId::new(sibling.block(), 0);
        let room = choose::slot(above.node(), &moved);
        above.add(room, Record::write(inner, &moved, pointer, &[], &mut words));

        let (above, left) = (above.finish(), left.finish());
        let right = Patch::between(sibling.page(), &image);
        self.store.commit(&mut [
            (&mut parent.guard, &above),
            (&mut full.guard, &left),
            (&mut sibling, &right),
        ]);
    }

    /// Moves the root's entries to two new children, so that the root keeps its block.
    pub(super) fn split_root(&self, mut root: LockedNode<S>, weights: &Weights) -> Result<()> {
        if root.node().is_leaf() && self.store.is_clean(&root.guard) {
            // Coordinates take the place of its marks, and one that equals a mark would not be logged.
            let mut marks = Patch::new();
            marks.log_marks(root.node());
            self.store.commit(&mut [(&mut root.guard, &marks)]);
        }
        let node = root.node();
        let (class, inner) = (node.link.class, &self.layout.inner);
        if node.level() == MAX_LEVEL {
            return Err(Fault::TooDeep.at(self.store, node.link.block));
        }
        let mut entries = Vec::new();
        let [(mut left, left_patch), (mut right, right_patch)] =
            divide(node, weights).map(|mut half| {
                let header =
                    Header { clock: node.header().clock, ..Header::node(class, node.level()) };
                let (guard, mut image) = self.allocate(header);
                let bounds = patch::fill(&mut image, node.shape, class, &mut half);
                let (pointer, mut words) = (RowId::new(guard.block(), 0), [0.0; MAX_RECORD_WORDS]);
                entries.extend_from_slice(
                    Record::write(inner, &bounds, pointer, &[], &mut words).words,
                );
                let patch = Patch::between(guard.page(), &image);
                (guard, patch)
            });
        let mut above = Draft::of(node);
        above.advance_generation();
        above.page.header_mut().level += 1;
        patch::fill(&mut above.page, inner, class, &mut entries);

        let above = above.finish();
        self.store.commit(&mut [
            (&mut root.guard, &above),
            (&mut left, &left_patch),
            (&mut right, &right_patch),
        ]);
        Ok(())
    }
}

/// A full node with only the records that stay. A leaf's keep their slots if its groups allow.
fn left_with<'a>(node: Node<'a>, staying: &mut [f64], format: Format) -> Draft<'a> {
    let mut regrouped = Draft::of(node);
    patch::fill(&mut regrouped.page, node.shape, node.link.class, staying);
    regrouped.advance_generation();
    if !node.is_leaf() {
        return regrouped;
    }
    let rows =
        Record::all(node.shape, staying).map(|record| record.pointer().0 & !u64::from(MARKS));
    let mut rows = Vec::from_iter(rows);
    rows.sort_unstable();
    let moves = |slot: &Slot| rows.binary_search(&node.row(*slot).0).is_err();
    let mut in_place = Draft::of(node);
    in_place.vacate(&Vec::from_iter(node.slots().filter(moves)), Fit::Tight, format);
    // Only damage makes a row appear twice, and so on both sides.
    let is_exact = in_place.node().filled_slots().count() == rows.len();
    if is_exact && spread(in_place.node()) <= TOLERABLE_SPREAD * spread(regrouped.node()) {
        in_place
    } else {
        regrouped
    }
}

/// The margin of each entry's group, summed over the entries.
fn spread(node: Node) -> f64 {
    let weights = Weights::spatial(node.shape, node.link.class);
    let of_group = |group: usize| {
        f64::from(node.filled(group).count_ones()) * weights.margin(&node.groups().spot(group))
    };
    lanes_of(node.occupied()).map(of_group).sum()
}

/// A full node's records in two parts, neither empty: between two categories or eras if it has
/// several, else as the R*-tree divides them.
fn divide(node: Node, weights: &Weights) -> [Vec<f64>; 2] {
    let shape = node.shape;
    let mut words = vec![0.0; node.len() * shape.record_words];
    for (slot, words) in node.slots().zip(words.chunks_exact_mut(shape.record_words)) {
        node.record(slot, words);
    }
    let at = match tile::mixed_category(shape, &words) {
        Some(axis) => Some(tile::cut_between_values(shape, &mut words, axis)),
        None => tile::cut_between_eras(shape, weights, &mut words),
    };
    let Some(at) = at else { return divide_space(shape, &words, weights) };
    // An inner node left with one child adds height and no breadth.
    let at = if shape.is_leaf { at } else { at.clamp(2, node.len() - 2) };
    let second = words.split_off(at * shape.record_words);
    [words, second]
}

/// The axis is the one whose cuts have the least margin in all. On it the cut has the least overlap,
/// then volume, then margin (which decides where volumes are zero), and is then the most even.
fn divide_space(shape: &Shape, words: &[f64], weights: &Weights) -> [Vec<f64>; 2] {
    let records: Vec<Record> = Record::all(shape, words).collect();
    let count = records.len();
    let least = (count * 2 / 5).max(2);
    let along = |axis: usize| {
        let mut sorted = records.clone();
        sorted.sort_unstable_by(|a, b| a.centre(axis).total_cmp(&b.centre(axis)));
        let heads = running_unions(shape, sorted.iter(), least);
        let tails = running_unions(shape, sorted.iter().rev(), least);
        let mut all_margins = 0.0;
        let cuts = heads.iter().zip(tails.iter().rev()).zip(least..).map(|((head, tail), at)| {
            let margin = weights.margin(head) + weights.margin(tail);
            all_margins += margin;
            let volume = head.volume(shape.dimensions) + tail.volume(shape.dimensions);
            let costs = [head.overlap(tail, shape.dimensions), volume, margin];
            (costs.map(ordered), at.abs_diff(count / 2), at)
        });
        let at = cuts.min().map_or(count / 2, |(.., at)| at);
        (ordered(all_margins), sorted, at)
    };
    let best = weights.iter().map(|(axis, _)| along(axis)).min_by_key(|(margins, ..)| *margins);
    let (_, sorted, at) = best.unwrap_or((0, records, count / 2));
    [&sorted[..at], &sorted[at..]]
        .map(|part| part.iter().flat_map(|record| record.words).copied().collect())
}

/// The bounds of each leading part that has `least` records and leaves as many.
fn running_unions<'a>(
    shape: &Shape,
    records: impl ExactSizeIterator<Item = &'a Record<'a>>,
    least: usize,
) -> Vec<Rect> {
    let most = records.len() - least;
    let mut bounds = Rect::empty(shape.axes);
    let mut unions = Vec::with_capacity(most + 1 - least);
    for (record, taken) in records.zip(1..=most) {
        bounds.include(record);
        if taken >= least {
            unions.push(bounds.clone());
        }
    }
    unions
}
