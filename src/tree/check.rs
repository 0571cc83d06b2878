//! Verifying the invariants of `docs/maintainers/concurrency.md`, while others write.

use super::{Entry, Fault, Forest, Link, Lock, Node, Result, Store, Tree};
use crate::geometry::{KeyClass, lanes_of};

impl<S: Store> Tree<'_, S> {
    /// Checks every node that `forest`, a reader of this same index, can reach, and shows each leaf
    /// to `visit`.
    pub fn check(&self, forest: &Forest, visit: &mut dyn FnMut(Node) -> Result<()>) -> Result<()> {
        // By block, the birth of the node last seen there. A standby can see a page in two lives.
        let mut reached: Vec<Option<u64>> = Vec::new();
        for class in KeyClass::ALL {
            forest.walk(Link::root(0, class), None, &mut |node, parent| {
                let block = node.link.block;
                let born = node.header().born;
                reached.resize(reached.len().max(block as usize + 1), None);
                if reached[block as usize].replace(born) == Some(born) {
                    return Err(Fault::Cycle.at(self.store, block));
                }
                check_node(node).map_err(|fault| fault.at(self.store, block))?;
                match parent {
                    Some(parent) if !fits_under(node, parent) => self.confirm(parent, node)?,
                    None if node.page.freed_at().is_some() => {
                        return Err(Fault::Unlinked.at(self.store, block));
                    }
                    _ => {}
                }
                if node.is_leaf() { visit(node) } else { Ok(()) }
            })?;
        }
        Ok(())
    }

    /// Two copies made at different times can disagree innocently, so look again with both locked.
    fn confirm(&self, parent: &Entry, suspect: Node) -> Result<()> {
        let parent = self.lock(*parent.node().link, Lock::Shared)?;
        let Some(slot) = parent.node().slot_of(suspect.link.block) else { return Ok(()) };
        let child = self.lock_coupled(parent.node().child(slot), Lock::Shared)?;
        if parent.node().spot(slot).rect().covers(&child.node().bounds()) {
            Ok(())
        } else {
            Err(Fault::OutsideParent.at(self.store, suspect.link.block))
        }
    }
}

fn fits_under(node: Node, parent: &Entry) -> bool {
    node.sibling().is_none()
        && node.page.freed_at().is_none()
        && parent.spot().rect().covers(&node.bounds())
}

fn check_node(node: Node) -> Result<(), Fault> {
    if node.len() > node.shape.capacity {
        return Err(Fault::BadCount);
    }
    let must_be_finite = node.link.class == KeyClass::Finite;
    for group in lanes_of(node.occupied()) {
        let (bounds, entries) = (node.groups().spot(group).rect(), node.entries(group));
        for entry in (0..entries.len).map(|lane| entries.spot(lane).rect()) {
            if must_be_finite
                && (entry.class(), bounds.class()) != (KeyClass::Finite, KeyClass::Finite)
            {
                return Err(Fault::WrongClass);
            } else if !bounds.covers(&entry) {
                return Err(Fault::OutsideGroup);
            }
        }
    }
    Ok(())
}
