//! Splitting a full node, as one atomic change to it, its parent and a new sibling.

use super::choose::{self, ordered};
use super::locked::LockedNode;
use super::node::MAX_LEVEL;
use super::page::Header;
use super::patch::{self, Draft};
use super::records::MAX_RECORD_WORDS;
use super::tile::{self, Weights};
use super::{Change, Fault, Guard, Node, Record, Result, RowId, Shape, Slot, Store, Tree};
use crate::geometry::{Extent, Rect};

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
        let [mut staying, mut moving] = divide(node, weights);
        // The sibling takes over the node's place in the chain of right links.
        let (mut sibling, mut image) = self.allocate(*node.header());
        let moved = patch::fill(&mut image, node.shape, node.link.class, &mut moving);

        let mut above = Draft::of(parent.node());
        let clock = above.node().header().clock.wrapping_add(1);
        let mut left = Draft::of(node);
        let stayed = patch::fill(&mut left.page, node.shape, node.link.class, &mut staying);
        left.advance_generation();
        let header = left.page.header_mut();
        (header.right, header.right_born) = (sibling.block(), image.header().born);
        header.split_at = clock;

        let (inner, mut words) = (&self.layout.inner, [0.0; MAX_RECORD_WORDS]);
        above.page.header_mut().clock = clock;
        let pointer = RowId::new(node.link.block, 0);
        above.replace(slot, Record::write(inner, &stayed, pointer, &[], &mut words));
        let pointer = RowId::new(sibling.block(), 0);
        let group = choose::group(above.node(), &moved);
        above.append(group, Record::write(inner, &moved, pointer, &[], &mut words));

        let (above, left) = (above.finish(), left.finish());
        self.store.commit(&mut [
            (&mut parent.guard, Change::Patch(&above)),
            (&mut full.guard, Change::Patch(&left)),
            (&mut sibling, Change::Image(&image)),
        ]);
    }

    /// Moves the root's entries to two new children, so that the root keeps its block.
    pub(super) fn split_root(&self, mut root: LockedNode<S>, weights: &Weights) -> Result<()> {
        let node = root.node();
        let (class, inner) = (node.link.class, &self.layout.inner);
        if node.level() == MAX_LEVEL {
            return Err(Fault::TooDeep.at(self.store, node.link.block));
        }
        let mut entries = Vec::new();
        let [(mut left, left_image), (mut right, right_image)] =
            divide(node, weights).map(|mut half| {
                let header =
                    Header { clock: node.header().clock, ..Header::node(class, node.level()) };
                let (guard, mut image) = self.allocate(header);
                let bounds = patch::fill(&mut image, node.shape, class, &mut half);
                let (pointer, mut words) = (RowId::new(guard.block(), 0), [0.0; MAX_RECORD_WORDS]);
                entries.extend_from_slice(
                    Record::write(inner, &bounds, pointer, &[], &mut words).words,
                );
                (guard, image)
            });
        let mut above = Draft::of(node);
        above.advance_generation();
        above.page.header_mut().level += 1;
        patch::fill(&mut above.page, inner, class, &mut entries);

        let above = above.finish();
        self.store.commit(&mut [
            (&mut root.guard, Change::Patch(&above)),
            (&mut left, Change::Image(&left_image)),
            (&mut right, Change::Image(&right_image)),
        ]);
        Ok(())
    }
}

/// A full node's records in two parts, neither empty: between two categories if it has several, else
/// as the R*-tree divides them.
fn divide(node: Node, weights: &Weights) -> [Vec<f64>; 2] {
    let shape = node.shape;
    let mut words = vec![0.0; node.len() * shape.record_words];
    for (slot, words) in node.slots().zip(words.chunks_exact_mut(shape.record_words)) {
        node.record(slot, words);
    }
    let Some(axis) = tile::mixed_category(shape, &words) else {
        return divide_space(shape, &words, weights);
    };
    let at = tile::cut_between_values(shape, &mut words, axis);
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
