//! Other extensions' functions that measure on the Earth, which great circles bound.

use std::cell::Cell;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Datum, Oid};

use crate::geometry::{Degrees, Distance, Metric, Origin, Rect, Tolerance, is_off_the_globe};
use crate::postgres::fmgr::{self, Function};
use crate::postgres::keys::KeyType;
use crate::postgres::keys::postgis::{
    GEOGRAPHY_EDGE_SLACK_METRES, GEOGRAPHY_SLACK_METRES, PostGis, WGS_84,
};
use crate::postgres::keys::symbol::Symbol;

/// The Earth's radius in `earthdistance`, over ours.
const MILES: f64 = 3958.747716 / crate::geometry::EARTH_RADIUS_METRES;
/// A meridian is most curved at the equator and least at a pole. All other lines lie between.
const EXTREME_ARCS: [[f64; 2]; 2] = [[-0.005, 0.005], [89.99, 90.0]];
/// What PostGIS's functions and its cast raise for a value that they do not take.
pub const REFUSALS: &[Code] =
    &[Code::ERRCODE_INTERNAL_ERROR, Code::ERRCODE_INVALID_PARAMETER_VALUE];

#[derive(Clone, Copy, PartialEq)]
enum GlobeKind {
    /// `ST_Distance` or `<->` on `geography`, which keys of `geometry` are cast to by this function.
    Geography(PostGis, Option<Oid>),
    /// `ST_DistanceSpheroid`
    Spheroid(PostGis),
    /// `geo_distance`, behind `<@>`.
    Miles,
}

#[derive(Clone, Copy, PartialEq)]
pub struct GlobeFunction {
    pub oid: Oid,
    kind: GlobeKind,
    /// `<->` also bounds `ST_DWithin`, by a factor that holds only for the Earth's spheroids.
    needs_the_earth: bool,
}

impl GlobeFunction {
    /// Knows a function by its code: the library of the key's type, and the symbol in it.
    pub fn recognise(oid: Oid, key_type: KeyType) -> Option<Self> {
        let symbol = Symbol::of(oid)?;
        let ([operand, other] | [operand, other, _]) = symbol.arguments[..] else { return None };
        let operands = KeyType::of(operand).filter(|_| operand == other)?;
        let kind = match (&*symbol.name, key_type, operands) {
            ("geo_distance", KeyType::Point, KeyType::Point) => {
                return (symbol.library == "$libdir/earthdistance").then_some(Self {
                    oid,
                    kind: GlobeKind::Miles,
                    needs_the_earth: false,
                });
            }
            ("geography_distance", KeyType::Geography(own), _) if operands == key_type => {
                GlobeKind::Geography(own, None)
            }
            (
                "geography_distance" | "geography_distance_knn",
                KeyType::Geometry(own),
                KeyType::Geography(geography),
            ) => GlobeKind::Geography(geography, Some(own.cast_to(geography)?)),
            ("LWGEOM_distance_ellipsoid", KeyType::Geometry(own), _) if operands == key_type => {
                GlobeKind::Spheroid(own)
            }
            _ => return None,
        };
        key_type.postgis()?.has(&symbol).then_some(Self {
            oid,
            kind,
            needs_the_earth: symbol.name == "geography_distance_knn",
        })
    }

    /// The function that keys pass through first.
    pub fn cast(self) -> Option<Oid> {
        if let GlobeKind::Geography(_, cast) = self.kind { cast } else { None }
    }

    /// `ST_DistanceSpheroid` between two shapes reads memory that PostGIS has not set, so that two calls
    /// can differ.
    pub fn is_unsteady(self) -> bool {
        matches!(self.kind, GlobeKind::Spheroid(_))
    }

    /// Roughly, for estimates.
    pub fn units_in_a_metre(self) -> f64 {
        if self.kind == GlobeKind::Miles { MILES } else { 1.0 }
    }

    /// Whether a third argument, of this value if that is known, leaves the function a distance.
    ///
    /// # Safety
    /// `value` is of that argument's type.
    pub unsafe fn takes_option(self, value: Option<Datum>) -> bool {
        let is_round =
            |[major, minor]: [f64; 2]| major > 0.0 && (0.98..=1.0).contains(&(minor / major));
        // SAFETY: as the caller promises.
        !matches!(self.kind, GlobeKind::Spheroid(_))
            || value.is_some_and(|it| is_round(unsafe { axes(it) }))
    }

    /// # Safety
    /// `value` and `option` are of the types of the function's second and third argument.
    pub unsafe fn origin(self, value: Datum, option: Option<Datum>, has_edges: bool) -> Origin {
        let degrees =
            Degrees { has_edges, misreads_boxes: matches!(self.kind, GlobeKind::Spheroid(_)) };
        // SAFETY: as the caller promises.
        unsafe {
            let (GlobeKind::Geography(postgis, _) | GlobeKind::Spheroid(postgis)) = self.kind
            else {
                let point = *value.cast_mut_ptr::<[f64; 2]>();
                if is_off_the_globe(point) || !point.iter().all(|it| it.is_finite()) {
                    return Origin::blind();
                }
                // Its haversine loses precision opposite the origin.
                let tolerance = Tolerance::scaled([MILES; 2], GEOGRAPHY_EDGE_SLACK_METRES);
                return Origin::bounded(Metric::Sphere, Rect::point(&point), tolerance, None)
                    .with_keys_in(degrees);
            };
            let slack =
                if has_edges { GEOGRAPHY_EDGE_SLACK_METRES } else { GEOGRAPHY_SLACK_METRES };
            let tolerance =
                |srid| Some(Tolerance::scaled(self.scales(postgis, srid, option)?, slack));
            let origin = postgis.origin_on_the_globe(value, tolerance).regardless_of_its_box();
            match self.kind {
                GlobeKind::Geography(_, None) => origin.with_edged_keys(has_edges),
                GlobeKind::Geography(..) => origin.with_keys_in(degrees).with_default_srid(WGS_84),
                _ => origin.with_keys_in(degrees).measuring_empty_values(Distance::ZERO),
            }
        }
    }

    /// The least and the greatest ratio of the function to the sphere's metric, as it shows them itself.
    unsafe fn scales(self, postgis: PostGis, srid: i32, option: Option<Datum>) -> Option<[f64; 2]> {
        type Known = ((Oid, i32, Option<[f64; 2]>), Option<[f64; 2]>);
        thread_local!(static LAST: Cell<Option<Known>> = const { Cell::new(None) });
        let setting = option.map(|option| match self.kind {
            // SAFETY: the option of that function is a spheroid.
            GlobeKind::Spheroid(_) => unsafe { axes(option) },
            _ => [f64::from(option.value() as u8); 2],
        });
        let question = (self.oid, srid, setting);
        if let Some((_, scales)) = LAST.get().filter(|last| last.0 == question) {
            return scales;
        }
        // PostGIS writes into a spheroid, which may be one of the planner's constants.
        let mut spheroid = [0.0; 9];
        spheroid[..2].copy_from_slice(&setting.unwrap_or_default());
        let copy = Datum::from(spheroid.as_mut_ptr());
        let option =
            option.map(|it| if matches!(self.kind, GlobeKind::Spheroid(_)) { copy } else { it });
        let [a, b] = EXTREME_ARCS.map(|[south, north]| {
            let ends = [south, north].map(|latitude| postgis.point(0.0, latitude, srid));
            // SAFETY: the function takes two values of this type, and the option.
            let theirs = unsafe { Function::new(self.oid).call_with(ends, option) };
            let ours = Metric::Sphere.distance(2, &[0.0, south][..], &[0.0, north][..]);
            theirs.map_or(f64::NAN, fmgr::as_float8) / ours
        });
        // On a far smaller globe, PostGIS's rounding would spoil these.
        let is_regular = a > 0.1 && (0.5..2.0).contains(&(b / a));
        let scales = (is_regular && (!self.needs_the_earth || (a - 1.0).abs() < 1e-3))
            .then_some([a.min(b), a.max(b)]);
        LAST.set(Some((question, scales)));
        scales
    }
}

/// A function's value as a distance in the same order. `ST_DistanceSpheroid` gives -1 for an empty
/// value, which must come before 0.
pub fn as_distance(value: f64) -> f64 {
    if value == 0.0 { f64::MIN_POSITIVE } else { value }
}

/// Casts a key to `geography` without the notice about folded coordinates: the query may not see the row.
///
/// # Safety
/// `cast` takes the key.
pub unsafe fn cast_quietly(cast: &mut Function, key: Datum) -> Option<Datum> {
    struct Hush(i32);
    impl Drop for Hush {
        fn drop(&mut self) {
            // SAFETY: a backend has one thread.
            unsafe { pg_sys::client_min_messages = self.0 };
        }
    }
    // SAFETY: as above, and as the caller promises.
    unsafe {
        let _hush = Hush((&raw mut pg_sys::client_min_messages).replace(pg_sys::PGERROR as i32));
        cast.call_on(key)
    }
}

/// # Safety
/// `spheroid` is PostGIS's, which starts with its two semi-axes.
unsafe fn axes(spheroid: Datum) -> [f64; 2] {
    // SAFETY: as the caller promises.
    unsafe { spheroid.cast_mut_ptr::<[f64; 2]>().read_unaligned() }
}
