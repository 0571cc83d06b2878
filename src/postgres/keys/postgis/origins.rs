//! The bounds on PostGIS's distances from a value.

use pgrx::pg_sys::Datum;

use super::boxes::{cuboids_of, float4_rounding};
use super::positions::lies_on_the_globe;
use super::{GEOGRAPHY_EDGE_SLACK_METRES, GEOMETRY_SLACK, PostGis};
use crate::geometry::ewkb::Summary;
use crate::geometry::{
    CUBOID_ROUNDING, Cuboid, Distance, Extent, KeyClass, Metric, Origin, Outline, Rect, Tolerance,
};
use crate::postgres::keys::tolerance;

impl PostGis {
    /// For `<->`. `keys_have_edges` says whether keys on the globe may be other than points.
    ///
    /// # Safety
    /// `value` is of this type.
    #[inline]
    pub unsafe fn origin(self, value: Datum, keys_have_edges: bool) -> Origin {
        // SAFETY: as the caller promises.
        unsafe {
            if self.is_geography {
                let origin = self.origin_on_the_globe(value, |srid| self.sphere_tolerance(srid));
                // From a point, the operator looks at a polygon's box before it asks what is inside.
                let is_shape = !origin.rect().is_point(2);
                return origin.with_edged_keys(keys_have_edges && is_shape);
            }
            self.origin_by(value, |summary, bounds| {
                let has_outline = summary.is_tight() && !bounds.is_point(2);
                let outline = has_outline.then(|| self.parts(value)).flatten();
                let (outline, tolerance) =
                    (outline.map(Outline::planar), tolerance(GEOMETRY_SLACK, &bounds));
                Some(Origin::bounded(Metric::Euclidean, bounds, tolerance, outline))
            })
        }
    }

    /// For `<#>`, which takes no notice of reference systems. `are_marked` says whether the index's
    /// loose bounds can be told from the rest.
    ///
    /// # Safety
    /// `value` is a `geometry`.
    pub unsafe fn box_origin(self, value: Datum, are_marked: bool) -> Origin {
        // SAFETY: as the caller promises.
        let summary = unsafe { self.summary(value) };
        let Some(bounds) = summary.trusted_bounds() else {
            return Origin::blind().measuring_empty_values(Distance::ZERO);
        };
        // A key's nearest face is no farther from zero than the origin and the distance together.
        let (share, slack) = (float4_rounding(1.0), float4_rounding(bounds.magnitude()));
        let tolerance = Tolerance { low: 1.0 - share, high: 1.0 + share, slack };
        Origin::bounded(Metric::Euclidean, bounds, tolerance, None)
            .between_boxes(are_marked && summary.is_tight())
            .measuring_empty_values(Distance::new(f32::MAX.into()))
    }

    /// For a function with this tolerance in each reference system.
    ///
    /// # Safety
    /// `value` is of this type.
    #[inline]
    pub unsafe fn origin_on_the_globe(
        self,
        value: Datum,
        tolerance: impl FnOnce(i32) -> Option<Tolerance>,
    ) -> Origin {
        let bounded = |summary: &Summary, _| {
            let mut tolerance = tolerance(summary.srid)?;
            if summary.is_point() {
                let point = lies_on_the_globe(summary).then(|| summary.bounds.clone())?;
                return Some(Origin::bounded(Metric::Sphere, point, tolerance, None));
            }
            // SAFETY: as the caller promises.
            let (bounds, outline) = unsafe { self.outline_on_the_globe(value, summary) }?;
            tolerance.slack += GEOGRAPHY_EDGE_SLACK_METRES * tolerance.high;
            // SAFETY: as above.
            let cuboid = self.is_geography.then(|| unsafe { cuboids_of(value) }).flatten();
            let cuboid = cuboid
                .map_or_else(|| Cuboid::around(&bounds).padded(2.0 * CUBOID_ROUNDING), |it| it[1]);
            Some(
                Origin::bounded(Metric::Sphere, bounds, tolerance, Some(outline))
                    .within_cuboid(cuboid),
            )
        };
        // SAFETY: as the caller promises.
        unsafe { self.origin_by(value, bounded) }
    }

    /// `bounded` is asked about a value with trusted bounds.
    #[inline]
    unsafe fn origin_by(
        self,
        value: Datum,
        bounded: impl FnOnce(&Summary, Rect) -> Option<Origin>,
    ) -> Origin {
        // SAFETY: the callers pass a value of this type.
        let summary = unsafe { self.summary(value) };
        let origin = match summary.trusted_bounds() {
            None => (summary.class == KeyClass::Empty).then(Origin::null),
            Some(bounds) => bounded(&summary, bounds),
        };
        origin.unwrap_or_else(Origin::blind).with_srid(summary.srid)
    }
}
