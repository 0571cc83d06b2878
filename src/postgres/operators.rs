//! The functions behind the extension's operators.

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::Datum;

use super::error::raise;
use super::fmgr::{Call, float8};
use super::keys::array;
use crate::geometry::{KeyClass, Metric, is_off_the_globe};

/// Raises an error if a finite point is not a longitude and a latitude.
pub fn check_on_the_globe(point: [f64; 2]) {
    if is_off_the_globe(point) {
        raise(
            Code::ERRCODE_NUMERIC_VALUE_OUT_OF_RANGE,
            format!(
                "point ({},{}) is out of range for a great-circle distance",
                point[0], point[1]
            ),
            "Points are (longitude, latitude), in that order: longitude from -360 to 360, latitude from -90 to 90.",
        );
    }
}

fn points(call: Call) -> [[f64; 2]; 2] {
    // SAFETY: the function is declared to take two points.
    [0, 1].map(|position| unsafe { *call.required(position).cast_mut_ptr() })
}

fn between_arrays(metric: Metric, call: Call) -> Datum {
    // SAFETY: the function is declared to take two `float8[]`.
    let (a, b) = unsafe {
        let a = array::coordinates(call.required(0), None);
        (a, array::coordinates(call.required(1), Some(a.len())))
    };
    float8(metric.distance(a.len(), a, b))
}

sql_function! {
    fn nearest_sphere_distance(call) {
        let points @ [a, b] = points(call);
        // NaN outranks a range error, so that a row at NaN never needs to be visited early.
        if KeyClass::of(points.as_flattened()) == KeyClass::Finite {
            points.into_iter().for_each(check_on_the_globe);
        }
        float8(Metric::Sphere.distance(2, &a[..], &b[..]))
    }
}

sql_function! {
    fn nearest_manhattan_distance(call) {
        let [a, b] = points(call);
        float8(Metric::Manhattan.distance(2, &a[..], &b[..]))
    }
}

sql_function! {
    fn nearest_array_euclidean_distance(call) {
        between_arrays(Metric::Euclidean, call)
    }
}

sql_function! {
    fn nearest_array_manhattan_distance(call) {
        between_arrays(Metric::Manhattan, call)
    }
}

sql_function! {
    /// The catalog's function for the planner's bounds and stand-ins. They only let an index skip
    /// pages, and the plan keeps the query's own condition.
    fn nearest_bound(_) {
        Datum::from(true)
    }
}

sql_function! {
    /// The catalog's function for the planner's reordering, which only an index scan understands.
    fn nearest_reordered(_) {
        raise(Code::ERRCODE_FEATURE_NOT_SUPPORTED, "this operator only works in an rtree index scan", "Use ORDER BY with a distance operator.")
    }
}
