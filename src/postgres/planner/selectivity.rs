//! The share of a table's rows that a spatial condition passes, from a few of the index's pages.

use pgrx::pg_sys::{self};

use super::bounds::{Bound, BoundKind};
use super::expr::Expr;
use super::planned_index::{KeyOperation, PlannedIndex};
use crate::geometry::{Distance, Extent, KeyClass, Metric, Origin};
use crate::postgres::distance::DistanceFunction;
use crate::postgres::fmgr;
use crate::postgres::index::{self, Index};
use crate::postgres::keys::windows::add_windows;
use crate::postgres::keys::{KeyType, strategy};
use crate::search::{Filter, Ring, estimate};
use crate::tree::{CacheSize, Forest};

/// For a radius that is not known yet: what PostgreSQL expects of `<@`.
const DEFAULT_WITHIN: f64 = 0.001;
const DEFAULT_BEYOND: f64 = 0.5;
/// An origin that is not known yet is taken to be like the rows this far through the index.
const TYPICAL_ORIGINS: [f64; 4] = [0.1459, 0.3820, 0.6180, 0.8541];

/// The planner multiplies selectivities, so that of a ring's inner bound is its share of the rows
/// within the outer one, which is among those `beside` it.
pub fn of_bound(index: PlannedIndex, bound: &Bound, beside: &[Bound]) -> f64 {
    let radius_of = |bound: &Bound| {
        index.likely_value(bound.radius).map(|radius| Distance::new(fmgr::as_float8(radius)))
    };
    let share = |min, max| {
        with_pages(index, |open, forest| ring(index, open, forest, bound.distance, [min, max]))
    };
    let radius = radius_of(bound);
    match bound.kind {
        BoundKind::Within => {
            radius.and_then(|max| share(Distance::ZERO, max)).unwrap_or(DEFAULT_WITHIN)
        }
        BoundKind::Beyond => {
            let outer = beside.iter().filter(|other| {
                other.kind == BoundKind::Within && other.distance == bound.distance
            });
            let estimate = radius.and_then(|min| match outer.filter_map(radius_of).min() {
                Some(max) => Some((share(min, max)? / share(Distance::ZERO, max)?).min(1.0)),
                None => share(min, Distance::NAN),
            });
            estimate.unwrap_or(DEFAULT_BEYOND)
        }
    }
}

/// For `<@`, `&&` and their kin against a known shape, which PostgreSQL gives a fixed selectivity.
pub fn of_window(index: PlannedIndex, clause: Expr) -> Option<f64> {
    let KeyOperation { operator, origin, .. } = index.key_against_fixed(clause)?;
    let key_type = index.key_type().filter(|key_type| !key_type.is_postgis())?;
    if !index.has_operator(0, operator) {
        return None;
    }
    let (strategy, shape_type) = strategy::of(operator, index.family(0), false);
    let mut filter = Filter::finite();
    // SAFETY: the value is of the operator's right type.
    unsafe {
        add_windows(key_type, strategy, shape_type, index.likely_value(origin)?, &mut filter.places)
    };
    if filter.places.is_empty() {
        return None;
    }
    let is_round = shape_type == pg_sys::CIRCLEOID && key_type == KeyType::Point;
    let share_of_box = if is_round { std::f64::consts::FRAC_PI_4 } else { 1.0 };
    with_pages(index, |_, forest| Some(estimate::share(forest, &filter).ok()?? * share_of_box))
}

/// Turns a share of the finite keys into one of all rows. It is never zero.
fn with_pages(
    index: PlannedIndex,
    share: impl FnOnce(&Index, &Forest) -> Option<f64>,
) -> Option<f64> {
    let info = Some(index.info()).filter(|info| !info.hypothetical)?;
    // SAFETY: the planner has locked the index, and it is not used after it is closed.
    unsafe {
        let relation = pg_sys::index_open(info.indexoid, pg_sys::NoLock as i32);
        let open = Index::open(relation);
        let cache = CacheSize { inner_nodes: 8, leaves: 2 };
        let share = share(&open, &index::forest(vec![open.member()], cache));
        pg_sys::index_close(relation, pg_sys::NoLock as i32);

        let (test, key) = (pg_sys::NullTestType::IS_NOT_NULL, index.column(0).as_ptr());
        let inner = pg_sys::JoinType::JOIN_INNER;
        let present = pg_sys::nulltestsel(index.root, test, key, 0, inner, std::ptr::null_mut());
        share.map(|share| (share * present).clamp(0.5 / info.tuples.max(1.0), 1.0))
    }
}

/// A damaged page gives no estimate and no error, so that other plans still work.
fn ring(
    index: PlannedIndex,
    open: &Index,
    forest: &Forest,
    distance: KeyOperation,
    [min, max]: [Distance; 2],
) -> Option<f64> {
    let function = DistanceFunction::of_operator(open, distance.operator, false);
    // SAFETY: the origin is of the operator's right type.
    let origins = unsafe {
        match index.likely_value(distance.origin) {
            None => typical_origins(open, forest, function.metric)?,
            value => vec![function.origin(value, open.dimensions())],
        }
    };
    origins[0].has_bounds(KeyClass::Finite).then_some(())?;
    let count = origins.len() as f64;
    let shares = origins.into_iter().map(|origin| {
        let mut filter = Filter::finite();
        filter.rings.push(Ring { origin, min, max });
        estimate::share(forest, &filter).ok()?
    });
    Some(shares.sum::<Option<f64>>()? / count)
}

fn typical_origins(open: &Index, forest: &Forest, metric: Metric) -> Option<Vec<Origin>> {
    let is_geography = matches!(open.columns.key_type, KeyType::Geography(_));
    let metric = if is_geography { Metric::Sphere } else { metric };
    let from = |position| {
        let row = estimate::row_at(forest, position).ok()??;
        let centre: Vec<f64> = (0..open.dimensions()).map(|axis| row.centre(axis)).collect();
        Some(Origin::exact(metric, &centre))
    };
    TYPICAL_ORIGINS.into_iter().map(from).collect()
}
