//! PostGIS's operators that compare boxes, which it rounds outwards to `float4`.

use pgrx::pg_sys::Datum;

use super::{PostGis, stored};
use crate::geometry::{ANYWHERE, CUBOID_ROUNDING, Cuboid, Extent, KeyClass};
use crate::postgres::keys::strategy::Predicate;
use crate::search::{Filter, Window};

/// More than rounding moves two coordinates of this size by.
#[inline]
pub(super) fn float4_rounding(at: f64) -> f64 {
    at.abs() * 4.0 * f64::from(f32::EPSILON) + f64::from(f32::MIN_POSITIVE)
}

/// An operator and its argument, by which most keys can be passed without asking PostGIS.
#[derive(Clone, Copy)]
pub enum BoxTest {
    /// The argument's low and high ends on each axis.
    Planar(Predicate, [[f64; 2]; 2]),
    /// `&&` holds for whatever lies in this.
    InSpace(Cuboid),
}

impl BoxTest {
    /// Whether a finite key passes, however PostGIS rounds.
    #[inline]
    pub fn surely_passes(&self, key: &impl Extent) -> bool {
        let (predicate, ends) = match self {
            _ if key.is_loose() => return false,
            Self::InSpace(cuboid) => return cuboid.covers(&Cuboid::around(key)),
            Self::Planar(predicate, ends) => (predicate, ends),
        };
        // A shape's own bounds have been widened a little.
        let room = (key.side(0) + key.side(1) + key.lo(0).abs() + key.lo(1).abs()) * 1e-12;
        let less = |a: f64, b: f64| a + float4_rounding(a) + room < b;
        let on_both = |holds: &dyn Fn(f64, f64, [f64; 2]) -> bool| {
            (0..2).all(|axis| holds(key.lo(axis), key.hi(axis), ends[axis]))
        };
        match *predicate {
            Predicate::Before(axis, is_high) => {
                less(key.hi(axis), ends[axis][usize::from(is_high)])
            }
            Predicate::After(axis, is_high) => less(ends[axis][usize::from(is_high)], key.lo(axis)),
            Predicate::Touches => on_both(&|lo, hi, [min, max]| less(lo, max) && less(min, hi)),
            Predicate::Contains => on_both(&|lo, hi, [min, max]| less(lo, min) && less(max, hi)),
            Predicate::Inside => on_both(&|lo, hi, [min, max]| less(min, lo) && less(hi, max)),
            Predicate::Same => false,
        }
    }
}

impl PostGis {
    /// Adds what an operator, with this argument, implies about the bounds of a key. `are_marked` says
    /// whether loose bounds can be told from the rest.
    ///
    /// # Safety
    /// `argument` is of this type.
    pub unsafe fn narrow(
        self,
        filter: &mut Filter,
        predicate: Predicate,
        argument: Datum,
        are_marked: bool,
    ) -> Option<BoxTest> {
        if self.is_geography {
            // SAFETY: as the caller promises.
            return unsafe { narrow_in_space(filter, argument) };
        }
        // SAFETY: as above.
        let summary = unsafe { self.summary(argument) };
        let Some(bounds) = summary.trusted_bounds() else {
            // From PostGIS 3.5 on, an empty value has a box of NaN, which holds and lies in any other.
            // A cached box of NaN counts as empty.
            if summary.class == KeyClass::Empty
                && summary.is_ordinary()
                && !matches!(predicate, Predicate::Contains | Predicate::Inside)
            {
                filter.places.push(Window { axis: 0, min: ANYWHERE, max: f64::INFINITY });
            }
            return None;
        };
        // PostGIS's box for the argument may lie anywhere within bounds that are wider than it.
        let certain = if summary.is_tight() { predicate } else { predicate.for_any_part() };
        certain.add_windows(&bounds, float4_rounding, &mut filter.places);
        if are_marked {
            let certain =
                if summary.is_tight() || !predicate.encloses() { certain } else { predicate };
            certain.add_enclosing_windows(&bounds, float4_rounding, &mut filter.enclosing);
        }
        let ends = [0, 1].map(|axis| [bounds.lo[axis], bounds.hi[axis]]);
        (are_marked && summary.is_tight()).then_some(BoxTest::Planar(predicate, ends))
    }
}

unsafe fn narrow_in_space(filter: &mut Filter, argument: Datum) -> Option<BoxTest> {
    // SAFETY: the caller passes a `geography`.
    let [inner, outer] = unsafe { cuboids_of(argument) }?;
    filter.cuboids.push(vec![outer]);
    Some(BoxTest::InSpace(inner))
}

/// One that lies within PostGIS's box in space for a `geography`, and one that holds it.
pub(super) unsafe fn cuboids_of(value: Datum) -> Option<[Cuboid; 2]> {
    // SAFETY: the callers pass a `geography`.
    let stored = unsafe { stored(value) }?;
    let (cuboid, doubt) = match stored.cached_cuboid() {
        Some(cached) => (cached, 0.0),
        None => Cuboid::of_lines(stored)?,
    };
    Some([-2.0 * CUBOID_ROUNDING, doubt + 2.0 * CUBOID_ROUNDING].map(|it| cuboid.padded(it)))
}
