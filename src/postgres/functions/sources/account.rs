//! What searches have lost to a source's trees, and the repacking that makes up for it.
//!
//! A search is allowed what it would cost in a tree of just its rows. Once the excess comes to the price
//! of repacking, that is paid. So a statement never loses much more than two readings of the table.

use std::cell::{Cell, OnceCell};
use std::rc::Rc;

use crate::search::{Progress, Repacked};

/// Opening a page, fetching a row, measuring a shape and repacking a row each take about so many steps.
const STEPS_PER_VISIT: i64 = 8;
/// The visits that are allowed.
const PER_SEARCH: u64 = 32;
const PER_ANSWER: u64 = 8;
/// Repacking costs this many visits however few the rows are.
const SETTING_UP: usize = 2048;

/// It is shared by the calls from one place in a query, and holds nothing of PostgreSQL's.
#[derive(Default)]
pub struct Account {
    /// In steps. It is negative while searches keep within their allowance.
    debt: Cell<i64>,
    /// About how many entries the trees have.
    pub entries: OnceCell<usize>,
    /// Once it has been tried. It is `None` then if there was no room.
    pub repacked: OnceCell<Option<Rc<Repacked>>>,
}

impl Account {
    #[inline]
    pub fn charge(&self, visits: u64) {
        self.debt.set(self.debt.get() + visits as i64 * STEPS_PER_VISIT);
    }

    #[inline]
    pub fn note(&self, Progress { searches, answers, steps }: Progress) {
        let allowed = (searches * PER_SEARCH + answers * PER_ANSWER) as i64 * STEPS_PER_VISIT;
        self.debt.set(self.debt.get() + steps as i64 - allowed);
    }

    /// In visits.
    #[inline]
    pub fn debt(&self) -> i64 {
        self.debt.get() / STEPS_PER_VISIT
    }

    /// Whether a debt comes to the price of repacking. Counting entries takes a look at each index.
    #[inline]
    pub fn pays_for_repacking(debt: i64, entries: impl FnOnce() -> usize) -> bool {
        debt > SETTING_UP as i64 && debt > (SETTING_UP + entries()) as i64
    }
}
