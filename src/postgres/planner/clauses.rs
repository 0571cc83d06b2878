//! Going through a table's conditions for those that an rtree index can serve or estimate.

use pgrx::pg_sys::{self, IndexOptInfo, List, NodeTag, RestrictInfo};

use super::bounds::{self, Bound, BoundKind};
use super::expr::{Expr, Form};
use super::order::LeadingDistance;
use super::planned_index::PlannedIndex;
use super::sample::PageSample;
use super::selectivity::{Conjunction, Finding, Spatial, guessed_share};
use super::stand_in::StandIn;
use super::waste::Waste;
use super::{labels, postgis, rows};
use crate::postgres::distance::Spelling;
use crate::postgres::keys::strategy;
use crate::postgres::list::{items, list_of};

#[derive(Default)]
pub struct Clauses {
    pub stand_ins: Vec<StandIn>,
    /// More of them, for conditions that other indexes are not to get at all.
    pub claims: Vec<StandIn>,
    pub waste: Waste,
    /// The conditions that have a new selectivity.
    pub estimated: Vec<*mut RestrictInfo>,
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
            let all = items((*table).baserestrictinfo).chain(items((*table).joininfo));
            for restriction in
                all.filter(|it| !pg_sys::restriction_is_securely_promotable(*it, table))
            {
                clauses.visit_guarded(indexes, restriction);
            }
        }
        clauses
    }

    /// The index's pages hold hidden rows, so the scan is priced by a guess and no estimate changes.
    unsafe fn visit_guarded(&mut self, indexes: &[PlannedIndex], restriction: *mut RestrictInfo) {
        // SAFETY: the restriction is on the indexes' table.
        unsafe {
            let found = spatial_condition(indexes, Expr::new((*restriction).clause));
            let Some((index, Spatial::Bounds(bounds))) = found else { return };
            self.waste.conditions.push((restriction, guessed_share(index, &bounds)));
            self.stand_ins
                .extend(StandIn::new(index, 0, restriction, None).map(StandIn::passing_policies));
        }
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
            // What must wait for row-level security, neither another index nor an estimate may see.
            let usable = items::<RestrictInfo>(list).filter(|restriction| {
                !(**restriction).pseudoconstant
                    && pg_sys::restriction_is_securely_promotable(
                        *restriction,
                        indexes[0].info().rel,
                    )
            });
            let (mut spatial, before) = (Vec::new(), self.estimated.len());
            for restriction in usable {
                self.visit_arms(indexes, restriction, place);
                let clause = Expr::new((*restriction).clause);
                match spatial_condition(indexes, clause) {
                    Some((index, condition)) => spatial.push((index, restriction, condition)),
                    None => self.stand_ins.extend(label_stand_in(indexes, restriction)),
                }
            }
            // Other indexes serve only the first kinds, which so keep an estimate of their own.
            spatial.sort_by_key(|(.., condition)| match condition {
                Spatial::Operator(_) => (false, false, false),
                Spatial::Bounds(all) => {
                    (true, !all[0].is_predicate, all[0].kind == BoundKind::Beyond)
                }
            });
            while let Some(&(index, first, _)) = spatial.first() {
                let together = spatial.extract_if(.., |(other, restriction, _)| {
                    *other == index
                        && pg_sys::bms_equal((*first).clause_relids, (**restriction).clause_relids)
                });
                PageSample::with(index, |sample| {
                    let mut conjunction = Conjunction::new(sample);
                    for (_, restriction, condition) in together {
                        let finding = conjunction.add(Expr::new((*restriction).clause), &condition);
                        self.add_spatial(sample, restriction, &condition, finding, place);
                    }
                });
            }
            self.estimated.len() > before
        }
    }

    unsafe fn visit_arms(&mut self, indexes: &[PlannedIndex], or: *mut RestrictInfo, place: Place) {
        // SAFETY: `orclause` is null, or an OR of restrictions and of ANDs of restrictions.
        unsafe {
            let Some(arms) = (*or).orclause.cast::<pg_sys::BoolExpr>().as_ref() else { return };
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
                self.estimated.push(or);
            }
        }
    }

    unsafe fn add_spatial(
        &mut self,
        sample: &PageSample,
        restriction: *mut RestrictInfo,
        condition: &Spatial,
        Finding { selectivity, wasteful, edge, is_doubtful }: Finding,
        place: Place,
    ) {
        // SAFETY: the restriction is on the index's table.
        unsafe {
            match (selectivity, place) {
                (Some(share), Place::Restriction) => (*restriction).norm_selec = share,
                (Some(share), Place::Join) => rows::estimate_join(sample.index, restriction, share),
                (None, _) => {}
            }
            self.estimated.extend(selectivity.map(|_| restriction));
            self.waste.conditions.extend(wasteful.map(|share| (restriction, share)));
            self.waste.edges.extend(edge.map(|leaves| (restriction, leaves)));
            let Spatial::Bounds(bounds) = condition else {
                self.has_outdated_paths |= selectivity.is_some() || wasteful.is_some();
                return;
            };
            let function = Expr::new((*restriction).clause).function().filter(|_| {
                bounds[0].is_predicate
                    && matches!(bounds[0].distance.spelling, Spelling::Operator(_))
            });
            let is_claimed = function.is_some_and(|function| !postgis::is_3d(function))
                && wasteful.is_none()
                && !is_doubtful
                && supersedes_rivals(sample, &bounds[0]);
            // PostGIS has already offered the predicate to its own indexes.
            self.has_outdated_paths |= function.is_some() && sample.index.rivals().next().is_some();
            let list = if is_claimed { &mut self.claims } else { &mut self.stand_ins };
            list.extend(StandIn::new(sample.index, 0, restriction, selectivity));
        }
    }
}

/// PostGIS often prices a predicate on its own indexes by a fixed, small selectivity, so they would win
/// on a wrong estimate. They stay in the running if they can narrow the search in a way that we cannot.
fn supersedes_rivals(PageSample { index, open, .. }: &PageSample, bound: &Bound) -> bool {
    let is_plain = |info: &IndexOptInfo| info.nkeycolumns == 1 && info.indpred.is_null();
    let is_inside =
        matches!(bound.boxes, Some(strategy::INSIDE | strategy::COVERED | strategy::SAME));
    is_plain(index.info())
        && open.is_some_and(|it| it.key_bounds().are_marked || !is_inside)
        && index.rivals().next().is_some()
        && index.rivals().all(|(rival, _)| is_plain(rival))
}

/// What a clause asks of the key of the first index that it asks anything of. An index that the query
/// cannot use says nothing about the table, but an arm of an `OR` may still use it.
fn spatial_condition(indexes: &[PlannedIndex], clause: Expr) -> Option<(PlannedIndex, Spatial)> {
    indexes.iter().copied().find_map(|index| {
        let operation =
            index.key_against_fixed(clause).filter(|it| index.has_operator(0, it.operator));
        let bounds = || Some(bounds::implied_by(index, clause)).filter(|all| !all.is_empty());
        Some((index, operation.map(Spatial::Operator).or_else(|| bounds().map(Spatial::Bounds))?))
    })
}

/// # Safety
/// `restriction` is on the indexes' table.
unsafe fn label_stand_in(
    indexes: &[PlannedIndex],
    restriction: *mut RestrictInfo,
) -> Option<StandIn> {
    // SAFETY: as the caller promises.
    unsafe {
        let clause = Expr::new((*restriction).clause);
        let is_list = matches!(clause.form(), Form::Any { .. });
        indexes.iter().copied().find_map(|index| {
            let column = (1..index.key_columns())
                .find(|at| labels::condition(index, *at, clause).is_some())?;
            (!is_list || LeadingDistance::of(index).is_some()).then_some(())?;
            StandIn::new(index, column, restriction, None)
        })
    }
}
