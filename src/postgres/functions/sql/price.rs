//! Telling the planner what a call costs, beyond the function's declared cost of one search.

use std::ops::Add;

use pgrx::pg_sys;

use super::support::Planned;
use crate::postgres::functions::sources::WholeRead;

/// What packing a row, or passing it in an index, costs in operator calls.
const OPERATORS_PER_ROW: f64 = 8.0;
/// The same for one probe of a join.
const OPERATORS_PER_PROBE: f64 = 40.0;
/// For a relation whose tables tell nothing, such as a view of a function.
const FEWEST_ROWS: f64 = 1000.0;

#[derive(Default)]
pub struct Price {
    /// For all the calls from one place in a query.
    pub once: f64,
    pub each: f64,
}

/// How much of a table a call searches.
#[derive(Clone, Copy, PartialEq)]
pub enum Reach {
    /// A small part, if there is an index.
    Nearby,
    Everything,
    /// Everything, and for each row a probe of another table.
    Probes,
}

impl Planned {
    /// For the table that one argument names, with the key that another may.
    pub fn price(&self, (table, key): (usize, usize), reach: Reach) -> Price {
        let read = |oid| WholeRead::of(oid, self.name(key), reach != Reach::Nearby);
        let Some(WholeRead { is_indexed, pages, rows }) = self.relation(table).and_then(read)
        else {
            return Price::default();
        };
        // SAFETY: a backend has one thread.
        let (page, row, operator) =
            unsafe { (pg_sys::seq_page_cost, pg_sys::cpu_tuple_cost, pg_sys::cpu_operator_cost) };
        let rows = if pages == 0.0 && !is_indexed { rows.max(FEWEST_ROWS) } else { rows };
        let reading = pages * page + rows * (row + OPERATORS_PER_ROW * operator);
        let probing =
            if reach == Reach::Probes { rows * OPERATORS_PER_PROBE * operator } else { 0.0 };
        match is_indexed {
            true => Price { once: 0.0, each: reading + probing },
            false => Price { once: reading, each: probing },
        }
    }
}

impl Add for Price {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self { once: self.once + other.once, each: self.each + other.each }
    }
}
