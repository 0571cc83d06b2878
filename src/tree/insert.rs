//! Adding one entry.

use super::locked::LockedNode;
use super::page::Header;
use super::patch::Edit;
use super::records::MAX_RECORD_WORDS;
use super::weights::Weights;
use super::{
    DeathCheck, Guard, Key, Link, Lock, Patch, Record, Result, RowId, Slot, Store, Tree, choose,
};

enum Descent {
    Inserted,
    /// The node at this level has to be split first.
    Full(u8),
    Split,
}

impl<S: Store> Tree<'_, S> {
    /// `check` is asked only if the leaf is full and has entries marked dead.
    pub fn insert(&self, key: &Key, check: DeathCheck) -> Result<()> {
        let mut split_level = None;
        loop {
            split_level = match self.descend(key, split_level, check)? {
                Descent::Inserted => return Ok(()),
                Descent::Full(level) => Some(level),
                Descent::Split => None,
            };
            self.store.pause();
        }
    }

    /// Goes down to the leaf for `key`, unless it finds the node at `split_level` full and splits it.
    fn descend(&self, key: &Key, split_level: Option<u8>, check: DeathCheck) -> Result<Descent> {
        let lock_for = |level: u8| {
            let is_in_split = split_level.is_some_and(|split| level == split || level == split + 1);
            if level == 0 || is_in_split { Lock::Exclusive } else { Lock::Shared }
        };
        // Stays locked until `current` covers the key, so that nobody recomputes its bound without it.
        let mut parent: Option<(LockedNode<S>, Slot)> = None;
        let mut current = self.lock_coupled(Link::root(0, key.class), Lock::Shared)?;
        let mut weights = Weights::of_node(current.node());
        // Saves choosing again after a change of lock, unless a child has split or gone meanwhile.
        let mut chosen = None;
        loop {
            let node = current.node();
            let level = node.level();
            let is_to_split = split_level == Some(level) && node.is_full();
            let state = (node.header().clock, node.header().generation);
            let choose = || match chosen.take() {
                Some((earlier, slot)) if earlier == state => Some(slot),
                _ => choose::child(node, &key.bounds, &weights, key.row.0),
            };
            let slot = (level > 0 && !is_to_split).then(choose).flatten();
            let covering = slot.filter(|slot| node.spot(*slot).rect().covers(&key.bounds));

            if current.lock == Lock::Shared
                && (covering.is_none() || lock_for(level) != Lock::Shared)
            {
                let link = current.link;
                chosen = slot.map(|slot| (state, slot));
                drop(current);
                current = self.lock_coupled(link, Lock::Exclusive)?;
            } else if is_to_split {
                match parent {
                    None => self.split_root(current, &weights)?,
                    Some((parent, _)) if parent.node().is_full() => {
                        return Ok(Descent::Full(level + 1));
                    }
                    Some((parent, slot)) => self.split(parent, slot, current, &weights),
                }
                return Ok(Descent::Split);
            } else if level == 0 {
                drop(parent);
                return Ok(self.add_to_leaf(current, key, check));
            } else if let Some(slot) = slot {
                let child = node.child(slot);
                if covering.is_none() {
                    let mut patch = Patch::new();
                    patch.widen_entry(node, slot, &key.bounds);
                    self.commit(&mut current, &patch);
                }
                parent = Some((current, slot));
                current = self.lock_coupled(child, lock_for(level - 1))?;
                // Two outliers can be in all of a young root's children, but not in all of theirs.
                if level > 1 && weights.are_spoilt() {
                    weights = Weights::of_node(current.node());
                }
            } else {
                self.give_child(&mut current, key);
            }
        }
    }

    fn add_to_leaf(&self, mut leaf: LockedNode<S>, key: &Key, check: DeathCheck) -> Descent {
        if leaf.node().is_full() && !self.drop_dead(&mut leaf, check) {
            return Descent::Full(0);
        }
        let node = leaf.node();
        let mut words = [0.0; MAX_RECORD_WORDS];
        let record = Record::write(node.shape, &key.bounds, key.row, key.payload, &mut words);
        let mut patch = Patch::new();
        if self.store.is_clean(&leaf.guard) {
            patch.log_marks(node);
        }
        patch.add(node, choose::slot(node, &key.bounds), record);
        self.commit(&mut leaf, &patch);
        Descent::Inserted
    }

    /// Gives an inner node that VACUUM has emptied an empty child, with bounds that cover `key`.
    fn give_child(&self, parent: &mut LockedNode<S>, key: &Key) {
        let node = parent.node();
        let (mut child, image) = self.allocate(Header::node(key.class, node.level() - 1));
        let mut words = [0.0; MAX_RECORD_WORDS];
        let pointer = RowId::new(child.block(), 0);
        let mut patch = Patch::new();
        let record = Record::write(node.shape, &key.bounds, pointer, &[], &mut words);
        patch.add(node, Slot { group: 0, lane: 0 }, record);
        let below = Patch::between(child.page(), &image);
        self.store.commit(&mut [(&mut parent.guard, &patch), (&mut child, &below)]);
    }
}
