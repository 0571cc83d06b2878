//! Where the index puts a PostGIS value.

use pgrx::pg_sys::Datum;

use super::{PostGis, stored};
use crate::geometry::ewkb::Summary;
use crate::geometry::{KeyClass, Outline, Rect, is_off_the_globe, widened_to_hold};

impl PostGis {
    /// # Safety
    /// `value` is of this type.
    #[inline]
    pub unsafe fn position(self, value: Datum) -> (KeyClass, Rect) {
        // SAFETY: as the caller promises.
        let summary = unsafe { self.summary(value) };
        let (class, mut bounds) = match summary.class {
            // One without trusted bounds stays among the finite keys, where the SQL functions look.
            KeyClass::Finite => {
                let bounds = match self.is_geography {
                    // SAFETY: as above.
                    true => unsafe { self.bounds_on_the_globe(value, &summary) },
                    // SAFETY: as above.
                    false => unsafe { bounds_in_the_plane(value, &summary) },
                };
                (summary.class, bounds.unwrap_or_else(Rect::anywhere))
            }
            // An empty value that kept a cached box still overlaps others.
            KeyClass::Empty if summary.is_ordinary() => (summary.class, Rect::point(&[0.0; 2])),
            _ => (KeyClass::NonFinite, Rect::point(&[0.0; 2])),
        };
        bounds.push_axis(summary.srid.into());
        (class, bounds)
    }

    /// An index that does not rebuild its keys has no need to pad a point for its cached box.
    ///
    /// # Safety
    /// `value` is a `geometry`, and `bounds` are its position.
    pub unsafe fn unpad_point(self, value: Datum, bounds: &mut Rect) {
        // SAFETY: as the caller promises.
        let summary = unsafe { self.summary(value) };
        if let Some(point) =
            summary.trusted_bounds().filter(|_| summary.is_point() && summary.is_tight())
        {
            (0..2).for_each(|axis| {
                (bounds.lo[axis], bounds.hi[axis]) = (point.lo[axis], point.hi[axis])
            });
        }
    }

    /// Longitudes and latitudes that hold a finite `geography`, and whose box in space holds PostGIS's.
    unsafe fn bounds_on_the_globe(self, value: Datum, summary: &Summary) -> Option<Rect> {
        if summary.is_point() {
            return Some(summary.bounds.clone());
        }
        // SAFETY: the callers pass a value of this type.
        unsafe {
            let (bounds, _) = (self.outline_on_the_globe(value, summary))
                .filter(|(_, outline)| !outline.may_be_misread())?;
            match stored(value)?.cached_cuboid() {
                Some(cached) => widened_to_hold(&bounds, &cached),
                None => Some(bounds),
            }
        }
    }

    /// `None` if PostGIS may see the shape in another way.
    pub(super) unsafe fn outline_on_the_globe(
        self,
        value: Datum,
        summary: &Summary,
    ) -> Option<(Rect, Outline)> {
        // On the globe, PostGIS takes no account of what a polygon of `geometry` encloses.
        let has_no_inside =
            ["LineString", "MultiLineString", "MultiPoint"].contains(&summary.type_name);
        (lies_on_the_globe(summary) && (self.is_geography || has_no_inside)).then_some(())?;
        // SAFETY: the callers pass a value of this type.
        Outline::spherical(unsafe { self.parts(value) }?)
    }
}

pub(super) fn lies_on_the_globe(summary: &Summary) -> bool {
    let Rect { lo, hi, .. } = &summary.bounds;
    summary.trusted_bounds().is_some()
        && !(is_off_the_globe([lo[0], lo[1]]) || is_off_the_globe([hi[0], hi[1]]))
}

/// Only a point that its entry can rebuild has bounds without padding.
#[inline]
unsafe fn bounds_in_the_plane(value: Datum, summary: &Summary) -> Option<Rect> {
    // SAFETY: the caller passes a `geometry`.
    let is_bare = summary.is_point() && unsafe { stored(value) }.is_some_and(|it| it.is_bare());
    summary.trusted_bounds().map(|bounds| match (summary.is_tight(), is_bare) {
        (true, true) => bounds,
        (true, false) => bounds.padded_for_rounding(),
        (false, _) => bounds.padded_for_rounding().marked_loose(),
    })
}
