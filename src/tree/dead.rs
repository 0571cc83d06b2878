//! Dead entries between VACUUMs: scans mark them, and an insert drops them rather than split a leaf.

use super::draft::{Draft, Fit};
use super::locked::LockedNode;
use super::patch::Edit;
use super::records::{DEAD, UNLOGGED};
use super::{Block, Entry, Format, Link, Lock, Node, Patch, Result, RowId, Slot, Store, Tree};
use crate::geometry::lanes_of;

/// An entry whose row a scan has found dead, as the scan saw it.
#[derive(Clone, Copy)]
pub struct DeadEntry {
    leaf: Link,
    generation: u64,
    group: usize,
    row: RowId,
}

impl DeadEntry {
    pub fn new(entry: &Entry) -> Self {
        let node = entry.node();
        Self {
            leaf: *node.link,
            generation: node.header().generation,
            group: entry.slot.group,
            row: entry.row(),
        }
    }

    /// Once any entry has left the leaf, this one's pointer may belong to a new row.
    fn slot_in(&self, leaf: Node) -> Option<Slot> {
        if !leaf.is_leaf() || leaf.header().generation != self.generation {
            return None;
        }
        let mut slots =
            lanes_of(leaf.filled(self.group)).map(|lane| Slot { group: self.group, lane });
        slots.find(|slot| leaf.row(*slot) == self.row)
    }
}

/// An entry of a full leaf that may be dead.
pub struct DropCandidate {
    pub row: RowId,
    pub is_dead: bool,
    slot: Slot,
}

/// Given a locked leaf's block and candidates of which some are known dead, finds out which others
/// are. Returns the latest transaction that deleted any dead one, unless standbys already know of it.
pub type DeathCheck<'a> = &'a mut dyn FnMut(Block, &mut [DropCandidate]) -> Option<u64>;

impl<S: Store> Tree<'_, S> {
    /// Marks those entries that are still where they were, with at most one record for each leaf.
    pub fn mark_dead(&self, entries: &mut [DeadEntry]) -> Result<()> {
        entries.sort_unstable_by_key(|entry| entry.leaf.block);
        for in_leaf in entries.chunk_by(|a, b| a.leaf.block == b.leaf.block) {
            let mut leaf = self.lock(in_leaf[0].leaf, Lock::Exclusive)?;
            let (node, mut patch) = (leaf.node(), Patch::new());
            // A record for a clean page would often carry an image of all of it.
            let is_hint = self.layout.format != Format::One && self.store.is_clean(&leaf.guard);
            for slot in in_leaf.iter().filter_map(|entry| entry.slot_in(node)) {
                if !node.is_marked_dead(slot) {
                    patch.put_marks(node, slot, if is_hint { DEAD | UNLOGGED } else { DEAD });
                }
            }
            if is_hint {
                self.store.hint(&mut leaf.guard, &patch);
            } else {
                self.commit(&mut leaf, &patch);
            }
        }
        Ok(())
    }

    /// Removes a leaf's marked entries, and those that prove dead in the same blocks of the table,
    /// which `check` has to read anyway. Returns whether the leaf now has room.
    pub(super) fn drop_dead(&self, leaf: &mut LockedNode<S>, check: DeathCheck) -> bool {
        let node = leaf.node();
        let marked = node.filled_slots().filter(|slot| node.is_marked_dead(*slot));
        let mut blocks = Vec::from_iter(marked.map(|slot| node.row(slot).block()));
        if blocks.is_empty() {
            return false;
        }
        blocks.sort_unstable();
        let candidate =
            |slot| DropCandidate { row: node.row(slot), is_dead: node.is_marked_dead(slot), slot };
        let mut candidates = Vec::from_iter(node.filled_slots().map(candidate));
        candidates.retain(|it| blocks.binary_search(&it.row.block()).is_ok());
        if let Some(deleter) = check(node.link.block, &mut candidates) {
            self.store.outwait_standbys(node.link.block, deleter);
        }
        let dead = Vec::from_iter(candidates.iter().filter(|it| it.is_dead).map(|it| it.slot));
        self.remove_rows(leaf, &dead);
        !leaf.node().is_full()
    }

    /// The slots are in ascending order.
    pub(super) fn remove_rows(&self, leaf: &mut LockedNode<S>, slots: &[Slot]) {
        if !slots.is_empty() {
            let mut draft = Draft::of(leaf.node());
            draft.vacate(slots, Fit::Slack, self.layout.format);
            let patch = draft.finish();
            self.commit(leaf, &patch);
        }
    }
}
