//! Why a relation's rows were not reached through an index.

use pgrx::pg_sys::{self, Oid};

use crate::postgres::fmgr;

/// An OID is that of the table or partition at fault.
#[derive(Clone, Copy, PartialEq)]
pub enum Obstacle {
    NoIndex(Oid),
    PartialIndex(Oid),
    UnreadyIndex(Oid),
    NotStored(Oid),
    UnlikeIndexes,
    NotOneTable,
    NotRowByRow,
    WholeRow,
    Volatile,
    OtherPlan,
    FewRows,
    CostlyCondition,
}

impl Obstacle {
    /// The reason, and what to do about it.
    pub fn explained(self) -> (String, &'static str) {
        let of = |table: Oid, rest: &str| format!("\"{}\" {rest}", relation_name(table));
        match self {
            Self::NoIndex(table) => (
                of(table, "has no rtree index on the key"),
                "Index the column, or the very expression that the view selects.",
            ),
            Self::PartialIndex(table) => (
                of(table, "has only a partial index on the key, whose predicate is not implied"),
                "Search a view whose WHERE repeats the index's.",
            ),
            Self::UnreadyIndex(table) => (
                of(table, "has an rtree index that is invalid, or too new for this statement"),
                "Wait for its build to end or REINDEX it, and search in a new transaction.",
            ),
            Self::NotStored(table) => (
                of(table, "has no pages that this server can read"),
                "Search a local copy, such as a materialized view with an rtree index.",
            ),
            Self::UnlikeIndexes => (
                "its partitions are too many, or their indexes differ in dimensions".into(),
                "Search a view of those that are alike.",
            ),
            Self::NotOneTable => (
                "the view does not select from exactly one table".into(),
                "Write a join as WHERE EXISTS, or index a materialized view.",
            ),
            Self::NotRowByRow => (
                "the view groups, numbers, limits, samples, locks or multiplies rows".into(),
                "Keep to columns, expressions and WHERE, or index a materialized view.",
            ),
            Self::WholeRow => (
                "the view refers to a whole row of another view".into(),
                "Name the columns instead.",
            ),
            Self::Volatile => (
                "the view or a policy calls a volatile function".into(),
                "Declare the function STABLE, if it is.",
            ),
            Self::OtherPlan => (
                "PostgreSQL does not plan to test its rows one by one".into(),
                "EXPLAIN a SELECT from it, and look for a condition on ctid or another extension's scan.",
            ),
            Self::FewRows => (
                "its condition passes few rows, which another index or a scan finds sooner".into(),
                "Make the condition's column a filter column of the rtree index, or make that partial.",
            ),
            Self::CostlyCondition => (
                "its condition costs too much to be tested row by row".into(),
                "Index the columns that its subquery looks up.",
            ),
        }
    }
}

pub fn relation_name(oid: Oid) -> String {
    // SAFETY: it gives a C string, or null if the relation has been dropped.
    unsafe { fmgr::lossy(pg_sys::get_rel_name(oid)) }
}
