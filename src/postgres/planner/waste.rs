//! Work that a scan does beyond its rows. The hook finds it, and the cost estimate charges for it.

use std::cell::RefCell;

use pgrx::pg_sys::RestrictInfo;

#[derive(Clone, Default)]
pub struct Waste {
    /// Conditions whose selectivity does not tell what a scan fetches, each with the share that it does.
    pub conditions: Vec<(*mut RestrictInfo, f64)>,
    /// Lower bounds, each with the number of leaves along its edge.
    pub edges: Vec<(*mut RestrictInfo, f64)>,
    /// How many rows the query wants from an ordered scan, if another index could apply its filters.
    pub wanted_rows: Option<f64>,
    /// The share of rows that an ordered scan fetches before its first, and what measuring one costs.
    pub lead: Option<(f64, f64)>,
}

thread_local! {
    /// PostgreSQL passes nothing from the hook to the cost estimate.
    static CURRENT: RefCell<Waste> = RefCell::default();
}

impl Waste {
    pub fn is_empty(&self) -> bool {
        self.conditions.is_empty()
            && self.edges.is_empty()
            && self.wanted_rows.is_none()
            && self.lead.is_none()
    }

    /// Makes it the current waste while `make_paths` runs.
    pub fn charge(self, make_paths: impl FnOnce()) {
        let _earlier = Restore(CURRENT.replace(self));
        make_paths();
    }

    pub fn current() -> Self {
        CURRENT.with_borrow(Self::clone)
    }
}

/// It is dropped after an error too.
struct Restore(Waste);

impl Drop for Restore {
    fn drop(&mut self) {
        CURRENT.set(std::mem::take(&mut self.0));
    }
}
