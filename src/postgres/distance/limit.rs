//! A limit on a distance, as the ring that a search keeps to.

use pgrx::pg_sys::{Datum, Oid};

use super::DistanceFunction;
use crate::geometry::{Distance, Origin, Rescaling};
use crate::postgres::index::Index;
use crate::postgres::keys::windows::narrow;
use crate::postgres::keys::{KeyType, strategy};
use crate::search::{Filter, Ring};

/// Below these PostGIS raises an error, and above them it finds even an empty shape near. Either way
/// it must see every row.
pub const POSTGIS_TOLERANCES: std::ops::Range<f64> = 0.0..f32::MAX as f64;

/// Passes what is within a radius, or beyond it.
#[derive(Clone, Copy)]
pub struct DistanceLimit {
    pub is_within: bool,
    pub radius: f64,
    /// If the radius is the tolerance of a PostGIS function: what makes one for the distance of it.
    pub stretch: Option<f64>,
    /// If the radius is compared with a function of the distance.
    pub rescaling: Option<Rescaling>,
    /// For a PostGIS predicate: the strategy that holds between the two boxes.
    pub boxes: Option<u16>,
}

impl DistanceLimit {
    /// The radius in the distance's own terms. `None` if the limit rules nothing out.
    pub fn plain_radius(self) -> Option<f64> {
        match (self.stretch, self.rescaling) {
            (Some(stretch), _) => {
                POSTGIS_TOLERANCES.contains(&self.radius).then_some(self.radius * stretch)
            }
            (_, Some(rescaling)) => {
                Some(rescaling.inverse(self.radius)?[usize::from(self.is_within)])
            }
            _ => Some(self.radius),
        }
    }

    /// Adds the limit on a function's distances from `value`. Returns whether it rules anything out.
    ///
    /// # Safety
    /// `value` is of the type of the function's origins, and the function is for the index's keys.
    #[inline]
    pub unsafe fn narrow(
        self,
        filter: &mut Filter,
        index: &Index,
        function: &DistanceFunction,
        value: Option<Datum>,
    ) -> bool {
        let Some(radius) = self.plain_radius().map(Distance::new) else {
            filter.rings.push(Ring {
                origin: Origin::blind(),
                min: Distance::ZERO,
                max: Distance::NULL,
            });
            return false;
        };
        let (min, max) =
            if self.is_within { (Distance::ZERO, radius) } else { (radius, Distance::NAN) };
        // SAFETY: as the caller promises.
        let mut origin = unsafe { function.origin(value, index.dimensions()) };
        let is_geography = matches!(function.key_type, KeyType::Geography(_));
        // `ST_DWithin` and `ST_Intersects` come to measure as `ST_Distance` does. The second has no stretch.
        let may_be_predicate = self.stretch.is_some() || self.radius == 0.0;
        if is_geography && self.boxes.is_none() && may_be_predicate {
            origin = origin.regardless_of_its_box();
        }
        let prunes = origin.is_informative();
        if is_geography && self.boxes.is_some() {
            origin = origin.for_covering();
        } else if is_geography && index.has_edges() {
            // The other predicates on the globe look inside a polygon without regard to its box.
            origin = origin.with_edged_keys(true);
        } else if self.boxes == Some(strategy::FROM_THE_BOX) {
            origin = origin.without_outline();
        } else if let Some((number, value)) = self.boxes.zip(value) {
            // SAFETY: such a predicate takes two values of the key's type.
            unsafe { narrow(filter, index.key_bounds(), number, Oid::INVALID, value) };
            origin = match number {
                // Empty values are equal to each other.
                strategy::SAME if origin.is_null() => origin.measuring_empty_values(Distance::ZERO),
                strategy::SAME | strategy::COVERED => origin.without_outline(),
                _ => origin,
            };
        }
        // NaN stays the greatest value when it is negated.
        let origin = origin.keeping_nan(self.rescaling.is_some_and(Rescaling::reverses));
        filter.rings.push(Ring { origin, min, max });
        prunes
    }
}
