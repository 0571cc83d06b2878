//! A tree as it would be without the entries that fail a test. Every search then keeps to the rest.

use std::rc::Rc;

use super::draft::Draft;
use super::patch::Edit;
use super::records::DEAD;
use super::{Block, Layout, Link, Node, Page, Pages, Slot};
use crate::geometry::{Columns, KeyClass, Mask, lanes_of};

/// Only the tree of finite keys is sieved.
pub struct SievedPages<F> {
    pub pages: Rc<dyn Pages>,
    pub layout: Layout,
    /// Those of some groups, children or rows that may pass. It runs while their page is locked.
    pub select: F,
}

impl<F: Fn(&Columns, Mask) -> Mask> SievedPages<F> {
    /// Rows keep their slots, by which dead ones are marked. So one that fails is only shown as dead,
    /// which a standby does not believe: the reader must still test the rows that it is given.
    fn sieved(&self, node: Node) -> Option<Box<Page>> {
        let groups = (self.select)(&node.groups(), node.occupied());
        let mut failing = Vec::new();
        for group in lanes_of(groups) {
            let entries = node.entries(group);
            let lanes = node.filled(group) & !(self.select)(&entries, entries.all());
            failing.extend(lanes_of(lanes).map(|lane| Slot { group, lane }));
        }
        if groups == node.occupied() && failing.is_empty() {
            return None;
        }
        let mut draft = Draft::of(node);
        lanes_of(node.occupied() & !groups).for_each(|group| draft.page.put_count(group, 0));
        if node.is_leaf() {
            failing.into_iter().for_each(|slot| draft.page.put_marks(node, slot, DEAD));
        } else {
            failing.into_iter().rev().for_each(|slot| draft.remove_child(slot));
        }
        Some(draft.page)
    }
}

impl<F: Fn(&Columns, Mask) -> Mask> Pages for SievedPages<F> {
    fn name(&self) -> String {
        self.pages.name()
    }

    fn block_count(&self) -> Block {
        self.pages.block_count()
    }

    fn contains(&self, block: Block) -> bool {
        self.pages.contains(block)
    }

    /// A damaged page is passed on as it is, for the reader to report.
    fn read(&self, block: Block, reader: &mut dyn FnMut(&Page)) {
        let link = &Link::root(0, KeyClass::Finite);
        self.pages.read(block, &mut |page| {
            let node = link.accept(page, &self.layout).ok().map(|shape| Node { page, shape, link });
            reader(node.and_then(|node| self.sieved(node)).as_deref().unwrap_or(page));
        });
    }

    fn pause(&self) {
        self.pages.pause();
    }
}
