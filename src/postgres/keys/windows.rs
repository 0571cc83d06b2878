//! What a spatial operator asks of a key's bounds.

use pgrx::pg_sys::{self, Datum};

use super::planar::Planar;
use super::strategy::{INSIDE, Predicate};
use super::{FUZZ, KeyType};
use crate::geometry::{KeyClass, Rect};
use crate::search::{Filter, Window};

/// What an index's entries say about their keys.
#[derive(Clone, Copy)]
pub struct KeyBounds {
    pub key_type: KeyType,
    /// Whether bounds that are far wider than their key can be told from the rest.
    pub are_marked: bool,
}

/// Like [`add_windows`], for a condition that every row must pass.
///
/// # Safety
/// As for [`add_windows`].
pub unsafe fn narrow(
    filter: &mut Filter,
    keys: KeyBounds,
    strategy: u16,
    argument_type: pg_sys::Oid,
    argument: Datum,
) -> bool {
    // SAFETY: as the caller promises.
    let is_exact = unsafe {
        add_windows(keys.key_type, strategy, argument_type, argument, &mut filter.places)
    };
    if matches!(Predicate::of(strategy), Some(Predicate::Inside | Predicate::Same))
        && keys.are_marked
        && keys.key_type != KeyType::Point
    {
        let mut added = Vec::new();
        // SAFETY: as the caller promises.
        unsafe { add_windows(keys.key_type, INSIDE, argument_type, argument, &mut added) };
        // A key's own bounds have room for rounding, which grows with its largest coordinate.
        let room =
            added.iter().map(|it| it.min.abs().max(it.max.abs())).fold(0.0, f64::max) * 1e-12;
        filter.enclosing.extend(added.iter().map(|it| Window {
            min: it.min - room,
            max: it.max + room,
            ..*it
        }));
    }
    is_exact
}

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
        let summary = unsafe { postgis.summary(argument) };
        if let Some(bounds) = summary.trusted_bounds() {
            // PostGIS compares boxes rounded outwards to `float4`.
            let margin =
                |at: f64| at.abs() * 4.0 * f64::from(f32::EPSILON) + f64::from(f32::MIN_POSITIVE);
            // A key that holds the argument need not hold bounds that are wider than that.
            let relation = if summary.is_tight() { relation } else { Predicate::Touches };
            relation.add_windows(&bounds, margin, windows);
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
        // A point with a NaN can be inside a polygon, whatever its other coordinate is.
        _ if key_type == KeyType::Polygon && bounds.class() != KeyClass::Finite => {}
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
