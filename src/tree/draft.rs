//! Changes of several steps, made on a private copy of a node.

use super::patch::{self, Edit};
use super::records::{DEAD, VACANT};
use super::{Format, Node, Page, Patch, Record, Slot};
use crate::geometry::{Extent, Mask, Rect, lanes_of};

/// How closely a group's bounds follow the entries that are left in it.
#[derive(Clone, Copy)]
pub(super) enum Fit {
    Tight,
    /// An end in space stays while it is within an eighth of the side. Moving it would take more WAL
    /// than removing two entries does, and prune hardly any better.
    Slack,
}

pub(super) struct Draft<'a> {
    original: Node<'a>,
    pub page: Box<Page>,
}

impl<'a> Draft<'a> {
    pub fn of(original: Node<'a>) -> Self {
        let mut page = Box::new(*original.page);
        page.log_marks(original);
        Self { original, page }
    }

    pub fn node(&self) -> Node<'_> {
        Node { page: &self.page, ..self.original }
    }

    pub fn finish(self) -> Patch {
        Patch::between(self.original.page, &self.page)
    }

    pub fn add(&mut self, slot: Slot, record: Record) {
        let mut patch = Patch::new();
        patch.add(self.node(), slot, record);
        patch.apply(&mut self.page);
    }

    pub fn replace(&mut self, slot: Slot, record: Record) {
        self.page.put_record(slot, record);
        self.tighten(slot.group, Fit::Tight);
    }

    pub fn remove_child(&mut self, slot: Slot) {
        patch::close_gaps(&mut self.page, self.original.shape, slot.group, 1 << slot.lane);
        self.tighten(slot.group, Fit::Tight);
        self.advance_generation();
    }

    /// Removes a leaf's entries, given in ascending order. From format 2 on no other entry moves, so
    /// each costs the WAL one byte and its address.
    pub fn vacate(&mut self, slots: &[Slot], fit: Fit, format: Format) {
        for same_group in slots.chunk_by(|a, b| a.group == b.group) {
            let group = same_group[0].group;
            let leaving: Mask = same_group.iter().map(|slot| 1 << slot.lane).sum();
            let staying = self.node().filled(group) & !leaving;
            if format == Format::One {
                let gaps = self.node().entries(group).all() & !staying;
                patch::close_gaps(&mut self.page, self.original.shape, group, gaps);
            } else {
                let count = (Mask::BITS - staying.leading_zeros()) as usize;
                self.page.put_count(group, count);
                for slot in same_group.iter().filter(|slot| slot.lane < count) {
                    self.page.put_marks(self.original, *slot, DEAD | VACANT);
                }
            }
            if staying != 0 {
                self.tighten(group, fit);
            }
        }
        self.advance_generation();
    }

    pub fn advance_generation(&mut self) {
        self.page.header_mut().generation = self.original.header().generation.wrapping_add(1);
    }

    fn tighten(&mut self, group: usize, fit: Fit) {
        let (node, shape) = (self.node(), self.original.shape);
        let mut bounds = Rect::empty(shape.axes);
        lanes_of(node.filled(group))
            .for_each(|lane| bounds.include(&node.entries(group).spot(lane)));
        if let Fit::Slack = fit {
            let before = node.groups().spot(group);
            for axis in 0..shape.dimensions {
                let slack = 0.0..=bounds.side(axis) / 8.0;
                if slack.contains(&(bounds.lo[axis] - before.lo(axis))) {
                    bounds.lo[axis] = before.lo(axis);
                }
                if slack.contains(&(before.hi(axis) - bounds.hi[axis])) {
                    bounds.hi[axis] = before.hi(axis);
                }
            }
        }
        self.page.put_group_bounds(shape, group, &bounds);
    }
}
