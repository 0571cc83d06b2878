//! PostGIS's predicates as distance bounds. PostGIS offers them only to the access methods it knows.

use pgrx::pg_sys::{self, Oid};

use super::bounds::{Bound, BoundKind};
use super::expr::Expr;
use super::planned_index::{KeyOperation, PlannedIndex};
use crate::postgres::fmgr;
use crate::postgres::keys::{KeyType, strategy};

/// These hold only for shapes that meet. `ST_Equals` is absent, as it also holds for two empty ones.
const MEETING: [&str; 10] = [
    "st_3dintersects",
    "st_contains",
    "st_containsproperly",
    "st_coveredby",
    "st_covers",
    "st_crosses",
    "st_intersects",
    "st_overlaps",
    "st_touches",
    "st_within",
];
/// These hold only for shapes no farther apart than their third argument.
const NEARING: [&str; 4] = ["st_3ddfullywithin", "st_3ddwithin", "st_dfullywithin", "st_dwithin"];

/// `ST_DWithin` measures geography on the spheroid and `<->` on the sphere, which differ by less.
const SPHERE_OVER_SPHEROID: f64 = 1.012;

pub fn bound(index: PlannedIndex, function: Oid, arguments: &[Expr]) -> Option<Bound> {
    let (key, origin, rest) = match *arguments {
        [key, origin, ref rest @ ..] if index.is_column(key, 0) => (key, origin, rest),
        [origin, key, ref rest @ ..] if index.is_column(key, 0) => (key, origin, rest),
        _ => return None,
    };
    let stretch = match index.key_type()? {
        KeyType::Geometry(_) => 1.0,
        KeyType::Geography(_) => SPHERE_OVER_SPHEROID,
        _ => return None,
    };
    let key_type = index.class_type(0);
    let operator = index.operator(strategy::EUCLIDEAN, key_type, key_type)?;
    let name = name_in_postgis(function, operator)?;
    let (radius, stretch) = match rest {
        [] if MEETING.contains(&&*name) => (Expr::float8(Some(0.0)), None),
        [radius, ..] if NEARING.contains(&&*name) => (*radius, Some(stretch)),
        _ => return None,
    };
    let is_key_first = key.as_ptr::<()>() == arguments[0].as_ptr();
    let boxes = match &*name {
        _ if !matches!(index.key_type()?, KeyType::Geometry(_)) => None,
        "st_contains" | "st_containsproperly" | "st_covers" => Some(is_key_first),
        "st_within" | "st_coveredby" => Some(!is_key_first),
        _ => None,
    };
    let boxes = boxes.map(|is_outer| if is_outer { strategy::CONTAINS } else { strategy::INSIDE });
    let is_typed = [key, origin].iter().all(|shape| shape.type_oid() == key_type)
        && radius.type_oid() == pg_sys::FLOAT8OID;
    let distance = KeyOperation { key, operator, origin };
    (is_typed && index.is_fixed(origin) && index.is_fixed(radius)).then_some(Bound {
        distance,
        kind: BoundKind::Within,
        radius,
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
