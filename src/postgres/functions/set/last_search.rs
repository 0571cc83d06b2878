//! `rtree_last_search()` and `rtree_last_search_reasons()`.

use std::cell::Cell;

use pgrx::pg_sys::panic::ErrorReport;
use pgrx::pg_sys::{self, Datum, Oid};
use pgrx::{IntoDatum, PgLogLevel, PgSqlErrorCode as Code};

use super::obstacle::{Obstacle, relation_name};

/// What a call has done so far.
#[derive(Clone, Copy)]
pub struct Report {
    pub method: &'static str,
    /// The relations that were read through SQL.
    unindexed: [Option<(Oid, Obstacle)>; 2],
    /// Whether the counts depend on rows that the caller must not learn of.
    pub is_concealed: bool,
    pub pages_read: u64,
    pub candidates: u64,
    pub rows_fetched: u64,
}

impl Report {
    /// For a call that has read no source yet.
    #[inline]
    pub fn new(method: &'static str, candidates: u64) -> Self {
        let (unindexed, is_concealed) = ([None; 2], false);
        Self { method, unindexed, is_concealed, pages_read: 0, candidates, rows_fetched: 0 }
    }

    #[inline]
    pub fn add_unindexed(&mut self, relation: Oid, obstacle: Obstacle) {
        let place = usize::from(self.unindexed[0].is_some_and(|(other, _)| other != relation));
        self.unindexed[place] = Some((relation, obstacle));
    }

    fn unindexed(self) -> impl Iterator<Item = (Oid, Obstacle)> {
        self.unindexed.into_iter().flatten()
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

/// The counts of a SECURITY DEFINER function's search would tell its caller about hidden rows.
fn last() -> Option<Report> {
    // SAFETY: these only look in the catalogs.
    let may_see = |caller| unsafe { pg_sys::has_privs_of_role(pg_sys::GetUserId(), caller) };
    LAST.get().filter(|(_, caller)| may_see(*caller)).map(|(report, _)| report)
}

sql_function! {
    /// Users' views depend on its columns, so the reasons come as notices.
    fn nearest_rtree_last_search(call) {
        let last = last();
        for (relation, obstacle) in last.into_iter().flat_map(Report::unindexed) {
            let (name, (reason, hint)) = (relation_name(relation), obstacle.explained());
            let message = format!("\"{name}\" was searched without an index: {reason}");
            let notice = ErrorReport::new(Code::ERRCODE_SUCCESSFUL_COMPLETION, message, "nearest");
            notice.set_hint(hint).report(PgLogLevel::NOTICE);
        }
        call.return_rows(|emit| {
            emit(&last.map_or([None; 5], |report| {
                let counts = [report.pages_read, report.candidates, report.rows_fetched];
                let [pages, candidates, rows] =
                    counts.map(|count| (!report.is_concealed).then(|| Datum::from(count)));
                let is_indexed = report.unindexed().next().is_none();
                [report.method.into_datum(), Some(is_indexed.into()), pages, candidates, rows]
            }))
        })
    }
}

sql_function! {
    fn nearest_rtree_last_search_reasons(call) {
        call.return_rows(|emit| {
            for (relation, obstacle) in last().into_iter().flat_map(Report::unindexed) {
                let (reason, hint) = obstacle.explained();
                emit(&[Some(relation.into()), reason.into_datum(), hint.into_datum()]);
            }
        })
    }
}
