//! Knowing a row again in another relation over the same table.

use std::rc::Rc;

use pgrx::pg_sys::Oid;

use super::{Source, SourceRows};
use crate::tree::RowId;

/// Where a row is stored: its `tableoid` and its `ctid`.
#[derive(Clone, Copy, PartialEq)]
pub struct Home {
    pub table: Oid,
    pub place: RowId,
}

/// For a row of one source and a row of another.
pub type SameRowTest = Box<dyn Fn(RowId, RowId) -> bool>;

impl Source {
    /// `None` if the two have no row in common.
    pub fn same_row_test(a: &Rc<Self>, b: &Rc<Self>) -> Option<SameRowTest> {
        let (a, b, is_one_relation) = (a.clone(), b.clone(), a.relation.oid() == b.relation.oid());
        if Rc::ptr_eq(&a, &b) || is_one_relation && a.loaded().is_some() {
            return Some(Box::new(|in_a, in_b| in_a == in_b));
        }
        (is_one_relation || a.relation.has_homes).then(|| {
            Box::new(move |in_a, in_b| {
                let (first, second) = (a.entry_home(in_a), b.entry_home(in_b));
                if a.loaded().is_some() == b.loaded().is_some() {
                    return first == second;
                }
                let page = |home: Home| (home.table, home.place.block());
                page(first) == page(second) && a.home(in_a) == b.home(in_b)
            }) as _
        })
    }

    /// An index knows a row by where its chain of versions starts. They all lie on one page.
    #[inline]
    fn entry_home(&self, row: RowId) -> Home {
        match &self.rows {
            SourceRows::Indexed(indexed) => indexed.entry_home(row),
            SourceRows::Loaded(loaded, _) => loaded.home(row),
        }
    }

    /// `None` for a row that the snapshot does not see.
    fn home(&self, row: RowId) -> Option<Home> {
        match &self.rows {
            SourceRows::Indexed(indexed) => indexed.home(row),
            SourceRows::Loaded(loaded, _) => Some(loaded.home(row)),
        }
    }
}
