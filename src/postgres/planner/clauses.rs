//! Going through a table's conditions for those that an rtree index can serve or estimate.

use pgrx::pg_sys::{self, IndexOptInfo, List, NodeTag, RestrictInfo};

use super::bounds::{self, Bound};
use super::expr::{Expr, Form};
use super::planned_index::PlannedIndex;
use super::stand_in::StandIn;
use super::{labels, order, rows, selectivity};
use crate::postgres::list::{items, list_of};

#[derive(Default)]
pub struct Clauses {
    pub stand_ins: Vec<StandIn>,
    /// More of them, for conditions that other indexes are not to get at all.
    pub claims: Vec<StandIn>,
    /// Whether a condition has a new selectivity.
    pub has_estimates: bool,
    /// Whether one of those is a condition that PostgreSQL has already made index paths for.
    pub has_outdated_paths: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Place {
    Restriction,
    Join,
}

impl Clauses {
    /// `indexes` are of one table, with the best for estimates first.
    pub fn of(indexes: &[PlannedIndex]) -> Self {
        let mut clauses = Self::default();
        // SAFETY: the index has its table, and both lists hold restrictions.
        unsafe {
            let table = indexes[0].info().rel;
            clauses.visit_all(indexes, (*table).baserestrictinfo, Place::Restriction);
            clauses.visit_all(indexes, (*table).joininfo, Place::Join);
        }
        clauses
    }

    /// Visits conditions that must all hold. Returns whether any has a new selectivity.
    ///
    /// # Safety
    /// `list` holds restrictions on the indexes' table.
    unsafe fn visit_all(
        &mut self,
        indexes: &[PlannedIndex],
        list: *mut List,
        place: Place,
    ) -> bool {
        // SAFETY: as the caller promises.
        unsafe {
            // What row-level security must run first, neither an index nor an estimate may see.
            let usable = items::<RestrictInfo>(list).filter(|restriction| {
                !(**restriction).pseudoconstant
                    && pg_sys::restriction_is_securely_promotable(
                        *restriction,
                        indexes[0].info().rel,
                    )
            });
            let found: Vec<_> = usable.map(|each| (each, bounds_of(indexes, each))).collect();
            let all: Vec<Bound> = found
                .iter()
                .filter_map(|(_, bounded)| bounded.as_ref())
                .flat_map(|(_, bounds)| bounds.clone())
                .collect();
            let mut is_estimated = false;
            for (restriction, bounded) in &found {
                is_estimated |= self.visit_arms(indexes, *restriction, place);
                is_estimated |= match bounded {
                    Some((index, bounds)) => {
                        self.add_bounds(*index, *restriction, bounds, &all, place)
                    }
                    None => self.add_other(indexes, *restriction, place),
                };
            }
            self.has_estimates |= is_estimated;
            is_estimated
        }
    }

    unsafe fn visit_arms(
        &mut self,
        indexes: &[PlannedIndex],
        or: *mut RestrictInfo,
        place: Place,
    ) -> bool {
        // SAFETY: `orclause` is null, or an OR of restrictions and of ANDs of restrictions.
        unsafe {
            let Some(arms) = (*or).orclause.cast::<pg_sys::BoolExpr>().as_ref() else {
                return false;
            };
            let mut is_estimated = false;
            for arm in items::<pg_sys::Node>(arms.args) {
                let parts = match (*arm).type_ {
                    NodeTag::T_RestrictInfo => list_of([arm]),
                    _ => (*arm.cast::<pg_sys::BoolExpr>()).args,
                };
                is_estimated |= self.visit_all(indexes, parts, place);
            }
            if is_estimated && place == Place::Restriction {
                (*or).norm_selec = -1.0;
            }
            is_estimated
        }
    }

    unsafe fn add_bounds(
        &mut self,
        index: PlannedIndex,
        restriction: *mut RestrictInfo,
        bounds: &[Bound],
        beside: &[Bound],
        place: Place,
    ) -> bool {
        // SAFETY: the restriction is on the index's table.
        unsafe {
            let form = Expr::new((*restriction).clause).form();
            let share = match (bounds, &form) {
                // Its arms have their own estimates, and it may pass far less than what they share.
                (_, Form::Or(_)) => None,
                // PostGIS has statistics on which shapes meet.
                ([Bound { stretch: None, .. }], Form::Call { .. }) => None,
                ([bound], _) => Some(selectivity::of_bound(index, bound, beside)),
                _ => None,
            };
            match (share, place) {
                (Some(share), Place::Restriction) => (*restriction).norm_selec = share,
                (Some(share), Place::Join) => rows::estimate_join(index, restriction, share),
                (None, _) => {}
            }
            let is_claimed = matches!(form, Form::Call { .. }) && supersedes_rivals(index);
            self.has_outdated_paths |= is_claimed;
            let list = if is_claimed { &mut self.claims } else { &mut self.stand_ins };
            list.extend(StandIn::new(index, 0, restriction, share));
            share.is_some()
        }
    }

    unsafe fn add_other(
        &mut self,
        indexes: &[PlannedIndex],
        restriction: *mut RestrictInfo,
        place: Place,
    ) -> bool {
        // SAFETY: the restriction is on the indexes' table.
        unsafe {
            let clause = Expr::new((*restriction).clause);
            let is_list = matches!(clause.form(), Form::Any { .. });
            for index in indexes.iter().copied() {
                let mut columns = 1..index.key_columns();
                if let Some(column) =
                    columns.find(|at| labels::condition(index, *at, clause).is_some())
                    && (!is_list || order::leads_with_distance(index))
                {
                    self.stand_ins.extend(StandIn::new(index, column, restriction, None));
                    return false;
                }
            }
            let mut estimators = indexes.iter().filter(|_| place == Place::Restriction);
            let share = estimators.find_map(|index| selectivity::of_window(*index, clause));
            share.inspect(|share| (*restriction).norm_selec = *share);
            self.has_outdated_paths |= share.is_some();
            share.is_some()
        }
    }
}

/// PostGIS often prices a predicate on its own indexes by a fixed, small selectivity, so they would win
/// on a wrong estimate. They stay in the running only if they can narrow the search in another way too.
fn supersedes_rivals(index: PlannedIndex) -> bool {
    let is_plain = |info: &IndexOptInfo| info.nkeycolumns == 1 && info.indpred.is_null();
    is_plain(index.info())
        && index.rivals().next().is_some()
        && index.rivals().all(|(rival, _)| is_plain(rival))
}

/// The bounds that a restriction puts on the first index that it has any for.
unsafe fn bounds_of(
    indexes: &[PlannedIndex],
    restriction: *mut RestrictInfo,
) -> Option<(PlannedIndex, Vec<Bound>)> {
    // SAFETY: a restriction has a clause.
    let clause = unsafe { Expr::new((*restriction).clause) };
    let mut all = indexes.iter().map(|index| (*index, bounds::implied_by(*index, clause)));
    all.find(|(_, bounds)| !bounds.is_empty())
}
