//! PostGIS's `geometry` and `geography`, reached only through their SQL functions.

use std::cell::Cell;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Datum, Oid};

use super::{KeyType, tolerance};
use crate::geometry::ewkb::{self, Summary};
use crate::geometry::{
    EARTH_RADIUS_METRES, KeyClass, Metric, Rect, Ruler, Tolerance, is_off_the_globe,
};
use crate::postgres::error::raise;
use crate::postgres::fmgr::{self, Function};

/// PostGIS takes what is within 1e-8 of an arc to be on it.
pub const GEOMETRY_SLACK: f64 = 1e-7;
/// PostGIS rounds very small angles to zero.
const GEOGRAPHY_SLACK_METRES: f64 = 1e-4;
/// The least that a stored point takes: a header of 16 bytes and two coordinates.
const POINT_BYTES: usize = 32;
const WGS_84: i32 = 4326;
/// PostGIS gives NULL for a distance beyond the range of `float4`.
const MAX_COORDINATE: f64 = 1e37;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PostGis {
    type_oid: Oid,
    send: Oid,
    is_geography: bool,
}

/// Knows the types by their names and those of their binary output functions, in any schema.
pub fn recognise(type_oid: Oid) -> Option<KeyType> {
    // SAFETY: the catalog row is a `pg_type` one, and is not used after its release.
    let (name, send) = unsafe {
        let row =
            pg_sys::SearchSysCache1(pg_sys::SysCacheIdentifier::TYPEOID as i32, type_oid.into());
        let form = pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_type>(row).as_ref()?;
        let found = (fmgr::lossy(form.typname.data.as_ptr()), form.typsend);
        pg_sys::ReleaseSysCache(row);
        found
    };
    let key_type = match name.as_str() {
        "geometry" => KeyType::Geometry(PostGis { type_oid, send, is_geography: false }),
        "geography" => KeyType::Geography(PostGis { type_oid, send, is_geography: true }),
        _ => return None,
    };
    // SAFETY: `get_func_name` returns a C string or null.
    (unsafe { fmgr::lossy(pg_sys::get_func_name(send)) } == format!("{name}_send"))
        .then_some(key_type)
}

impl PostGis {
    /// The value as extended well-known binary, in the current memory context.
    ///
    /// # Safety
    /// `value` is of this type, and the current memory context lives for `'a`.
    pub unsafe fn bytes<'a>(self, value: Datum) -> &'a [u8] {
        // SAFETY: a binary output function returns an expanded `bytea`.
        unsafe { pgrx::varlena_to_byte_slice(pg_sys::OidSendFunctionCall(self.send, value)) }
    }

    /// # Safety
    /// `value` is of this type.
    pub unsafe fn summary(self, value: Datum) -> Summary {
        // SAFETY: as the caller promises.
        let mut summary = ewkb::summarise(unsafe { self.bytes(value) }).unwrap_or_else(|| {
            raise(
                Code::ERRCODE_FEATURE_NOT_SUPPORTED,
                "rtree cannot read this PostGIS value",
                "Its type is unknown, or its collections are nested too deeply.",
            )
        });
        // The binary form spells an empty point as one at (NaN, NaN), but their distances differ.
        // Only the second is stored with coordinates.
        // SAFETY: the value has a varying length.
        let has_coordinates = || unsafe { pg_sys::toast_raw_datum_size(value) } >= POINT_BYTES;
        if summary.class == KeyClass::Empty && summary.is_point() && has_coordinates() {
            summary.class = KeyClass::NonFinite;
        }
        summary
    }

    /// # Safety
    /// `value` is of this type.
    pub(super) unsafe fn position(self, value: Datum) -> (KeyClass, Rect) {
        // SAFETY: as the caller promises.
        let summary = unsafe { self.summary(value) };
        if self.is_geography && !summary.is_point() {
            raise(
                Code::ERRCODE_FEATURE_NOT_SUPPORTED,
                format!(
                    "rtree takes only points in a geography column, not a {}",
                    summary.type_name
                ),
                "Index the column with GiST, or index it as geometry.",
            );
        }
        let mut bounds = match summary.class {
            KeyClass::Finite if summary.bounds.magnitude() > MAX_COORDINATE => Rect::anywhere(),
            KeyClass::Finite if summary.is_point() => summary.bounds,
            KeyClass::Finite => summary.bounds.padded_for_rounding(),
            _ => Rect::point(&[0.0; 2]),
        };
        bounds.push_axis(summary.srid.into());
        (summary.class, bounds)
    }

    /// # Safety
    /// `origin` is of this type.
    pub(super) unsafe fn ruler(self, origin: Datum) -> Ruler {
        // SAFETY: as the caller promises.
        let summary = unsafe { self.summary(origin) };
        let ruler = match summary.class {
            KeyClass::Empty => Some(Ruler::null()),
            KeyClass::Finite if summary.bounds.magnitude() > MAX_COORDINATE => None,
            // SAFETY: as above.
            KeyClass::Finite if self.is_geography => unsafe {
                self.ruler_on_the_globe(origin, &summary)
            },
            KeyClass::Finite => {
                let tolerance = tolerance(GEOMETRY_SLACK, &summary.bounds);
                Some(Ruler::bounded(Metric::Euclidean, summary.bounds.clone(), tolerance, None))
            }
            _ => None,
        };
        ruler.unwrap_or_else(Ruler::blind).with_srid(summary.srid)
    }

    /// Great-circle edges leave the box of their vertices, but not a cap around them that is smaller
    /// than a hemisphere. So a shape is measured as one point, give or take the cap's radius.
    unsafe fn ruler_on_the_globe(self, origin: Datum, summary: &Summary) -> Option<Ruler> {
        let mut tolerance = self.sphere_tolerance(summary.srid)?;
        let mut centre = [summary.bounds.lo[0], summary.bounds.lo[1]];
        if !summary.is_point() {
            // SAFETY: the origin is of this type.
            let (_, shape) = ewkb::parse(unsafe { self.bytes(origin) })?;
            let vertices: Vec<[f64; 2]> =
                geo::CoordsIter::coords_iter(&shape).map(Into::into).collect();
            centre = vertices[vertices.len() / 2];
            let reaches =
                vertices.iter().map(|at| Metric::Sphere.distance(2, &centre[..], &at[..]));
            let radius =
                Some(reaches.fold(0.0, f64::max)).filter(|radius| *radius < EARTH_RADIUS_METRES)?;
            // PostGIS measures edges less exactly than points.
            tolerance.slack += radius * 1.01 + 1.0;
        }
        (!is_off_the_globe(centre))
            .then(|| Ruler::bounded(Metric::Sphere, Rect::point(&centre), tolerance, None))
    }

    /// How `<->` on geography points differs from the sphere metric: each reference system has its own
    /// mean radius. `None` for one that is not the Earth's.
    pub fn sphere_tolerance(self, srid: i32) -> Option<Tolerance> {
        thread_local!(static LAST: Cell<(i32, f64)> = const { Cell::new((WGS_84, 1.0)) });
        if LAST.get().0 != srid {
            let ours = Metric::Sphere.distance(2, &[0.0, 0.0][..], &[90.0, 0.0][..]);
            let (a, b) = (self.point(0.0, 0.0, srid), self.point(90.0, 0.0, srid));
            // SAFETY: the operator takes two values of this type.
            let theirs = unsafe { Function::of_operator(self.distance_operator()).call(a, b) }?;
            LAST.set((srid, fmgr::as_float8(theirs) / ours));
        }
        let scale = Some(LAST.get().1).filter(|scale| (scale - 1.0).abs() < 1e-3)?;
        Some(Tolerance { low: scale - 1e-9, high: scale + 1e-9, slack: GEOGRAPHY_SLACK_METRES })
    }

    /// `<->` for this type, from the type's own schema.
    pub fn distance_operator(self) -> Oid {
        // SAFETY: these only look in the catalogs, where a function has a schema.
        let (operator, result_type) = unsafe {
            let schema = pg_sys::get_namespace_name(pg_sys::get_func_namespace(self.send));
            let schema = std::ffi::CStr::from_ptr(schema);
            let operator = fmgr::operator_in(schema, c"<->", self.type_oid, self.type_oid);
            (operator, pg_sys::get_op_rettype(operator))
        };
        if result_type != pg_sys::FLOAT8OID {
            let message =
                format!("type {} has no distance operator", fmgr::type_name(self.type_oid));
            raise(Code::ERRCODE_UNDEFINED_FUNCTION, message, "Check the installation of PostGIS.");
        }
        operator
    }

    /// A point of this type, in the current memory context.
    pub fn point(self, x: f64, y: f64, srid: i32) -> Datum {
        let bytes = ewkb::point(x, y, srid);
        let (mut receive, mut parameter) = (pg_sys::InvalidOid, pg_sys::InvalidOid);
        // SAFETY: the buffer is PostgreSQL's own, and the function is the type's binary input.
        unsafe {
            let buffer = pg_sys::makeStringInfo();
            pg_sys::appendBinaryStringInfo(buffer, bytes.as_ptr().cast(), bytes.len() as i32);
            pg_sys::getTypeBinaryInputInfo(self.type_oid, &mut receive, &mut parameter);
            pg_sys::OidReceiveFunctionCall(receive, buffer, parameter, -1)
        }
    }
}
