//! Taking from a new index path what PostgreSQL has matched but a scan cannot do. A scan with less to
//! do is still right: the plan gets a filter or a sort instead.

use pgrx::pg_sys::{self, IndexClause, IndexPath, RestrictInfo};

use super::expr::{Expr, Form};
use super::planned_index::PlannedIndex;
use crate::postgres::list::{items, list_of};
use crate::postgres::memory;

/// `path` is a scan of `index` that is being costed, which is the only time that a callback sees it.
pub fn vet(index: PlannedIndex, path: &mut IndexPath) {
    // SAFETY: each list holds what its name says. Other paths may share them, so they are copied.
    unsafe {
        // A scan orders by one distance. Told so, PostgreSQL adds an incremental sort for the rest.
        if let Some(first) = Expr::all(path.indexorderbys).first() {
            let kept = i32::from(can_order_by(index, *first));
            for list in
                [&mut path.indexorderbys, &mut path.indexorderbycols, &mut path.path.pathkeys]
            {
                *list = pg_sys::list_copy_head(*list, kept);
            }
        }
        let may_run = |clause: &*mut IndexClause| {
            items::<RestrictInfo>((**clause).indexquals).all(|derived| {
                let condition = Expr::new((*derived).clause);
                index.can_compute(condition)
                    && (derived == (**clause).rinfo || index.may_call(condition))
            })
        };
        path.indexclauses = list_of(items(path.indexclauses).filter(may_run));
    }
}

/// A bitmap scan rechecks the conditions that its index clauses came from before any policy has run. So
/// a bound from a condition that must wait for one is made to come from itself.
pub fn keep_from_recheck(index: PlannedIndex, path: &mut IndexPath) {
    // SAFETY: each list holds what its name says. Other paths may share a clause, so it is copied.
    unsafe {
        let first_level = (*index.info().rel).baserestrict_min_security;
        path.indexclauses = list_of(items::<IndexClause>(path.indexclauses).map(|clause| {
            let must_wait = (*clause).lossy && (*(*clause).rinfo).security_level > first_level;
            match items((*clause).indexquals).next().filter(|_| must_wait) {
                Some(rinfo) => memory::allocate(IndexClause { rinfo, ..*clause }),
                None => clause,
            }
        }));
    }
}

fn can_order_by(index: PlannedIndex, distance: Expr) -> bool {
    matches!(distance.form(), Form::Operator { right, .. } if index.can_compute(right))
        && index.may_call(distance)
}
