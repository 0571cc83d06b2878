//! PostGIS's predicates as distance bounds. PostGIS offers them only to the access methods it knows.

use pgrx::pg_sys::{self, Oid};

use super::bounds::{Bound, BoundKind};
use super::distances::{self, KeyDistance};
use super::expr::Expr;
use super::planned_index::PlannedIndex;
use crate::postgres::distance::{GlobeFunction, Spelling};
use crate::postgres::fmgr;
use crate::postgres::keys::postgis::{SPHERE_OVER_SPHEROID, SpatialPredicate};
use crate::postgres::keys::{KeyType, strategy};

pub fn bound(index: PlannedIndex, function: Oid, arguments: &[Expr]) -> Option<Bound> {
    let [left, right, ref rest @ ..] = *arguments else { return None };
    let ((key, cast), origin, is_key_first) = match distances::key_in(index, left) {
        Some(key) => (key, right, true),
        None => (distances::key_in(index, right)?, left, false),
    };
    let origin = distances::with_declared_srid(index, origin).unwrap_or(origin);
    let operand_type = KeyType::of(origin.type_oid())?;
    let stretch = match operand_type {
        KeyType::Geometry(_) => 1.0,
        KeyType::Geography(_) => SPHERE_OVER_SPHEROID,
        _ => return None,
    };
    let (key_type, own) = (index.key_type()?, index.class_type(0));
    let predicate = key_type.postgis()?.predicate(function)?;
    let operator = index.operator(strategy::EUCLIDEAN, own, own)?;
    let spelling = match cast {
        None => (operand_type == key_type).then_some(Spelling::Operator(operator))?,
        Some(_)
            if matches!(predicate, SpatialPredicate::DWithin | SpatialPredicate::Intersects) =>
        {
            // SAFETY: it only looks in the catalogs.
            let distance =
                unsafe { pg_sys::get_opcode(operand_type.postgis()?.distance_operator()) };
            Spelling::Function(
                GlobeFunction::recognise(distance, key_type).filter(|it| it.cast() == cast)?,
            )
        }
        Some(_) => return None,
    };
    let (radius, stretch) = match rest {
        [] if !predicate.takes_a_radius() => (Expr::float8(Some(0.0)), None),
        [radius, ..] if predicate.takes_a_radius() => (*radius, Some(stretch)),
        _ => return None,
    };
    let is_covering = matches!(predicate, SpatialPredicate::Covers | SpatialPredicate::CoveredBy);
    let is_key_inside = predicate.inner_side().map(|side| (side == 0) == is_key_first);
    let boxes = match is_key_inside {
        _ if !matches!(operand_type, KeyType::Geometry(_)) => {
            is_covering.then_some(strategy::COVERED)
        }
        Some(true) if is_covering && !index.is_point(key) => Some(strategy::COVERED),
        Some(true) => Some(strategy::INSIDE),
        Some(false) => Some(strategy::CONTAINS),
        None if predicate == SpatialPredicate::DFullyWithin => Some(strategy::FROM_THE_BOX),
        None => (predicate == SpatialPredicate::Equals).then_some(strategy::SAME),
    };
    let is_typed = left.type_oid() == right.type_oid() && radius.type_oid() == pg_sys::FLOAT8OID;
    let distance = KeyDistance { key, spelling, origin, option: None };
    (is_typed && index.is_fixed(origin) && index.is_fixed(radius)).then_some(Bound {
        distance,
        kind: BoundKind::Within,
        radius,
        rescaling: None,
        stretch,
        boxes,
        is_predicate: true,
    })
}

/// Whether a predicate also looks at Z, by which an index of PostGIS's may prune.
pub fn is_3d(function: Oid) -> bool {
    // SAFETY: `get_func_name` returns a C string or null.
    unsafe { fmgr::lossy(pg_sys::get_func_name(function)) }.starts_with("st_3d")
}
