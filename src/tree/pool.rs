//! The memory for copies of nodes that a connection's searches share.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use super::NodeCopy;

/// Memory for this many copies outlives its forest. A short search would spend longer getting it than using it.
const MOST_SPARES: usize = 16;
/// About 4 MB. The copies of a larger index leave the processor's cache, and gain little.
const MOST_ALLOWED: usize = 512;

thread_local! {
    static SPARES: RefCell<Vec<Rc<NodeCopy>>> = const { RefCell::new(Vec::new()) };
    static STILL_ALLOWED: Cell<usize> = const { Cell::new(MOST_ALLOWED) };
}

/// Keeps the memory of a few of those copies that nobody else has.
pub(super) fn keep_spares(copies: impl IntoIterator<Item = Rc<NodeCopy>>) {
    SPARES.with_borrow_mut(|spares| {
        let unused = copies.into_iter().filter_map(|mut copy| {
            Rc::get_mut(&mut copy)?.census = None;
            Some(copy)
        });
        spares.extend(unused.take(MOST_SPARES - spares.len()));
    });
}

pub(super) fn take_spare() -> Option<Rc<NodeCopy>> {
    SPARES.with_borrow_mut(Vec::pop)
}

/// Room to keep all leaves of an index, until this is dropped. The room is shared because a join has a
/// scan for each partition.
pub(super) struct Allowance(usize);

impl Allowance {
    pub(super) fn take(copies: usize) -> Option<Self> {
        STILL_ALLOWED.set(STILL_ALLOWED.get().checked_sub(copies)?);
        Some(Self(copies))
    }
}

impl Drop for Allowance {
    fn drop(&mut self) {
        STILL_ALLOWED.set(STILL_ALLOWED.get() + self.0);
    }
}
