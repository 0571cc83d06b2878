//! Which entries are rows that count. Asking costs a heap fetch, so answers are remembered.

use std::cell::RefCell;
use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::Branch;
use crate::geometry::{Columns, LANES, Mask, Rect, kernels, lanes_of};
use crate::search::Table;
use crate::search::pairs::Holds;
use crate::tree::{Entry, Forest, NodeCopy, Result, Slot};

const MOST_LEAVES_REMEMBERED: usize = 1024;
const MOST_COUNTS_REMEMBERED: usize = 1 << 16;

/// By group.
struct Verdicts {
    admitted: [Mask; LANES],
    refused: [Mask; LANES],
    /// Keeps the address, which is the key, from being reused.
    _leaf: Rc<NodeCopy>,
}

#[derive(Clone, Copy)]
struct Count {
    rows: u64,
    /// If not, there may be more.
    is_complete: bool,
}

/// Admits the rows of a table that are visible and, if there is a region, inside it.
pub struct VisibleRows<'a> {
    table: Table<'a>,
    region: Option<(&'a Rect, Holds<'a>)>,
    verdicts: RefCell<FxHashMap<*const NodeCopy, Verdicts>>,
    counts: RefCell<FxHashMap<Branch, Count>>,
}

impl<'a> VisibleRows<'a> {
    pub fn new(table: Table<'a>, region: Option<(&'a Rect, Holds<'a>)>) -> Self {
        Self { table, region, verdicts: RefCell::default(), counts: RefCell::default() }
    }

    pub fn forest(&self) -> &'a Forest {
        self.table.forest
    }

    /// The members of a node or group that touch the region's window.
    #[inline]
    pub fn members<'b>(&self, branch: &'b Branch) -> (Columns<'b>, Mask) {
        let (columns, mut mask) = branch.members();
        if let Some((window, _)) = self.region {
            for axis in 0..window.axes {
                mask &= kernels::reaching(&columns, axis, window.lo[axis], window.hi[axis]);
            }
        }
        (columns, mask)
    }

    #[inline]
    pub fn admits(&self, row: &Branch) -> bool {
        self.admitted(row, 1 << row.slot().lane, 1) != 0
    }

    /// Those of the `wanted` rows of a group that are admitted. It asks no further once it has `enough`.
    pub fn admitted(&self, rows: &Branch, wanted: Mask, enough: u64) -> Mask {
        if wanted == 0 {
            return 0;
        }
        let (leaf, group) = (rows.copy(), rows.slot().group);
        let mut verdicts = self.verdicts.borrow_mut();
        if verdicts.len() >= self.share(size_of::<NodeCopy>()).min(MOST_LEAVES_REMEMBERED) {
            verdicts.clear();
        }
        let Verdicts { admitted, refused, .. } =
            verdicts.entry(Rc::as_ptr(leaf)).or_insert_with(|| Verdicts {
                admitted: [0; LANES],
                refused: [0; LANES],
                _leaf: leaf.clone(),
            });
        for lane in lanes_of(wanted & !admitted[group] & !refused[group]) {
            if u64::from((admitted[group] & wanted).count_ones()) >= enough {
                break;
            }
            let is_admitted = self.ask(&Entry { copy: leaf.clone(), slot: Slot { group, lane } });
            *if is_admitted { &mut admitted[group] } else { &mut refused[group] } |= 1 << lane;
        }
        admitted[group] & wanted
    }

    /// The rows of a group that have been refused so far.
    #[inline]
    pub fn refused(&self, rows: &Branch) -> Mask {
        let verdicts = self.verdicts.borrow();
        verdicts.get(&Rc::as_ptr(rows.copy())).map_or(0, |leaf| leaf.refused[rows.slot().group])
    }

    /// Decides on a row without remembering it.
    pub fn ask(&self, row: &Entry) -> bool {
        self.forest().pause();
        !self.forest().is_known_dead(row.node(), row.slot)
            && (self.table.is_visible)(row)
            && self.region.is_none_or(|(_, holds)| holds(row))
    }

    /// The admitted rows in a branch. Once there are `enough`, any number from there up.
    pub fn count(&self, branch: &Branch, enough: u64) -> Result<u64> {
        let is_remembered = branch.height() >= Branch::LEAF_LINK;
        if branch.is_row() {
            return Ok(self.admits(branch).into());
        } else if branch.height() == Branch::ROWS {
            return Ok(self.admitted(branch, self.members(branch).1, enough).count_ones().into());
        } else if is_remembered
            && let Some(count) = self.counts.borrow().get(branch)
            && (count.is_complete || count.rows >= enough)
        {
            return Ok(count.rows);
        }
        let mut rows = 0;
        branch.open(self.forest(), |parent| {
            for lane in lanes_of(self.members(parent).1) {
                if rows < enough {
                    rows += self.count(&parent.member(lane), enough - rows)?;
                }
            }
            Ok(())
        })?;
        if is_remembered {
            let mut counts = self.counts.borrow_mut();
            // The keys keep their nodes in memory.
            let is_crowded = self.forest().bytes() > self.forest().memory_limit() / 2;
            if is_crowded || counts.len() >= self.share(64).min(MOST_COUNTS_REMEMBERED) {
                counts.clear();
            }
            counts.insert(branch.clone(), Count { rows, is_complete: rows < enough });
        }
        Ok(rows)
    }

    /// How many things of this size fit in a small part of the memory limit.
    fn share(&self, bytes: usize) -> usize {
        (self.forest().memory_limit() / 16 / bytes).max(4)
    }
}
