//! Changes to a node, worked out before the page is touched.

use std::ops::Range;

use super::page::Header;
use super::records::{DEAD, MARKS, UNLOGGED, VACANT};
use super::{HOST_HEADER_BYTES, Node, Page, Record, Shape, Slot, tile};
use crate::geometry::{Extent, KeyClass, Mask, Rect, lanes_of};

const FRAGMENT_HEADER_BYTES: usize = 4;

/// Fragments of (offset, length, bytes), exactly as a generic WAL record holds them.
#[derive(Default)]
pub struct Patch(Vec<u8>);

impl Patch {
    pub(super) fn new() -> Self {
        Self(Vec::with_capacity(256))
    }

    pub fn as_bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn apply(&self, page: &mut Page) {
        let mut rest = self.as_bytes();
        while let Some((&[a, b, c, d], tail)) = rest.split_first_chunk() {
            let (bytes, tail) = tail.split_at(u16::from_ne_bytes([c, d]).into());
            page.0[u16::from_ne_bytes([a, b]).into()..][..bytes.len()].copy_from_slice(bytes);
            rest = tail;
        }
    }

    /// The patch that turns `old` into `new`.
    pub(super) fn between(old: &Page, new: &Page) -> Self {
        let (mut patch, mut run) = (Self::new(), 0..0);
        let words = old.view::<u64>().iter().zip(new.view::<u64>()).enumerate();
        for (word, (before, after)) in words.skip(HOST_HEADER_BYTES / 8) {
            let changed = (before ^ after).to_le();
            if changed == 0 {
                continue;
            }
            let start = 8 * word + changed.trailing_zeros() as usize / 8;
            if start > run.end + FRAGMENT_HEADER_BYTES {
                patch.put_run(new, std::mem::replace(&mut run, start..start));
            }
            run.end = 8 * (word + 1) - changed.leading_zeros() as usize / 8;
        }
        patch.put_run(new, run);
        patch
    }

    fn put_run(&mut self, page: &Page, run: Range<usize>) {
        if !run.is_empty() {
            self.put(run.start, &page.0[run]);
        }
    }
}

/// Takes writes to a node: a page directly, or a patch to be applied later.
pub(super) trait Edit {
    fn put(&mut self, at: usize, bytes: &[u8]);

    #[inline]
    fn put_count(&mut self, group: usize, count: usize) {
        self.put(HOST_HEADER_BYTES + std::mem::offset_of!(Header, counts) + group, &[count as u8]);
    }

    #[inline]
    fn put_record(&mut self, Slot { group, lane }: Slot, record: Record) {
        let shape = record.shape;
        for (column, word) in record.words[..shape.columns()].iter().enumerate() {
            self.put(shape.coordinate_at(group, column, lane), &word.to_ne_bytes());
        }
        self.put(shape.block_at(group, lane), &record.pointer().block().to_ne_bytes());
        if shape.is_leaf {
            self.put(shape.offset_at(group, lane), &record.pointer().offset().to_ne_bytes());
        }
        if shape.payload_bytes > 0 {
            self.put(shape.payload_at(group, lane), record.payload());
        }
    }

    fn put_group_bounds(&mut self, shape: &Shape, group: usize, bounds: &Rect) {
        for axis in 0..shape.axes {
            self.put(shape.group_bound_at(axis, group), &bounds.lo[axis].to_ne_bytes());
            self.put(
                shape.group_bound_at(shape.axes + axis, group),
                &bounds.hi[axis].to_ne_bytes(),
            );
        }
    }

    /// Moves those ends of `bounds` that do not cover `key`. `end_at` locates a column of ends.
    fn widen(
        &mut self,
        axes: usize,
        bounds: &impl Extent,
        key: &impl Extent,
        end_at: impl Fn(usize) -> usize,
    ) {
        for axis in 0..axes {
            if key.lo(axis) < bounds.lo(axis) {
                self.put(end_at(axis), &key.lo(axis).to_ne_bytes());
            }
            if key.hi(axis) > bounds.hi(axis) {
                self.put(end_at(axes + axis), &key.hi(axis).to_ne_bytes());
            }
        }
    }

    fn widen_group(&mut self, node: Node, group: usize, key: &impl Extent) {
        let end_at = |column| node.shape.group_bound_at(column, group);
        self.widen(node.shape.axes, &node.groups().spot(group), key, end_at);
    }

    /// Makes an inner node's entry cover `key`.
    fn widen_entry(&mut self, node: Node, slot: Slot, key: &impl Extent) {
        let end_at = |column| node.shape.coordinate_at(slot.group, column, slot.lane);
        self.widen(node.shape.axes, &node.spot(slot), key, end_at);
        self.widen_group(node, slot.group, key);
    }

    /// Puts an entry in a vacant slot, or in the first past the end of a group.
    fn add(&mut self, node: Node, slot: Slot, record: Record) {
        let count = node.entries(slot.group).len;
        self.put_record(slot, record);
        if slot.lane == count {
            self.put_count(slot.group, count + 1);
        }
        if count == 0 {
            let bounds = Record::union(node.shape, [record].into_iter());
            self.put_group_bounds(node.shape, slot.group, &bounds);
        } else {
            self.widen_group(node, slot.group, &record);
        }
    }

    /// Replaces an entry's marks, which lie in one byte.
    fn put_marks(&mut self, leaf: Node, slot: Slot, marks: u16) {
        let [high_byte, _] = (leaf.offset_in(slot) & !MARKS | marks).to_be_bytes();
        let at = leaf.shape.offset_at(slot.group, slot.lane);
        self.put(at + usize::from(cfg!(target_endian = "little")), &[high_byte]);
    }

    /// Every commit to a clean leaf starts with this, so that replay makes the very same page.
    fn log_marks(&mut self, node: Node) {
        for group in lanes_of(node.occupied()) {
            for slot in lanes_of(node.marked(group, UNLOGGED)).map(|lane| Slot { group, lane }) {
                self.put_marks(node, slot, node.offset_in(slot) & (DEAD | VACANT));
            }
        }
    }
}

impl Edit for Patch {
    #[inline]
    fn put(&mut self, at: usize, bytes: &[u8]) {
        self.0.extend_from_slice(&(at as u16).to_ne_bytes());
        self.0.extend_from_slice(&(bytes.len() as u16).to_ne_bytes());
        self.0.extend_from_slice(bytes);
    }
}

impl Edit for Page {
    #[inline]
    fn put(&mut self, at: usize, bytes: &[u8]) {
        self.0[at..][..bytes.len()].copy_from_slice(bytes);
    }
}

/// Takes `gaps` out of a group, filling each from the group's end.
pub(super) fn close_gaps(page: &mut Page, shape: &Shape, group: usize, gaps: Mask) {
    let count = usize::from(page.header().counts[group]);
    let left = count - gaps.count_ones() as usize;
    let movers = (left..count).filter(|lane| gaps >> lane & 1 == 0);
    for (from, to) in movers.zip(lanes_of(gaps)) {
        let mut shift = |first: usize, bytes: usize| {
            page.0
                .copy_within(first + from * bytes..first + (from + 1) * bytes, first + to * bytes);
        };
        (0..shape.columns()).for_each(|column| shift(shape.coordinate_at(group, column, 0), 8));
        shift(shape.block_at(group, 0), 4);
        if shape.is_leaf {
            shift(shape.offset_at(group, 0), 2);
        }
        if shape.payload_bytes > 0 {
            shift(shape.payload_at(group, 0), shape.payload_bytes);
        }
    }
    page.put_count(group, left);
}

/// Makes `records` the entries of `page`, and returns their bounds. They are spread over all groups,
/// so that each has room for its neighbourhood.
pub(super) fn fill(page: &mut Page, shape: &Shape, class: KeyClass, records: &mut [f64]) -> Rect {
    page.header_mut().counts.fill(0);
    let mut all = Rect::empty(shape.axes);
    let mut group = 0;
    tile::into_groups(shape, class, records, &mut |members| {
        let members = Record::all(shape, members);
        let mut bounds = Rect::empty(shape.axes);
        page.put_count(group, members.len());
        for (lane, record) in members.enumerate() {
            page.put_record(Slot { group, lane }, record);
            bounds.include(&record);
        }
        page.put_group_bounds(shape, group, &bounds);
        all.include(&bounds);
        group += 1;
    });
    all
}
