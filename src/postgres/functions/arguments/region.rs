//! The `region` argument: a box, circle or polygon that rows must lie in.

use std::cell::RefCell;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys;

use super::untyped::planar_type_of;
use crate::geometry::{Extent, Figure, KeyClass, Rect, ewkb};
use crate::postgres::compat;
use crate::postgres::error::{ARITHMETIC, invalid, raise, unless_refused};
use crate::postgres::fmgr::{self, Call, Function};
use crate::postgres::functions::sources::Source;
use crate::postgres::keys::planar::Planar;
use crate::postgres::keys::postgis::PostGis;
use crate::postgres::keys::value::Value;
use crate::postgres::keys::{FUZZ, KeyType};
use crate::postgres::memory::Context;
use crate::search::{Filter, Ring, Window};
use crate::tree::Entry;

pub struct Region {
    /// Covers everything that counts as inside.
    pub bounds: Rect,
    value: Value,
    figure: Figure,
    /// `point <@ region`.
    holds_point: RefCell<Function>,
    scratch: Context,
}

impl Region {
    /// `None` for NULL. The current memory context must outlive the result.
    pub fn of_argument(call: Call, position: usize, sources: &[&Source]) -> Option<Self> {
        let is_region =
            |oid| [pg_sys::BOXOID, pg_sys::CIRCLEOID, pg_sys::POLYGONOID].contains(&oid);
        let hint = "A region is a box, circle or polygon.";
        let value = Value::of_argument(call, position)?;
        if let Some(text) = value.text().filter(|text| !is_region(planar_type_of(text.to_bytes())))
        {
            invalid(format!("\"{}\" is not a region", text.to_string_lossy()), hint);
        }
        let value = value.as_planar();
        let Some(planar) = value.planar().filter(|_| is_region(value.type_oid)) else {
            let message = format!("region cannot be of type {}", fmgr::type_name(value.type_oid));
            raise(Code::ERRCODE_DATATYPE_MISMATCH, message, hint);
        };
        let bounds = planar.bounds();
        let is_usable = match planar {
            Planar::Box { high, low } => !high.iter().chain(&low).any(|end| end.is_nan()),
            _ => bounds.class() == KeyClass::Finite && planar.is_regular(),
        };
        let Some(figure) = is_usable.then(|| planar.figure()).flatten() else {
            invalid(
                "region is not a finite shape",
                "Only a box may reach to infinity, nothing may be NaN, and no radius negative.",
            );
        };
        if sources.iter().any(|source| source.dimensions.is_some_and(|count| count != 2)) {
            invalid("a region needs keys of two dimensions", "Filter the rows in a view instead.");
        }
        let operator = fmgr::built_in_operator(c"<@", pg_sys::POINTOID, value.type_oid);
        Some(Self {
            bounds: if value.type_oid == pg_sys::POLYGONOID { bounds.padded(FUZZ) } else { bounds },
            value,
            figure,
            holds_point: RefCell::new(Function::of_operator(operator)),
            scratch: Context::child(),
        })
    }

    /// Keeps a search away from what lies outside.
    pub fn narrow(&self, filter: &mut Filter) {
        filter.places.extend(Window::touching(&self.bounds));
        let origin = self.value.planar().map(|planar| planar.origin());
        filter.rings.extend(origin.filter(|origin| origin.has_outline(false)).map(Ring::touching));
    }

    /// Whether a row lies wholly inside. A shape that is not visible does not.
    pub fn contains(&self, source: &Source, entry: &Entry) -> bool {
        self.scratch.afresh(|| match source.relation.key.key_type {
            KeyType::Point | KeyType::Array | KeyType::Geography(_) => {
                self.contains_point(source, entry, entry)
            }
            KeyType::Geometry(_) if entry.is_point(2) => self.contains_point(source, entry, entry),
            _ if !source.is_visible(entry) => false,
            KeyType::Geometry(postgis) => self.contains_geometry(postgis, source, entry),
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
        let is_inside = || {
            // SAFETY: a point is two `f64`s, and the operator takes one and the region.
            unsafe { self.holds_point.borrow_mut().call(point.as_ptr().into(), self.value.datum) }
                .is_some_and(|is_inside| is_inside.value() as u8 != 0)
        };
        // SAFETY: the operator only computes.
        unsafe { unless_refused(ARITHMETIC, is_inside) }
            .unwrap_or_else(|| source.is_visible(entry) && is_inside())
    }

    fn contains_geometry(&self, postgis: PostGis, source: &Source, entry: &Entry) -> bool {
        let undecided = |message: &str| -> ! {
            raise(
                Code::ERRCODE_FEATURE_NOT_SUPPORTED,
                message,
                "Search a view that applies ST_CurveToLine, or that filters with ST_CoveredBy.",
            )
        };
        // SAFETY: the key is a geometry.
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
