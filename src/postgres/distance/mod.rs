//! The one way to measure keys, for scans, estimates and the SQL functions.
//!
//! A distance is any SQL function whose value a [`Metric`] bounds. [`DistanceFunction::origin`] gives
//! those bounds, from which a search decides most keys by their entries alone. For the rest,
//! [`DistanceFunction::measure`] gives the function's own value.

mod globe;
mod limit;
mod polygon;
mod verdict;

use std::cell::RefCell;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Datum, Oid};

pub use self::globe::GlobeFunction;
pub use self::limit::{DistanceLimit, POSTGIS_TOLERANCES};
use self::polygon::PolygonDistance;
pub use self::verdict::{Judge, Party};
use super::compat::check_for_interrupts;
use super::error::{ARITHMETIC, unless_refused};
use super::fmgr::{self, Function};
use super::index::Index;
use super::keys::cube::Cube;
use super::keys::planar::Planar;
use super::keys::postgis::{GEOGRAPHY_EDGE_SLACK_METRES, GEOMETRY_SLACK, stored};
use super::keys::{FUZZ, KeyType, array, strategy};
use super::memory::Context;
use crate::geometry::{BorderDistance, Figure, Metric, Origin, Rect, Tolerance};
use crate::tree::Entry;

/// How a query names a distance from an index's keys.
#[derive(Clone, Copy, PartialEq)]
pub enum Spelling {
    /// One that the index can order by, with the key on its left.
    Operator(Oid),
    Function(GlobeFunction),
}

/// What gives the true distance.
#[derive(Clone, Copy, PartialEq)]
pub enum Exact {
    /// Both sides are points, and the metric is the function.
    Coordinates,
    /// A function of the key and the origin.
    Function(Oid),
    /// A function of the origin and the key.
    OriginFirst(Oid),
    /// Both are shapes, for which PostgreSQL's `<->` is missing or measures something else.
    Figures,
}

/// How keys of one type are measured from values of another. It must not outlive the memory context
/// that it was made in.
pub struct DistanceFunction {
    pub key_type: KeyType,
    /// For a planar key type any planar type, and for the others the key's own.
    pub origin_type: Oid,
    pub metric: Metric,
    pub exact: Exact,
    /// The function's third argument.
    pub option: Option<Datum>,
    variant: Variant,
    /// Whether PostGIS keys may be other than points.
    has_edges: bool,
    /// Whether the keys' loose bounds are known to be marked.
    are_marked: bool,
    context: Context,
    /// Set up on first use, since most searches of points never get that far.
    callee: RefCell<Option<Callee>>,
}

#[derive(Clone, Copy)]
enum Variant {
    Plain,
    /// `<#>` on `geometry`.
    BetweenBoxes,
    /// No operator of the index.
    Globe(GlobeFunction),
}

struct Callee {
    function: Option<Function>,
    cast: Option<Function>,
    polygons: Option<PolygonDistance>,
    border: BorderDistance,
    /// For what one call allocates.
    scratch: Context,
}

/// An origin's value, ready to be measured from.
pub struct Operand(pub Datum, Option<Figure>);

impl DistanceFunction {
    #[inline]
    pub fn new(key_type: KeyType, origin_type: Oid, metric: Metric, exact: Exact) -> Self {
        let (context, callee) = (Context::current(), RefCell::new(None));
        let (option, variant, has_edges, are_marked) = (None, Variant::Plain, true, false);
        Self {
            key_type,
            origin_type,
            metric,
            exact,
            option,
            variant,
            has_edges,
            are_marked,
            context,
            callee,
        }
    }

    /// For one of the index's ordering operators.
    #[inline]
    pub fn of_strategy(index: &Index, number: u16, origin_type: Oid, exact: Exact) -> Self {
        let metric = strategy::metric(number).expect("the operator is a distance");
        let variant = match number {
            strategy::BETWEEN_BOXES => Variant::BetweenBoxes,
            _ => Variant::Plain,
        };
        let plain = Self::new(index.columns.key_type, origin_type, metric, exact);
        Self {
            variant,
            has_edges: index.has_edges(),
            are_marked: index.key_bounds().are_marked,
            ..plain
        }
    }

    fn globe(&self) -> Option<GlobeFunction> {
        if let Variant::Globe(function) = self.variant { Some(function) } else { None }
    }

    /// Raises an error for an operator that the index cannot order by.
    pub fn spelled(index: &Index, spelling: Spelling, is_origin_first: bool) -> Self {
        let exact = if is_origin_first { Exact::OriginFirst } else { Exact::Function };
        let (key_type, relation) = (index.columns.key_type, index.relation());
        match spelling {
            Spelling::Operator(operator) => {
                // SAFETY: the index is open, and this only looks in the catalogs.
                let (family, function) =
                    unsafe { (*(*relation).rd_opfamily, pg_sys::get_opcode(operator)) };
                let (number, right) = strategy::of(operator, family, true);
                Self::of_strategy(index, number, right, exact(function))
            }
            Spelling::Function(function) => {
                let plain = Self::new(key_type, Oid::INVALID, Metric::Sphere, exact(function.oid));
                Self { variant: Variant::Globe(function), has_edges: index.has_edges(), ..plain }
            }
        }
    }

    /// The bounds on distances from a value, or from NULL.
    ///
    /// # Safety
    /// `value` is of the origin's type.
    #[inline]
    pub unsafe fn origin(&self, value: Option<Datum>, dimensions: usize) -> Origin {
        let Some(value) = value else { return Origin::null() };
        // SAFETY: as the caller promises.
        unsafe {
            match (self.variant, self.key_type) {
                (Variant::Globe(function), _) => {
                    return function.origin(value, self.option, self.has_edges);
                }
                (Variant::BetweenBoxes, KeyType::Geometry(postgis)) => {
                    return postgis.box_origin(value, self.are_marked);
                }
                _ => {}
            }
            match self.key_type {
                KeyType::Geometry(postgis) | KeyType::Geography(postgis) => {
                    postgis.origin(value, self.has_edges)
                }
                KeyType::Cube => Cube::read(value).origin(self.metric, dimensions),
                // The error for a bad array is the function's to raise, if a row gets that far.
                KeyType::Array if !array::is_point(value, dimensions) => Origin::blind(),
                KeyType::Array => {
                    Origin::exact(self.metric, array::coordinates(value, Some(dimensions)))
                }
                key_type => match Planar::read(self.origin_type, value) {
                    Some(Planar::Point(point)) if key_type == KeyType::Point => {
                        Origin::exact(self.metric, &point)
                    }
                    Some(shape) => shape.origin().with_box_keys(key_type == KeyType::Box),
                    None => Origin::blind(),
                },
            }
        }
    }

    /// The bounds on distances between two entries, of keys in this reference system.
    pub fn tolerance(&self, srid: Option<i32>) -> Tolerance {
        match (self.key_type, srid) {
            (KeyType::Geography(postgis), Some(srid)) => {
                postgis.sphere_tolerance(srid).unwrap_or(Tolerance::absolute(f64::INFINITY))
            }
            (KeyType::Geometry(_), _) => Tolerance::absolute(GEOMETRY_SLACK),
            _ => Tolerance::absolute(FUZZ),
        }
    }

    /// # Safety
    /// `value` is of the origin's type, and outlives the result.
    pub unsafe fn operand(&self, value: Datum) -> Operand {
        // SAFETY: as the caller promises.
        let figure = || unsafe { Planar::read(self.origin_type, value) }?.figure();
        Operand(value, (self.exact == Exact::Figures).then(figure).flatten())
    }

    /// Runs `action` in a memory context that the next call resets.
    #[inline]
    pub fn in_scratch<T>(&self, action: impl FnOnce() -> T) -> T {
        let new = || Callee {
            function: match self.exact {
                Exact::Function(oid) | Exact::OriginFirst(oid) => Some(Function::new(oid)),
                Exact::Coordinates | Exact::Figures => None,
            },
            cast: self.globe().and_then(GlobeFunction::cast).map(Function::new),
            polygons: (self.key_type == KeyType::Polygon).then(PolygonDistance::new),
            border: BorderDistance::default(),
            scratch: Context::child(),
        };
        let scratch =
            self.callee.borrow_mut().get_or_insert_with(|| self.context.within(new)).scratch;
        scratch.afresh(action)
    }

    /// The function's value, or `None` for NULL.
    ///
    /// # Safety
    /// `key` is the entry's, and this runs [`DistanceFunction::in_scratch`].
    pub unsafe fn measure(&self, entry: &Entry, key: Datum, origin: &Operand) -> Option<f64> {
        let mut callee = self.callee.borrow_mut();
        let Callee { function, cast, polygons, .. } = callee.as_mut().expect("it is set up");
        // SAFETY: as the caller promises. The function takes a key and this origin.
        unsafe {
            if self.exact == Exact::Figures {
                let figure = Planar::of_key(self.key_type, key).figure()?;
                return Some(figure.distance(origin.1.as_ref()?, check_for_interrupts));
            }
            let function = function.as_mut().expect("points are measured from their entries");
            let quick =
                polygons.as_mut().and_then(|it| it.between(key, &Rect::of(entry, 2), origin.0));
            quick.or_else(|| {
                let key = cast.as_mut().map_or(Some(key), |cast| globe::cast_quietly(cast, key))?;
                let is_origin_first = matches!(self.exact, Exact::OriginFirst(_));
                let sides = if is_origin_first { [origin.0, key] } else { [key, origin.0] };
                let value = fmgr::as_float8(function.call_with(sides, self.option)?);
                Some(self.globe().map_or(value, |_| globe::as_distance(value)))
            })
        }
    }

    /// Close bounds on `<->` from a point to a PostGIS shape, without calling PostGIS. `key` is asked for
    /// only if they are to be had.
    ///
    /// # Safety
    /// `origin` is this function's, and `key` gives the entry's key.
    #[inline]
    pub unsafe fn estimate(
        &self,
        origin: &Origin,
        entry: &Entry,
        key: impl FnOnce() -> Option<Datum>,
    ) -> Option<[f64; 2]> {
        let error = match (self.variant, self.key_type) {
            (Variant::Plain, KeyType::Geometry(_)) => Rect::of(entry, 2).magnitude() * 1e-12,
            (Variant::Plain, KeyType::Geography(_)) => GEOGRAPHY_EDGE_SLACK_METRES,
            _ => return None,
        };
        let point = origin.point_outside(&entry.spot()).filter(|_| self.are_marked)?;
        let distance = self.in_scratch(|| {
            // SAFETY: as the caller promises.
            let shape = unsafe { stored(key()?) }?;
            self.callee.borrow_mut().as_mut()?.border.between(origin.metric(), point, shape)
        });
        Some(origin.around(distance?, error))
    }

    /// For a row that the query may not want: `None` if the function refuses it.
    ///
    /// # Safety
    /// As for [`DistanceFunction::measure`].
    pub unsafe fn try_measure(
        &self,
        entry: &Entry,
        key: Datum,
        origin: Datum,
    ) -> Option<Option<f64>> {
        // SAFETY: as the caller promises. With both sides expanded, the functions here only compute.
        unsafe {
            let expand = |side: Datum| pg_sys::pg_detoast_datum(side.cast_mut_ptr()).into();
            let (refusals, [key, origin]): (&[Code], _) = match self.key_type {
                KeyType::Geometry(_) | KeyType::Geography(_) if self.globe().is_some() => {
                    (globe::REFUSALS, [key, origin].map(expand))
                }
                KeyType::Geography(_) | KeyType::Cube => (&[], [key, origin]),
                KeyType::Geometry(_) => {
                    (&[Code::ERRCODE_INTERNAL_ERROR], [key, origin].map(expand))
                }
                KeyType::Array => (array::REFUSALS, [key, origin].map(expand)),
                _ => (ARITHMETIC, [key, origin]),
            };
            unless_refused(refusals, || self.measure(entry, key, &self.operand(origin)))
        }
    }
}
