//! PostGIS's `geometry` and `geography`, reached through their SQL functions and their header.

mod boxes;
mod origins;
mod positions;

use std::cell::Cell;
use std::ffi::CStr;

use geo_types::Geometry;
use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Datum, Oid};

pub use self::boxes::BoxTest;
use super::KeyType;
use super::symbol::Symbol;
use crate::geometry::ewkb::{self, Summary};
use crate::geometry::stored::Stored;
use crate::geometry::{Metric, Tolerance};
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
    let form = fmgr::type_form(type_oid)?;
    let (name, send) = (fmgr::name_of(&form.typname).to_str().ok()?, form.typsend);
    let key_type = match name {
        "geometry" => KeyType::Geometry(PostGis { type_oid, send, is_geography: false }),
        "geography" => KeyType::Geography(PostGis { type_oid, send, is_geography: true }),
        _ => return None,
    };
    // SAFETY: `get_func_name` returns a C string or null.
    (unsafe { fmgr::lossy(pg_sys::get_func_name(send)) } == format!("{name}_send"))
        .then_some(key_type)
}

/// A value's bytes. They are read in place unless they are compressed or out of line.
///
/// # Safety
/// `value` is a `geometry` or a `geography`, and it and the current memory context live for `'a`.
#[inline]
pub unsafe fn stored<'a>(value: Datum) -> Option<Stored<'a>> {
    // SAFETY: as the caller promises.
    Stored::read(unsafe { fmgr::varlena_bytes(value) })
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
    #[inline]
    pub unsafe fn summary(self, value: Datum) -> Summary {
        // SAFETY: as the caller promises.
        let stored = unsafe { stored(value) };
        match stored.and_then(|it| Some((it.plain_point()?, it.srid))) {
            Some((point, srid)) => Summary::of_point(point, srid),
            // SAFETY: as above.
            None => ewkb::summarise(unsafe { self.bytes(value) })
                .with_header(stored.map(|it| it.header())),
        }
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
