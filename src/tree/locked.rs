//! Nodes under lock, for those who change the tree or must see two nodes at one moment.

use super::page::Header;
use super::{Fault, Guard, Layout, Link, Lock, Node, Page, Patch, Result, Shape, Store};

/// One index's trees.
pub struct Tree<'a, S> {
    pub store: &'a S,
    pub layout: &'a Layout,
}

pub(super) struct LockedNode<'a, S: Store> {
    pub guard: S::Guard,
    pub link: Link,
    pub lock: Lock,
    shape: &'a Shape,
}

impl<S: Store> LockedNode<'_, S> {
    #[inline]
    pub fn node(&self) -> Node<'_> {
        Node { page: self.guard.page(), shape: self.shape, link: &self.link }
    }
}

impl<'a, S: Store> Tree<'a, S> {
    pub(super) fn lock(&self, link: Link, lock: Lock) -> Result<LockedNode<'a, S>> {
        link.vet(self.store)?;
        let guard = match link.level {
            Some(0) => self.store.lock(link.block, lock),
            _ => self.store.lock_inner(link.block, lock),
        };
        match link.accept(guard.page(), self.layout) {
            Ok(shape) => Ok(LockedNode { guard, link, lock, shape }),
            Err(fault) => Err(fault.at(self.store, link.block)),
        }
    }

    /// Locks a root, or the child of a locked node. Neither can have split unseen or been unlinked.
    pub(super) fn lock_coupled(&self, link: Link, lock: Lock) -> Result<LockedNode<'a, S>> {
        let locked = self.lock(link, lock)?;
        if locked.node().sibling().is_some() {
            Err(Fault::ClockBehind.at(self.store, link.block))
        } else if locked.guard.page().freed_at().is_some() {
            Err(Fault::Unlinked.at(self.store, link.block))
        } else {
            Ok(locked)
        }
    }

    pub(super) fn commit(&self, locked: &mut LockedNode<S>, patch: &Patch) {
        if !patch.as_bytes().is_empty() {
            self.store.commit(&mut [(&mut locked.guard, patch)]);
        }
    }

    /// A page for a new node, and an image to fill in. Wiping the page first makes the patch between
    /// the two, and so the WAL, only as large as the node's entries.
    pub(super) fn allocate(&self, header: Header) -> (S::Guard, Box<Page>) {
        let mut guard = self.store.allocate();
        if let Some(transaction) = guard.page().reachable_until() {
            self.store.outwait_standbys(guard.block(), transaction);
        }
        let born = self.store.wal_position();
        let mut image = Page::spare(born);
        self.store.wipe(&mut guard, &image);
        *image.header_mut() = Header { born, ..header };
        (guard, image)
    }
}
