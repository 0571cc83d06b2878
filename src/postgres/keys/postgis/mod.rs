//! PostGIS's `geometry` and `geography`, reached through their SQL functions and their header.

mod boxes;
mod origins;
mod positions;
mod predicates;

use std::cell::Cell;
use std::ffi::CStr;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Datum, Oid};

pub use self::boxes::BoxTest;
pub use self::predicates::SpatialPredicate;
use super::KeyType;
use super::symbol::Symbol;
use crate::geometry::ewkb::{self, Summary};
use crate::geometry::stored::Stored;
use crate::geometry::{Extent, KeyClass, Metric, ShapeParts, Tolerance};
use crate::postgres::error::raise;
use crate::postgres::fmgr::{self, Function};
use crate::tree::Entry;

/// PostGIS takes what is within 1e-8 of an arc to be on it.
pub const GEOMETRY_SLACK: f64 = 1e-7;
/// PostGIS rounds very small angles to zero.
pub const GEOGRAPHY_SLACK_METRES: f64 = 1e-4;
/// It measures edges less exactly than points.
pub const GEOGRAPHY_EDGE_SLACK_METRES: f64 = 2.0;
/// `ST_DWithin` measures geography on the spheroid and `<->` on the sphere, which differ by less.
pub const SPHERE_OVER_SPHEROID: f64 = 1.012;
pub const WGS_84: i32 = 4326;

/// In the low byte of a type modifier.
const DECLARED_POINT: u8 = 1 << 2;
const DECLARED_Z_AND_M: u8 = 0b11;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct PostGis {
    type_oid: Oid,
    send: Oid,
    is_geography: bool,
}

/// Knows the types by their names and those of their binary output functions, in any schema.
pub fn recognise(type_oid: Oid) -> Option<KeyType> {
    // Planning asks many times over. No other type can have a known one's function.
    thread_local!(static LAST: Cell<Option<KeyType>> = const { Cell::new(None) });
    let form = fmgr::type_form(type_oid)?;
    let send = form.typsend;
    let is_this = |known: PostGis| (known.type_oid, known.send) == (type_oid, send);
    LAST.get().filter(|last| last.postgis().is_some_and(is_this)).or_else(|| {
        let name = fmgr::name_of(&form.typname).to_str().ok()?;
        let key_type = match name {
            "geometry" => KeyType::Geometry(PostGis { type_oid, send, is_geography: false }),
            "geography" => KeyType::Geography(PostGis { type_oid, send, is_geography: true }),
            _ => return None,
        };
        // SAFETY: `get_func_name` returns a C string or null.
        let is_postgis =
            unsafe { fmgr::lossy(pg_sys::get_func_name(send)) } == format!("{name}_send");
        is_postgis.then_some(key_type).inspect(|it| LAST.set(Some(*it)))
    })
}

fn declared_kind(type_oid: Oid, mut modifier: i32) -> Option<u8> {
    // SAFETY: it only looks in the catalogs.
    unsafe { pg_sys::getBaseTypeAndTypmod(type_oid, &mut modifier) };
    (modifier >= 0).then_some(modifier as u8)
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

#[inline]
pub fn point_distance(a: [f64; 2], b: [f64; 2]) -> f64 {
    let [x, y] = [a[0] - b[0], a[1] - b[1]];
    (x * x + y * y).sqrt()
}

/// X and Y, if an entry is sure to be a point's. A shape's bounds are padded, but
/// by nothing if it is all at zero.
#[inline]
pub fn point_of(entry: &Entry) -> Option<[f64; 2]> {
    let spot = entry.spot();
    let point = [spot.lo(0), spot.lo(1)];
    let is_moderate = (1e-100..1e37).contains(&(point[0].abs() + point[1].abs()));
    (entry.class() == KeyClass::Finite && spot.is_point(2) && is_moderate).then_some(point)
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
            None => stored
                .and_then(Summary::of_plain)
                // SAFETY: as above.
                .unwrap_or_else(|| ewkb::summarise(unsafe { self.bytes(value) }))
                .with_header(stored.map(|it| it.header())),
        }
    }

    /// Of a value with trusted bounds.
    unsafe fn parts(self, value: Datum) -> Option<ShapeParts> {
        // SAFETY: the callers pass a value of this type.
        unsafe {
            let parsed = || Some(ShapeParts::of(&ewkb::parse(self.bytes(value))?.1));
            stored(value).and_then(ShapeParts::of_stored).or_else(parsed)
        }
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
    pub fn is_declared_point(type_oid: Oid, modifier: i32) -> bool {
        declared_kind(type_oid, modifier)
            .is_some_and(|kind| kind & !DECLARED_Z_AND_M == DECLARED_POINT)
    }

    /// The same, for points without Z or M.
    pub fn is_declared_flat_point(type_oid: Oid, modifier: i32) -> bool {
        declared_kind(type_oid, modifier) == Some(DECLARED_POINT)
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

    /// Whether `<->` on `geometry` rounds as [`point_distance`] does. A compiler may have fused its steps.
    pub fn measures_points_plainly(self) -> bool {
        thread_local!(static KNOWN: Cell<Option<bool>> = const { Cell::new(None) });
        let others: [fn(f64, f64) -> f64; 3] =
            [|x, y| x.mul_add(x, y * y).sqrt(), |x, y| y.mul_add(y, x * x).sqrt(), f64::hypot];
        let is_not = |other: &fn(f64, f64) -> f64| {
            let mut points = (1..1000).map(|n| [f64::from(n).sqrt(), f64::from(n + 1).ln()]);
            points.find(|it| other(it[0], it[1]) != point_distance(*it, [0.0; 2])).is_some_and(
                |it| {
                    let (a, b) = (self.point(it[0], it[1], 0), self.point(0.0, 0.0, 0));
                    // SAFETY: the operator takes two values of this type.
                    let theirs =
                        unsafe { Function::of_operator(self.distance_operator()).call(a, b) };
                    theirs.map(fmgr::as_float8) == Some(point_distance(it, [0.0; 2]))
                },
            )
        };
        let is_plain = KNOWN.get().unwrap_or_else(|| others.iter().all(is_not));
        KNOWN.set(Some(is_plain));
        is_plain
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
