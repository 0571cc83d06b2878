//! What a spatial operator asks of a key's bounds.

use pgrx::pg_sys::{Datum, Oid};

use super::cube::{Cube, DecidedCubes};
use super::planar::Planar;
use super::postgis::BoxTest;
use super::strategy::Predicate;
use super::{FUZZ, KeyType};
use crate::geometry::KeyClass;
use crate::search::{Filter, Window};

/// What an index's entries say about their keys.
#[derive(Clone, Copy)]
pub struct KeyBounds {
    pub key_type: KeyType,
    pub dimensions: usize,
    /// Whether bounds that are far wider than their key can be told from the rest.
    pub are_marked: bool,
}

/// What is left to ask about a finite key that a filter has passed.
pub enum Remainder {
    Nothing,
    /// The operator, but for these.
    NothingFor(DecidedCubes),
    /// The operator, unless the key passes this.
    Unless(BoxTest),
    Operator,
}

/// Adds what an operator, with this argument, implies about the bounds of a key.
///
/// # Safety
/// `argument` is of `argument_type`, which the strategy's operator takes on the right.
#[inline]
pub unsafe fn narrow(
    filter: &mut Filter,
    keys: KeyBounds,
    strategy: u16,
    argument_type: Oid,
    argument: Datum,
) -> Remainder {
    let Some(predicate) = Predicate::of(strategy) else { return Remainder::Operator };
    // SAFETY: as the caller promises. The classes of other extensions' types take only their own.
    unsafe {
        match keys.key_type {
            KeyType::Geometry(postgis) | KeyType::Geography(postgis) => postgis
                .narrow(filter, predicate, argument, keys.are_marked)
                .map_or(Remainder::Operator, Remainder::Unless),
            KeyType::Cube => {
                let cube = Cube::read(argument);
                cube.narrow(filter, predicate, keys.dimensions);
                cube.decides(predicate).map_or(Remainder::Operator, Remainder::NothingFor)
            }
            key_type => Planar::read(argument_type, argument)
                .map_or(Remainder::Operator, |it| narrow_planar(filter, key_type, predicate, it)),
        }
    }
}

/// Like [`narrow`], for an operator that must hold with any one of the arguments.
///
/// # Safety
/// As for [`narrow`].
pub unsafe fn narrow_to_any(
    filter: &mut Filter,
    keys: KeyBounds,
    strategy: u16,
    argument_type: Oid,
    arguments: impl Iterator<Item = Datum>,
) {
    let (mut windows, mut cuboids, mut one) = (Vec::new(), Vec::new(), Filter::default());
    for argument in arguments {
        one.clear();
        // SAFETY: as the caller promises.
        unsafe { narrow(&mut one, keys, strategy, argument_type, argument) };
        match (one.alternatives.pop(), one.cuboids.pop()) {
            (Some(options), _) => windows.extend(options),
            (_, Some(options)) => cuboids.extend(options),
            _ if one.places.is_empty() => return,
            _ => windows.push(std::mem::take(&mut one.places)),
        }
    }
    if cuboids.is_empty() {
        filter.alternatives.push(windows)
    } else {
        filter.cuboids.push(cuboids)
    }
}

#[inline]
fn narrow_planar(
    filter: &mut Filter,
    key_type: KeyType,
    predicate: Predicate,
    shape: Planar,
) -> Remainder {
    let bounds = shape.bounds();
    let is_finite = bounds.class() == KeyClass::Finite;
    let rounding = match shape {
        // Alone among these operators, `point <@ box` is not fuzzy.
        Planar::Box { .. }
            if key_type == KeyType::Point && predicate == Predicate::Inside && is_finite =>
        {
            filter.places.extend(Window::touching(&bounds));
            return Remainder::Nothing;
        }
        // A point with a NaN can be inside a polygon, whatever its other coordinate is.
        _ if key_type == KeyType::Polygon && !is_finite => return Remainder::Operator,
        Planar::Point(_) | Planar::Box { .. } => None,
        _ if shape.is_regular() && is_finite => Some(bounds.magnitude()),
        _ => return Remainder::Operator,
    };
    let margin = |at: f64| FUZZ + rounding.unwrap_or(at.abs()) * 1e-12;
    predicate.add_windows(&bounds, margin, &mut filter.places);
    if predicate.encloses() && key_type != KeyType::Point {
        predicate.add_enclosing_windows(&bounds, margin, &mut filter.enclosing);
    }
    Remainder::Operator
}
