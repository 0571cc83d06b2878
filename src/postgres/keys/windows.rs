//! What a spatial operator asks of a key's bounds.

use pgrx::pg_sys::{self, Datum};

use super::planar::Planar;
use super::strategy::Predicate;
use super::{FUZZ, KeyType};
use crate::geometry::{KeyClass, Rect};
use crate::search::Window;

/// Adds what an operator, with this argument, implies about the bounds of a finite key.
/// Returns whether that is all that the operator asks.
///
/// # Safety
/// `argument` is of `argument_type`, which the strategy's operator takes on the right.
pub unsafe fn add_windows(
    key_type: KeyType,
    strategy: u16,
    argument_type: pg_sys::Oid,
    argument: Datum,
    windows: &mut Vec<Window>,
) -> bool {
    let Some(relation) = Predicate::of(strategy) else { return false };
    if let KeyType::Geometry(postgis) = key_type {
        // SAFETY: the operators of this class take two geometries.
        if let Some(bounds) = unsafe { postgis.summary(argument) }.trusted_bounds() {
            // PostGIS compares boxes rounded outwards to `float4`. Our bounds can be wider than
            // its own, so only touching can be relied on.
            let margin =
                |at: f64| at.abs() * 4.0 * f64::from(f32::EPSILON) + f64::from(f32::MIN_POSITIVE);
            Predicate::Touches.add_windows(&bounds, margin, windows);
        }
        return false;
    }
    // SAFETY: as the caller promises.
    let Some(shape) = (unsafe { Planar::read(argument_type, argument) }) else { return false };
    let bounds: Rect = shape.bounds();
    match shape {
        // Alone among these operators, `point <@ box` is not fuzzy.
        Planar::Box { .. }
            if key_type == KeyType::Point
                && relation == Predicate::Inside
                && bounds.class() == KeyClass::Finite =>
        {
            windows.extend(Window::touching(&bounds));
            return true;
        }
        Planar::Point(_) | Planar::Box { .. } => {
            relation.add_windows(&bounds, |at| FUZZ + at.abs() * 1e-12, windows)
        }
        _ if shape.is_regular() && bounds.class() == KeyClass::Finite => {
            relation.add_windows(&bounds, |_| FUZZ + bounds.magnitude() * 1e-12, windows);
        }
        _ => {}
    }
    false
}
