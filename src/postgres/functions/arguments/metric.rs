//! The `metric` argument: which distance applies between a key and a value of some type.

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Oid};

use crate::geometry::{Extent, Metric, Origin};
use crate::postgres::distance::{DistanceFunction, Exact};
use crate::postgres::error::{invalid, raise};
use crate::postgres::fmgr;
use crate::postgres::functions::sources::{KeyColumn, Source};
use crate::postgres::keys::KeyType;
use crate::postgres::operators::check_on_the_globe;
use crate::tree::Entry;

pub const METRICS: [(&str, Metric); 3] = [
    ("euclidean", Metric::Euclidean),
    ("sphere", Metric::Sphere),
    ("manhattan", Metric::Manhattan),
];

const PLANAR_SHAPES: [Oid; 5] =
    [pg_sys::BOXOID, pg_sys::CIRCLEOID, pg_sys::POLYGONOID, pg_sys::LSEGOID, pg_sys::PATHOID];

/// Raises an error if the types cannot be measured against each other, or not by that metric.
pub fn distance_function(key: &KeyColumn, other: Oid, metric: Option<Metric>) -> DistanceFunction {
    use Metric::{Euclidean, Manhattan, Sphere};
    // SAFETY: it only looks in the catalogs.
    let operator = |oid| Exact::Function(unsafe { pg_sys::get_opcode(oid) });
    let is_shape = |oid| PLANAR_SHAPES.contains(&oid);
    let (exact, metrics): (_, &[Metric]) = match (key.key_type, other == key.type_oid) {
        (KeyType::Point, true) => (Exact::Coordinates, &Metric::ALL),
        (KeyType::Array, true) => (Exact::Coordinates, &[Euclidean, Manhattan]),
        (KeyType::Geometry(postgis), true) => (operator(postgis.distance_operator()), &[Euclidean]),
        (KeyType::Geography(postgis), true) => (operator(postgis.distance_operator()), &[Sphere]),
        _ if is_shape(key.type_oid) && is_shape(other) => (Exact::Figures, &[Euclidean]),
        (key_type, _)
            if key_type == KeyType::Point && (is_shape(other) || other == pg_sys::LINEOID)
                || is_shape(key.type_oid) && other == pg_sys::POINTOID =>
        {
            (operator(fmgr::built_in_operator(c"<->", key.type_oid, other)), &[Euclidean])
        }
        _ => raise(
            Code::ERRCODE_DATATYPE_MISMATCH,
            format!("cannot measure {}", between(key.type_oid, other)),
            "Both must be PostgreSQL's geometric types, or both of the same type.",
        ),
    };
    let metric = metric.unwrap_or(metrics[0]);
    if !metrics.contains(&metric) {
        let names = |wanted: &[Metric]| {
            let named = METRICS.iter().filter(|(_, metric)| wanted.contains(metric));
            Vec::from_iter(named.map(|(name, _)| *name)).join(", ")
        };
        let types = between(key.type_oid, other);
        invalid(
            format!("metric \"{}\" does not measure {types}", names(&[metric])),
            format!("The choices are: {}.", names(metrics)),
        );
    }
    DistanceFunction::new(key.key_type, other, metric, exact)
}

fn between(a: Oid, b: Oid) -> String {
    format!("between {} and {}", fmgr::type_name(a), fmgr::type_name(b))
}

/// Raises the error that `<~>` has for any visible row.
pub fn check_the_globe(source: &Source) {
    let off_the_globe = source.suspects(Origin::exact(Metric::Sphere, &[0.0; 2]));
    off_the_globe.for_each(|entry| check_on_the_globe([entry.lo(0), entry.lo(1)]));
}

pub fn in_another_srid(source: &Source, srid: i32) -> impl Iterator<Item = Entry> {
    source.suspects(Origin::exact(Metric::Euclidean, &[0.0; 2]).with_srid(srid))
}
