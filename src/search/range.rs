//! Every row that passes a filter, depth first. Rows that come together lie together.

use std::rc::Rc;

use super::Filter;
use crate::geometry::{KeyClass, Mask, lanes_of};
use crate::tree::{Entry, Forest, Link, NodeCopy, Result, Slot};

#[derive(Default)]
pub struct Range {
    unvisited: Vec<Link>,
    leaf: Option<Rc<NodeCopy>>,
    /// The leaf's groups still to open.
    groups: Mask,
    /// The open group, and its rows still to return.
    group: usize,
    lanes: Mask,
}

impl Range {
    /// Begins a search. The same forest and filter must be given to [`Range::next`].
    pub fn start(&mut self, forest: &Forest, filter: &Filter) {
        self.clear();
        for class in KeyClass::ALL.into_iter().rev().filter(|class| filter.admits(*class)) {
            self.unvisited.extend(forest.roots(class));
        }
    }

    pub fn clear(&mut self) {
        self.unvisited.clear();
        (self.leaf, self.groups, self.lanes) = (None, 0, 0);
    }

    #[inline]
    pub fn next(&mut self, forest: &Forest, filter: &Filter) -> Result<Option<Entry>> {
        loop {
            if let Some(copy) = &self.leaf {
                let leaf = copy.node();
                while let Some(lane) = take_lowest(&mut self.lanes) {
                    let slot = Slot { group: self.group, lane };
                    if !forest.is_known_dead(leaf, slot) {
                        return Ok(Some(Entry { copy: copy.clone(), slot }));
                    }
                }
                if let Some(group) = take_lowest(&mut self.groups) {
                    let rows = leaf.entries(group);
                    (self.group, self.lanes) =
                        (group, filter.select_entries(leaf, &rows, rows.all()));
                    continue;
                }
                self.leaf = None;
            }
            match self.unvisited.pop() {
                Some(link) => self.visit(forest, link, filter)?,
                None => return Ok(None),
            }
        }
    }

    fn visit(&mut self, forest: &Forest, link: Link, filter: &Filter) -> Result<()> {
        let mut groups = 0;
        let copy = forest.open_groups(link, |node| {
            groups = filter.select(link.class, &node.groups(), node.occupied());
            groups
        })?;
        let node = copy.node();
        self.unvisited.extend(node.sibling());
        if node.is_leaf() {
            (self.groups, self.leaf) = (groups, Some(copy));
            return Ok(());
        }
        for group in lanes_of(groups) {
            let children = node.entries(group);
            let lanes = lanes_of(filter.select(node.link.class, &children, children.all()));
            self.unvisited.extend(lanes.map(|lane| node.child(Slot { group, lane })));
        }
        Ok(())
    }
}

#[inline]
fn take_lowest(mask: &mut Mask) -> Option<usize> {
    let lane = lanes_of(*mask).next()?;
    *mask &= *mask - 1;
    Some(lane)
}
