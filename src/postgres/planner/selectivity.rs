//! The share of a table's rows that its spatial conditions pass.
//!
//! PostgreSQL multiplies selectivities, but conditions on one column are far from independent. So each
//! gets its share of the rows that those before it pass, and the product is the share that passes all.

use pgrx::pg_sys::{self, Oid};

use super::bounds::{Bound, BoundKind};
use super::distances::KeyDistance;
use super::expr::Expr;
use super::planned_index::{KeyOperation, PlannedIndex};
use super::sample::{PageSample, Share};
use crate::geometry::Distance;
use crate::postgres::distance::Spelling;
use crate::postgres::keys::planar::Planar;
use crate::postgres::keys::windows::narrow;
use crate::postgres::keys::{KeyType, strategy};
use crate::search::{Filter, Ring};

/// The share of rows that a scan is taken to fetch within a radius that is not known.
const GUESS_WITHIN: f64 = 0.01;
/// For a PostGIS predicate with such a radius: what PostgreSQL expects of `<@`.
const GUESS_FOR_PREDICATE: f64 = 0.001;

/// How many times the typical number of rows an origin that is not known may well have around it. A scan
/// is priced for that if it would displace another index's, whose estimate is safer.
const CROWDED_ORIGIN: f64 = 10.0;

/// What a condition asks of an index's key.
#[derive(Clone)]
pub enum Spatial {
    /// An operator of the index's class.
    Operator(KeyOperation),
    Bounds(Vec<Bound>),
}

#[derive(Clone, Copy, Default)]
pub struct Finding {
    /// `None` leaves PostgreSQL's or PostGIS's estimate alone.
    pub selectivity: Option<f64>,
    /// The share of rows that an rtree scan would fetch, if the estimate of those that pass does not tell.
    pub wasteful: Option<f64>,
    /// For a lower bound, the leaves along its edge. A scan reads them however few rows pass.
    pub edge: Option<f64>,
    /// Whether many rows are expected around shapes that are not known, which is often far too many.
    pub is_doubtful: bool,
}

/// Goes through conditions that must all hold, on one column and between the same tables.
pub struct Conjunction<'a> {
    sample: &'a PageSample,
    /// The conditions so far whose arguments are known.
    known: Filter,
    /// The upper bounds so far on distances from origins that are not.
    radii: Vec<(KeyDistance, Distance)>,
    /// The share that passes all conditions so far.
    passing: f64,
}

impl<'a> Conjunction<'a> {
    pub fn new(sample: &'a PageSample) -> Self {
        Self { sample, known: Filter::finite(), radii: Vec::new(), passing: 1.0 }
    }

    /// `condition` is what `clause` asks. Lower bounds must come last.
    pub fn add(&mut self, clause: Expr, condition: &Spatial) -> Finding {
        if self.sample.open.is_none() {
            return Finding::default();
        }
        let (mut filter, mut edge) = (self.known.clone(), None);
        let prunes = self.narrow(condition, &mut filter);
        let (ours, wasteful) = match prunes {
            None => match condition {
                Spatial::Operator(_) => (None, None),
                Spatial::Bounds(bounds) => self.of_unknown(bounds[0]),
            },
            Some(false) => (None, Some(1.0)),
            Some(true) => match self.sample.share(&filter) {
                Some(share) if share.is_loose => (None, Some(share.candidates)),
                share => {
                    let is_hollow = filter.rings.iter().any(|ring| ring.min > Distance::ZERO);
                    edge = share.filter(|_| is_hollow).map(|share| share.cut_leaves);
                    self.known = filter;
                    (share.map(|share| share.rows), None)
                }
            },
        };
        let (before, own) =
            (self.passing, ours.unwrap_or_else(|| usual_estimate(self.sample.index, clause)));
        // Where they cannot be sampled together, they are taken to overlap.
        self.passing = before.min(own).max(f64::MIN_POSITIVE);
        Finding {
            selectivity: (ours.is_some() || before < 1.0).then_some(self.passing / before),
            wasteful,
            edge,
            is_doubtful: prunes.is_none()
                && self.passing > GUESS_WITHIN
                && matches!(condition, Spatial::Bounds(all) if !self.sample.index.is_point(all[0].distance.origin)),
        }
    }

    /// Adds a condition whose arguments are known. Returns whether it prunes.
    fn narrow(&self, condition: &Spatial, filter: &mut Filter) -> Option<bool> {
        let (index, open) = (self.sample.index, self.sample.open.as_ref()?);
        match condition {
            Spatial::Operator(KeyOperation { operator, origin, .. }) => {
                let (number, type_oid) = strategy::of(*operator, index.family(0), false);
                let (value, windows) = (index.likely_value(*origin)?, filter.spatial_conditions());
                // SAFETY: the value is of the operator's right type.
                unsafe {
                    narrow(filter, open.key_bounds(), number, type_oid, value);
                    // A scan leaves this to the operator, which it runs before it fetches a row.
                    let shape = Planar::read(type_oid, value).map(|shape| shape.origin());
                    let area = shape.filter(|it| {
                        open.columns.key_type == KeyType::Point && it.has_outline(false)
                    });
                    filter.rings.extend(area.map(Ring::touching));
                }
                Some(filter.spatial_conditions() > windows)
            }
            Spatial::Bounds(bounds) => bounds.iter().try_fold(true, |prunes, bound| {
                let limit = bound.likely_limit(index)?;
                let (function, value) = bound.distance.likely_arguments(index, open)?;
                // SAFETY: the value is the function's origin.
                Some(unsafe { limit.narrow(filter, open, &function, Some(value)) } && prunes)
            }),
        }
    }

    /// An origin that is not known is taken to be like the table's own rows.
    fn of_unknown(&mut self, bound: Bound) -> (Option<f64>, Option<f64>) {
        let (index, distance) = (self.sample.index, bound.distance);
        let Some(radius) = bound.likely_limit(index).and_then(|it| it.plain_radius()) else {
            // SAFETY: it only walks the expression.
            let is_column = unsafe { pg_sys::contain_var_clause(bound.radius.as_ptr()) };
            // A guess may price the scan. It must not talk the rest of the plan into expecting few rows.
            return match bound.kind {
                BoundKind::Within if is_column => (None, None),
                BoundKind::Within if bound.is_predicate => (Some(GUESS_FOR_PREDICATE), None),
                _ => (None, Some(guessed_share(index, &[bound]))),
            };
        };
        let radius = Distance::new(radius);
        let outer = self.radii.iter().filter(|(other, _)| *other == distance).map(|it| it.1).min();
        let (min, max) = match bound.kind {
            BoundKind::Within => (Distance::ZERO, radius),
            BoundKind::Beyond => (radius, outer.unwrap_or(Distance::NAN)),
        };
        self.radii.push((distance, max));
        let is_point = index.is_point(distance.origin);
        // PostGIS has statistics on which shapes meet, so the sample matters only beside its index.
        let is_meeting = bound.stretch.is_none() && bound.is_predicate;
        if is_meeting && index.rivals().next().is_none() {
            return (None, None);
        }
        match self.sample.typical_share(distance.spelling, min, max) {
            Some(Share { is_loose: true, candidates, .. }) => (None, Some(candidates)),
            Some(Share { rows, .. })
                if !is_meeting && (is_point || bound.kind == BoundKind::Beyond) =>
            {
                let is_risky = index.is_filtered_by_another();
                (Some(rows), is_risky.then_some((rows * CROWDED_ORIGIN).min(1.0)))
            }
            Some(Share { rows, .. }) if !is_meeting => {
                (self.overlap(distance).map(|it| widened(rows, it)), None)
            }
            _ => (None, None),
        }
    }

    /// PostGIS's estimate of how many keys have a box that meets the origin's.
    fn overlap(&self, distance: KeyDistance) -> Option<f64> {
        let postgis = self.sample.index.key_type()?.postgis()?;
        if matches!(distance.spelling, Spelling::Function(function) if function.cast().is_some()) {
            return None;
        }
        let sides = [distance.key, distance.origin];
        let overlap = Expr::operator(
            postgis.operator(c"&&", pg_sys::BOOLOID),
            Oid::INVALID,
            pg_sys::BOOLOID,
            sides,
        );
        Some(usual_estimate(self.sample.index, overlap))
    }
}

/// The share of rows that a scan is taken to fetch for bounds that cannot be sampled.
pub fn guessed_share(index: PlannedIndex, bounds: &[Bound]) -> f64 {
    let is_within = bounds.iter().any(|bound| bound.kind == BoundKind::Within);
    if is_within && !index.is_filtered_by_another() { GUESS_WITHIN } else { 1.0 }
}

/// An origin's extent and a radius add up as lengths do.
fn widened(within_radius: f64, meeting: f64) -> f64 {
    (within_radius.sqrt() + meeting.sqrt()).powi(2).min(1.0)
}

/// What PostgreSQL, or PostGIS, makes of the condition alone.
fn usual_estimate(index: PlannedIndex, clause: Expr) -> f64 {
    // SAFETY: the index has its table. This is how PostgreSQL describes a plain join to an estimator.
    unsafe {
        let (own, inner) = ((*index.info().rel).relids, pg_sys::JoinType::JOIN_INNER);
        let others = pg_sys::bms_difference(pg_sys::pull_varnos(index.root, clause.as_ptr()), own);
        let mut join = pg_sys::SpecialJoinInfo {
            type_: pg_sys::NodeTag::T_SpecialJoinInfo,
            min_lefthand: others,
            syn_lefthand: others,
            min_righthand: own,
            syn_righthand: own,
            jointype: inner,
            ..Default::default()
        };
        pg_sys::clause_selectivity(index.root, clause.as_ptr(), 0, inner, &mut join)
    }
}
