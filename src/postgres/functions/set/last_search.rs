//! `rtree_last_search()`.

use std::cell::Cell;

use pgrx::IntoDatum;
use pgrx::pg_sys::{self, Datum, Oid};

/// What a call has done so far.
#[derive(Clone, Copy)]
pub struct Report {
    pub method: &'static str,
    pub indexed: bool,
    pub pages_read: u64,
    pub candidates: u64,
    pub rows_fetched: u64,
}

impl Report {
    /// For a call that has read no source yet.
    #[inline]
    pub fn new(method: &'static str, candidates: u64) -> Self {
        Self { method, indexed: true, pages_read: 0, candidates, rows_fetched: 0 }
    }
}

thread_local! {
    /// With the user who made the call.
    static LAST: Cell<Option<(Report, Oid)>> = const { Cell::new(None) };
}

/// A call begins.
pub(super) fn clear() {
    LAST.set(None);
}

#[inline]
pub(super) fn set(report: Report, caller: Oid) {
    LAST.set(Some((report, caller)));
}

sql_function! {
    fn nearest_rtree_last_search(call) {
        // The counts of a SECURITY DEFINER function's search would tell its caller about hidden rows.
        // SAFETY: these only look in the catalogs.
        let may_see = |caller| unsafe { pg_sys::has_privs_of_role(pg_sys::GetUserId(), caller) };
        let last = LAST.get().filter(|(_, caller)| may_see(*caller));
        call.return_rows(|emit| {
            emit(&last.map_or([None; 5], |(report, _)| {
                let [pages, candidates, rows] =
                    [report.pages_read, report.candidates, report.rows_fetched].map(Datum::from).map(Some);
                [report.method.into_datum(), Some(report.indexed.into()), pages, candidates, rows]
            }))
        })
    }
}
