//! A limit on a distance, as the ring that a search keeps to.

use crate::geometry::{Distance, Origin, Rescaling};
use crate::postgres::keys::strategy;
use crate::search::Ring;

/// Below these PostGIS raises an error, and above them it finds even an empty shape near. Either way
/// it must see every row.
const POSTGIS_TOLERANCES: std::ops::Range<f64> = 0.0..f32::MAX as f64;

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

    pub fn ring(self, origin: impl FnOnce() -> Origin) -> Ring {
        let Some(radius) = self.plain_radius().map(Distance::new) else {
            return Ring { origin: Origin::blind(), min: Distance::ZERO, max: Distance::NULL };
        };
        let (min, max) =
            if self.is_within { (Distance::ZERO, radius) } else { (radius, Distance::NAN) };
        // NaN stays the greatest value when it is negated.
        let origin = origin().keeping_nan(self.rescaling.is_some_and(Rescaling::reverses));
        let is_by_box = self.boxes == Some(strategy::COVERED);
        Ring { origin: if is_by_box { origin.without_outline() } else { origin }, min, max }
    }
}
