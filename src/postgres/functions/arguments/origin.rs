//! A point or shape from which one source's keys are measured.

use pgrx::pg_sys::Datum;

use super::metric::{check_the_globe, distance_function, in_another_srid};
use crate::geometry::{KeyClass, Metric, Origin};
use crate::postgres::distance::{DistanceFunction, Exact, Operand};
use crate::postgres::error::invalid;
use crate::postgres::functions::sources::{Source, check_dimensions};
use crate::postgres::keys::planar::Planar;
use crate::postgres::keys::value::Value;
use crate::postgres::keys::{KeyType, array};
use crate::postgres::operators::check_on_the_globe;
use crate::tree::Entry;

pub struct OriginArgument {
    pub origin: Origin,
    function: DistanceFunction,
    operand: Operand,
}

impl OriginArgument {
    /// `None` for an empty value. Raises an error for one that does not suit, calling it `name`.
    /// The value and the current memory context must outlive the result.
    pub fn new(value: Value, name: &str, source: &Source, metric: Option<Metric>) -> Option<Self> {
        let key = &source.relation.key;
        let value = value.for_key(key);
        let function = distance_function(key, value.type_oid, metric);
        // SAFETY: `distance_function` has checked that the value is planar or of the key's type.
        let (class, dimensions) = unsafe {
            match (value.planar(), key.key_type) {
                (Some(Planar::Line(coefficients)), _) => (KeyClass::of(&coefficients), 2),
                (Some(planar), _) => (planar.bounds().class(), 2),
                (_, KeyType::Geometry(postgis) | KeyType::Geography(postgis)) => {
                    (postgis.summary(value.datum).class, 2)
                }
                _ => {
                    let point = array::coordinates(value.datum, source.dimensions);
                    check_dimensions(point.len());
                    (KeyClass::of(point), point.len())
                }
            }
        };
        match class {
            KeyClass::Finite => {}
            KeyClass::NonFinite => invalid(
                format!("{name} must be finite"),
                "None of its coordinates may be NaN or infinite.",
            ),
            KeyClass::Empty | KeyClass::Null => return None,
        }
        if let (Metric::Sphere, Some(Planar::Point(point))) = (function.metric, value.planar()) {
            check_on_the_globe(point);
        }
        // SAFETY: as above.
        let (origin, operand) = unsafe {
            (function.origin(Some(value.datum), dimensions), function.operand(value.datum))
        };
        Some(Self { origin, function, operand })
    }

    /// Raises the operator's error if it has one for any visible row, as a sequential scan would.
    pub fn check_rows(&self, source: &Source) {
        if let KeyType::Geometry(postgis) | KeyType::Geography(postgis) = self.function.key_type {
            // SAFETY: the origin is of the key's type.
            let srid = unsafe { postgis.summary(self.operand.0) }.srid;
            in_another_srid(source, srid).for_each(|entry| _ = self.distance(source, &entry));
        } else if self.function.metric == Metric::Sphere {
            check_the_globe(source);
        }
    }

    /// Whether [`OriginArgument::distance`] needs only the entry, and so can be asked about any.
    pub fn is_exact(&self) -> bool {
        self.function.exact == Exact::Coordinates
    }

    /// The distance to a visible row, if it has one.
    #[inline]
    pub fn distance(&self, source: &Source, entry: &Entry) -> Option<f64> {
        if self.is_exact() {
            return self.origin.distance(KeyClass::Finite, &entry.spot())?.value();
        }
        measure(&self.function, source, entry, &self.operand)
    }

    /// The distance to a visible row from another value.
    ///
    /// # Safety
    /// `other` is of the origin's type.
    pub unsafe fn distance_from(
        &self,
        other: Datum,
        source: &Source,
        entry: &Entry,
    ) -> Option<f64> {
        // SAFETY: as the caller promises.
        measure(&self.function, source, entry, &unsafe { self.function.operand(other) })
    }
}

/// The function's value for a visible row.
pub fn measure(
    function: &DistanceFunction,
    source: &Source,
    entry: &Entry,
    from: &Operand,
) -> Option<f64> {
    // SAFETY: the key is the entry's.
    function.in_scratch(|| unsafe { function.measure(entry, source.key(entry).datum, from) })
}
