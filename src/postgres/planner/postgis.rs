//! PostGIS's predicates as distance bounds. PostGIS offers them only to the access methods it knows.

use pgrx::pg_sys::{self, Oid};

use super::bounds::{Bound, BoundKind};
use super::distances::{self, KeyDistance};
use super::expr::Expr;
use super::planned_index::PlannedIndex;
use crate::postgres::distance::{GlobeFunction, Spelling};
use crate::postgres::fmgr;
use crate::postgres::keys::{KeyType, strategy};

/// These hold only for shapes that meet, but for the two that also find empty shapes equal.
const MEETING: [&str; 12] = [
    "st_3dintersects",
    "st_contains",
    "st_containsproperly",
    "st_coveredby",
    "st_covers",
    "st_crosses",
    "st_equals",
    "st_intersects",
    "st_orderingequals",
    "st_overlaps",
    "st_touches",
    "st_within",
];
/// These hold only for shapes no farther apart than their third argument.
const NEARING: [&str; 4] = ["st_3ddfullywithin", "st_3ddwithin", "st_dfullywithin", "st_dwithin"];
/// Those that are served for a `geometry` key that is cast to `geography`.
const ON_A_CAST: [&str; 2] = ["st_dwithin", "st_intersects"];

/// `ST_DWithin` measures geography on the spheroid and `<->` on the sphere, which differ by less.
const SPHERE_OVER_SPHEROID: f64 = 1.012;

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
    let operator =
        index.operator(strategy::EUCLIDEAN, own, own).filter(|_| key_type.is_postgis())?;
    let name = name_in_postgis(function, operator)?;
    let spelling = match cast {
        None => (operand_type == key_type).then_some(Spelling::Operator(operator))?,
        Some(_) if ON_A_CAST.contains(&&*name) => {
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
        [] if MEETING.contains(&&*name) => (Expr::float8(Some(0.0)), None),
        [radius, ..] if NEARING.contains(&&*name) => (*radius, Some(stretch)),
        _ => return None,
    };
    let (is_covering, is_key_inside) = match &*name {
        "st_contains" | "st_containsproperly" => (false, Some(!is_key_first)),
        "st_covers" => (true, Some(!is_key_first)),
        "st_coveredby" => (true, Some(is_key_first)),
        "st_within" => (false, Some(is_key_first)),
        _ => (false, None),
    };
    let boxes = match is_key_inside {
        _ if !matches!(operand_type, KeyType::Geometry(_)) => None,
        Some(true) if is_covering && !index.is_point(key) => Some(strategy::COVERED),
        Some(true) => Some(strategy::INSIDE),
        Some(false) => Some(strategy::CONTAINS),
        None => name.ends_with("equals").then_some(strategy::SAME),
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

/// The name of a function that has PostGIS's planner support, which only a superuser can attach,
/// and that is in the schema of PostGIS's distance operator.
fn name_in_postgis(function: Oid, distance: Oid) -> Option<String> {
    // SAFETY: these only look in the catalogs, and `get_func_name` returns a C string or null.
    unsafe {
        let name = |function| fmgr::lossy(pg_sys::get_func_name(function));
        let schema = pg_sys::get_func_namespace(pg_sys::get_opcode(distance));
        (pg_sys::get_func_namespace(function) == schema
            && name(pg_sys::get_func_support(function)) == "postgis_index_supportfn")
            .then(|| name(function))
    }
}
