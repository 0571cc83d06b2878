//! Changes to a node, worked out before the page is touched.

use super::page::Header;
use super::records::{DEAD, MAX_RECORD_WORDS};
use super::{HOST_HEADER_BYTES, Node, PAGE_BYTES, Page, Record, Shape, Slot, tile};
use crate::geometry::{Extent, KeyClass, Rect};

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
        let mut patch = Self::new();
        let differs = |word: usize| old.view::<u64>()[word] != new.view::<u64>()[word];
        let words = PAGE_BYTES / 8;
        let mut next = HOST_HEADER_BYTES / 8;
        while let Some(start) = (next..words).find(|word| differs(*word)) {
            next = (start..words).find(|word| !differs(*word)).unwrap_or(words);
            patch.put(8 * start, &new.0[8 * start..8 * next]);
        }
        patch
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

    /// Adds an entry to a group that has room.
    fn append(&mut self, node: Node, group: usize, record: Record) {
        let lane = node.entries(group).len;
        self.put_record(Slot { group, lane }, record);
        self.put_count(group, lane + 1);
        if lane == 0 {
            self.put_group_bounds(
                node.shape,
                group,
                &Record::union(node.shape, [record].into_iter()),
            );
        } else {
            self.widen_group(node, group, &record);
        }
    }

    fn mark_dead(&mut self, node: Node, slot: Slot) {
        let offset = node.offset_in(slot) | DEAD;
        self.put(node.shape.offset_at(slot.group, slot.lane), &offset.to_ne_bytes());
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

/// A private copy of a node, for changes of several steps.
pub(super) struct Draft<'a> {
    original: Node<'a>,
    pub page: Box<Page>,
}

impl<'a> Draft<'a> {
    pub fn of(original: Node<'a>) -> Self {
        Self { original, page: Box::new(*original.page) }
    }

    pub fn node(&self) -> Node<'_> {
        Node { page: &self.page, ..self.original }
    }

    pub fn finish(self) -> Patch {
        Patch::between(self.original.page, &self.page)
    }

    pub fn append(&mut self, group: usize, record: Record) {
        let mut patch = Patch::new();
        patch.append(self.node(), group, record);
        patch.apply(&mut self.page);
    }

    pub fn replace(&mut self, slot: Slot, record: Record) {
        self.page.put_record(slot, record);
        self.tighten(slot.group);
    }

    /// Removes entries, given in ascending order. Each gap is filled from the end of its group.
    pub fn remove(&mut self, slots: &[Slot]) {
        let mut words = [0.0; MAX_RECORD_WORDS];
        for same_group in slots.chunk_by(|a, b| a.group == b.group) {
            let group = same_group[0].group;
            for slot in same_group.iter().rev() {
                let lane = self.node().entries(group).len - 1;
                self.node().record(Slot { group, lane }, &mut words);
                self.page.put_record(*slot, Record { shape: self.original.shape, words: &words });
                self.page.put_count(group, lane);
            }
            self.tighten(group);
        }
        self.advance_generation();
    }

    pub fn advance_generation(&mut self) {
        self.page.header_mut().generation = self.original.header().generation.wrapping_add(1);
    }

    fn tighten(&mut self, group: usize) {
        let bounds = self.node().entries(group).union();
        self.page.put_group_bounds(self.original.shape, group, &bounds);
    }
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
