//! PostGIS's `geometry` and `geography`, reached through their SQL functions and their header.

use std::cell::Cell;
use std::ffi::CStr;

use geo_types::Geometry;
use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Datum, Oid};

use super::symbol::Symbol;
use super::{KeyType, tolerance};
use crate::geometry::ewkb::{self, Summary};
use crate::geometry::{
    Extent, KeyClass, Metric, Origin, Outline, Rect, Tolerance, is_off_the_globe, stored,
};
use crate::postgres::error::raise;
use crate::postgres::fmgr::{self, Function};

/// PostGIS takes what is within 1e-8 of an arc to be on it.
pub const GEOMETRY_SLACK: f64 = 1e-7;
/// PostGIS rounds very small angles to zero.
pub const GEOGRAPHY_SLACK_METRES: f64 = 1e-4;
/// It measures edges less exactly than points.
pub const GEOGRAPHY_EDGE_SLACK_METRES: f64 = 2.0;
pub const WGS_84: i32 = 4326;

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
        // SAFETY: as the caller promises. The type has a varying length.
        let (stored, binary) = unsafe {
            let value = pg_sys::pg_detoast_datum(value.cast_mut_ptr());
            (pgrx::varlena_to_byte_slice(value), self.bytes(value.into()))
        };
        ewkb::summarise(binary).with_header(stored::header(stored))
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
        let (class, mut bounds) = match summary.class {
            KeyClass::Finite if self.is_geography => (summary.class, summary.bounds.clone()),
            // It stays among the finite keys, where the SQL functions look.
            KeyClass::Finite => match summary.trusted_bounds() {
                None => (summary.class, Rect::anywhere()),
                Some(bounds) if !summary.is_tight() => {
                    (summary.class, bounds.padded_for_rounding().marked_loose())
                }
                Some(bounds) if summary.is_point() => (summary.class, bounds),
                Some(bounds) => (summary.class, bounds.padded_for_rounding()),
            },
            // An empty value that kept a cached box still overlaps others.
            KeyClass::Empty if summary.is_ordinary() => (summary.class, Rect::point(&[0.0; 2])),
            _ => (KeyClass::NonFinite, Rect::point(&[0.0; 2])),
        };
        bounds.push_axis(summary.srid.into());
        (class, bounds)
    }

    /// # Safety
    /// `value` is of this type.
    pub unsafe fn origin(self, value: Datum) -> Origin {
        // SAFETY: as the caller promises.
        unsafe {
            if self.is_geography {
                return self.origin_on_the_globe(value, |srid| self.sphere_tolerance(srid));
            }
            self.origin_by(value, |summary, bounds| {
                let shape = (summary.is_tight() && !bounds.is_point(2))
                    .then(|| self.shape(value))
                    .flatten();
                let tolerance = tolerance(GEOMETRY_SLACK, &bounds);
                Some(Origin::bounded(
                    Metric::Euclidean,
                    bounds,
                    tolerance,
                    shape.as_ref().map(Outline::planar),
                ))
            })
        }
    }

    /// For a function with this tolerance in each reference system.
    ///
    /// # Safety
    /// `value` is of this type.
    pub unsafe fn origin_on_the_globe(
        self,
        value: Datum,
        tolerance: impl FnOnce(i32) -> Option<Tolerance>,
    ) -> Origin {
        let bounded = |summary: &Summary, _| {
            let (mut tolerance, Rect { lo, hi, .. }) = (tolerance(summary.srid)?, &summary.bounds);
            if is_off_the_globe([lo[0], lo[1]]) || is_off_the_globe([hi[0], hi[1]]) {
                return None;
            } else if summary.is_point() {
                return Some(Origin::bounded(
                    Metric::Sphere,
                    summary.bounds.clone(),
                    tolerance,
                    None,
                ));
            }
            // On the globe, PostGIS takes no account of what a polygon of `geometry` encloses.
            let has_no_inside =
                ["LineString", "MultiLineString", "MultiPoint"].contains(&summary.type_name);
            (self.is_geography || has_no_inside).then_some(())?;
            // SAFETY: as the caller promises.
            let (bounds, outline) = Outline::spherical(&unsafe { self.shape(value) }?)?;
            tolerance.slack += GEOGRAPHY_EDGE_SLACK_METRES * tolerance.high;
            Some(Origin::bounded(Metric::Sphere, bounds, tolerance, Some(outline)))
        };
        // SAFETY: as the caller promises.
        unsafe { self.origin_by(value, bounded) }
    }

    /// `bounded` is asked about a value with trusted bounds.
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

    unsafe fn shape(self, value: Datum) -> Option<Geometry> {
        // SAFETY: the callers pass a value of this type.
        Some(ewkb::parse(unsafe { self.bytes(value) })?.1)
    }

    /// Whether a function's code is PostGIS's.
    pub fn has(self, symbol: &Symbol) -> bool {
        Symbol::of(self.send).is_some_and(|own| own.library == symbol.library)
    }

    /// PostGIS's cast from `geometry`, which this is, to `geography`.
    pub fn cast_to(self, geography: Self) -> Option<Oid> {
        let (mut cast, explicit) = (Oid::INVALID, pg_sys::CoercionContext::COERCION_EXPLICIT);
        // SAFETY: it only looks in the catalogs.
        unsafe {
            pg_sys::find_coercion_pathway(geography.type_oid, self.type_oid, explicit, &mut cast)
        };
        Symbol::of(cast)
            .filter(|it| it.name == "geography_from_geometry" && self.has(it))
            .map(|_| cast)
    }

    /// The reference system that a column or expression is held to.
    pub fn declared_srid(type_oid: Oid, mut modifier: i32) -> Option<i32> {
        // SAFETY: it only looks in the catalogs.
        unsafe { pg_sys::getBaseTypeAndTypmod(type_oid, &mut modifier) };
        Some(modifier >> 8).filter(|srid| (1..1 << 20).contains(srid))
    }

    /// Whether a column or expression is declared to hold points.
    pub fn is_declared_point(type_oid: Oid, mut modifier: i32) -> bool {
        const TYPE_BITS: i32 = 0xFC;
        const POINT: i32 = 1 << 2;
        // SAFETY: it only looks in the catalogs.
        unsafe { pg_sys::getBaseTypeAndTypmod(type_oid, &mut modifier) };
        modifier >= 0 && modifier & TYPE_BITS == POINT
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

    pub fn distance_operator(self) -> Oid {
        self.operator(c"<->", pg_sys::FLOAT8OID)
    }

    /// An operator between two values of this type, from the type's own schema.
    pub fn operator(self, name: &CStr, result: Oid) -> Oid {
        // SAFETY: these only look in the catalogs, where a function has a schema.
        let (operator, result_type) = unsafe {
            let schema = pg_sys::get_namespace_name(pg_sys::get_func_namespace(self.send));
            let schema = CStr::from_ptr(schema);
            let operator = fmgr::operator_in(schema, name, self.type_oid, self.type_oid);
            (operator, pg_sys::get_op_rettype(operator))
        };
        if result_type != result {
            let message = format!(
                "type {} has no operator {}",
                fmgr::type_name(self.type_oid),
                name.to_string_lossy()
            );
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
