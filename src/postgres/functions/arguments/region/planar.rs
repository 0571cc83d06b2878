//! A region that is a box, circle or polygon.

use std::cell::RefCell;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Datum};

use super::{HINT, refuse_coordinates, refuse_type};
use crate::geometry::{Extent, Figure, KeyClass, Origin, Rect, ewkb};
use crate::postgres::compat;
use crate::postgres::error::{ARITHMETIC, invalid, raise, unless_refused};
use crate::postgres::fmgr::{self, Function};
use crate::postgres::functions::arguments::untyped::planar_type_of;
use crate::postgres::functions::sources::Source;
use crate::postgres::keys::planar::Planar;
use crate::postgres::keys::postgis::PostGis;
use crate::postgres::keys::value::Value;
use crate::postgres::keys::{FUZZ, KeyType};
use crate::postgres::memory::Context;
use crate::tree::Entry;

pub struct PlanarRegion {
    value: Value,
    figure: Figure,
    /// `point <@ region`.
    holds_point: RefCell<Function>,
    scratch: Context,
}

impl PlanarRegion {
    /// With its bounds.
    pub fn new(value: Value, sources: &[&Source]) -> (Rect, Self) {
        let is_region =
            |oid| [pg_sys::BOXOID, pg_sys::CIRCLEOID, pg_sys::POLYGONOID].contains(&oid);
        if let Some(text) = value.text().filter(|text| !is_region(planar_type_of(text.to_bytes())))
        {
            invalid(format!("\"{}\" is not a region", text.to_string_lossy()), HINT);
        }
        let value = value.as_planar();
        let Some(planar) = value.planar().filter(|_| is_region(value.type_oid)) else {
            refuse_type(value);
        };
        let bounds = planar.bounds();
        let is_usable = match planar {
            Planar::Box { high, low } => !high.iter().chain(&low).any(|end| end.is_nan()),
            _ => bounds.class() == KeyClass::Finite && planar.is_regular(),
        };
        let Some(figure) = is_usable.then(|| planar.figure()).flatten() else {
            refuse_coordinates();
        };
        if sources.iter().any(|source| source.dimensions.is_some_and(|count| count != 2)) {
            invalid("a region needs keys of two dimensions", "Filter the rows in a view instead.");
        }
        let operator = fmgr::built_in_operator(c"<@", pg_sys::POINTOID, value.type_oid);
        let bounds =
            if value.type_oid == pg_sys::POLYGONOID { bounds.padded(FUZZ) } else { bounds };
        let holds_point = RefCell::new(Function::of_operator(operator));
        (bounds, Self { value, figure, holds_point, scratch: Context::child() })
    }

    /// What every row inside is at distance 0 from, if that says more than the bounds.
    pub fn outline(&self) -> Option<Origin> {
        self.value.planar().map(|planar| planar.origin()).filter(|origin| origin.has_outline(false))
    }

    /// Whether a row lies wholly inside. A shape that is not visible does not.
    pub fn contains(&self, source: &Source, entry: &Entry) -> bool {
        self.scratch.afresh(|| match source.relation.key.key_type {
            KeyType::Point | KeyType::Array => self.contains_point(source, entry, entry),
            key_type if key_type.is_postgis() && entry.is_point(2) => {
                self.contains_point(source, entry, entry)
            }
            _ if !source.is_visible(entry) => false,
            KeyType::Geometry(postgis) | KeyType::Geography(postgis) => {
                self.contains_geometry(postgis, source, entry)
            }
            _ => source
                .key(entry)
                .planar()
                .and_then(|key| key.figure())
                .is_some_and(|figure| self.covers(&figure)),
        })
    }

    fn covers(&self, figure: &Figure) -> bool {
        self.figure.covers(figure, compat::check_for_interrupts)
    }

    /// Only a visible row may raise the operator's error.
    fn contains_point(&self, source: &Source, entry: &Entry, place: &impl Extent) -> bool {
        let point = [place.lo(0), place.lo(1)];
        let Some(region) = self.deciding(point) else { return false };
        let is_inside = || {
            // SAFETY: a point is two `f64`s, and the operator takes one and the region.
            unsafe { self.holds_point.borrow_mut().call(point.as_ptr().into(), region) }
                .is_some_and(|is_inside| is_inside.value() as u8 != 0)
        };
        // SAFETY: the operator only computes.
        unsafe { unless_refused(ARITHMETIC, is_inside) }
            .unwrap_or_else(|| source.is_visible(entry) && is_inside())
    }

    /// A value that holds a point just if the region does, or `None` if it does not. PostgreSQL goes
    /// through all of a polygon's edges, but only those that reach the point's height count.
    fn deciding(&self, [x, y]: [f64; 2]) -> Option<Datum> {
        let magnitude = self.figure.bounds().magnitude() + x.abs() + y.abs();
        let fewer = || self.figure.corners_near_height(y, FUZZ + magnitude * 1e-12);
        // Far beyond this the operator can overflow, on any edge.
        let Some(corners) = (magnitude < 1e100).then(fewer).flatten() else {
            return Some(self.value.datum);
        };
        let (header, bytes) = (std::mem::offset_of!(pg_sys::POLYGON, p), size_of_val(&corners[..]));
        // SAFETY: the region is an expanded polygon. The copy has its header, and room for the corners.
        (!corners.is_empty()).then(|| unsafe {
            let polygon = pg_sys::palloc(header + bytes);
            polygon.copy_from_nonoverlapping(self.value.datum.cast_mut_ptr(), header);
            polygon.add(header).copy_from_nonoverlapping(corners.as_ptr().cast(), bytes);
            pgrx::set_varsize_4b(polygon.cast(), (header + bytes) as i32);
            (*polygon.cast::<pg_sys::POLYGON>()).npts = corners.len() as i32;
            polygon.into()
        })
    }

    fn contains_geometry(&self, postgis: PostGis, source: &Source, entry: &Entry) -> bool {
        let undecided = |message: &str| -> ! {
            raise(
                Code::ERRCODE_FEATURE_NOT_SUPPORTED,
                message,
                "Give the region as a geometry, or search a view that applies ST_CurveToLine.",
            )
        };
        // SAFETY: the key is of this type.
        let bytes = unsafe { postgis.bytes(source.key(entry).datum) };
        let Some((summary, shape)) = ewkb::parse(bytes) else {
            undecided("cannot tell whether a geometry of an unknown type is inside the region");
        };
        if summary.is_point() {
            return self.contains_point(source, entry, &summary.bounds);
        } else if !summary.has_arcs {
            return Figure::borders(&shape).iter().all(|border| self.covers(border));
        }
        // Arcs pass through their control points, and stay within their bounds.
        let is_inside = |vertex: geo_types::Coord| self.covers(&Figure::chain([vertex.into()]));
        let [lo, hi] = [summary.bounds.lo, summary.bounds.hi].map(|end| [end[0], end[1]]);
        geo::CoordsIter::coords_iter(&shape).all(is_inside)
            && (self.covers(&Figure::rectangle(lo, hi))
                || undecided(
                    "cannot tell whether a curved geometry near the region's border is inside it",
                ))
    }
}
