//! How keys are measured: from an [`Origin`], or by a [`Meter`] against another table's.

use std::cell::RefCell;
use std::rc::Rc;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Oid};

use super::arguments::{METRICS, invalid};
use super::relation::KeyColumn;
use super::source::Source;
use super::value::Value;
use crate::geometry::{Distance, Extent, Figure, KeyClass, Metric, Ruler, Tolerance};
use crate::postgres::compat;
use crate::postgres::error::{OrRaise, raise};
use crate::postgres::fmgr::{self, Function};
use crate::postgres::keys::planar::Planar;
use crate::postgres::keys::postgis::GEOMETRY_SLACK;
use crate::postgres::keys::{FUZZ, KeyType};
use crate::postgres::memory::Context;
use crate::postgres::operators::check_on_the_globe;
use crate::search::{Filter, Gauge, Range, Ring, Shapes};
use crate::tree::{Entry, RowId};

/// What gives the distance from a key to a value of some type.
enum Formula {
    /// Both are points, so their entries suffice.
    Coordinates,
    /// The types' own `<->`.
    Operator(RefCell<Function>),
    /// Both are shapes, for which PostgreSQL's `<->` is missing or measures something else.
    Figures,
}

/// A value to measure from.
struct Operand {
    value: Value,
    figure: Option<Figure>,
}

impl Formula {
    /// Raises an error if the types cannot be measured against each other, or not by that metric.
    fn choose(key: &KeyColumn, other: Oid, metric: Option<Metric>) -> (Self, Metric) {
        use Metric::{Euclidean, Manhattan, Sphere};
        let operator = |oid| Self::Operator(RefCell::new(Function::of_operator(oid)));
        let is_shape = |oid| PLANAR_SHAPES.contains(&oid);
        let (formula, metrics): (_, &[Metric]) = match (key.key_type, other == key.type_oid) {
            (KeyType::Point, true) => (Self::Coordinates, &Metric::ALL),
            (KeyType::Array, true) => (Self::Coordinates, &[Euclidean, Manhattan]),
            (KeyType::Geometry(postgis), true) => {
                (operator(postgis.distance_operator()), &[Euclidean])
            }
            (KeyType::Geography(postgis), true) => {
                (operator(postgis.distance_operator()), &[Sphere])
            }
            _ if is_shape(key.type_oid) && is_shape(other) => (Self::Figures, &[Euclidean]),
            (key_type, _)
                if key_type == KeyType::Point && (is_shape(other) || other == pg_sys::LINEOID)
                    || is_shape(key.type_oid) && other == pg_sys::POINTOID =>
            {
                (operator(fmgr::built_in_operator(c"<->", key.type_oid, other)), &[Euclidean])
            }
            _ => raise(
                Code::ERRCODE_DATATYPE_MISMATCH,
                format!("cannot measure {}", between(key.type_oid, other)),
                "Both must be PostgreSQL's geometric types, or both of the same type.",
            ),
        };
        let metric = metric.unwrap_or(metrics[0]);
        if !metrics.contains(&metric) {
            let names = |wanted: &[Metric]| {
                let named = METRICS.iter().filter(|(_, metric)| wanted.contains(metric));
                Vec::from_iter(named.map(|(name, _)| *name)).join(", ")
            };
            let types = between(key.type_oid, other);
            invalid(
                format!("metric \"{}\" does not measure {types}", names(&[metric])),
                format!("The choices are: {}.", names(metrics)),
            );
        }
        (formula, metric)
    }

    fn prepare(&self, value: Value) -> Operand {
        Operand { value, figure: matches!(self, Self::Figures).then(|| value.figure()).flatten() }
    }

    fn distance(&self, key: Value, from: &Operand) -> Option<f64> {
        match self {
            Self::Coordinates => unreachable!("points are measured from their entries"),
            Self::Operator(function) => {
                // SAFETY: the operator was chosen for these two types.
                unsafe { function.borrow_mut().call(key.datum, from.value.datum) }
                    .map(fmgr::as_float8)
            }
            Self::Figures => {
                Some(key.figure()?.distance(from.figure.as_ref()?, compat::check_for_interrupts))
            }
        }
    }
}

const PLANAR_SHAPES: [Oid; 5] =
    [pg_sys::BOXOID, pg_sys::CIRCLEOID, pg_sys::POLYGONOID, pg_sys::LSEGOID, pg_sys::PATHOID];

fn between(a: Oid, b: Oid) -> String {
    format!("between {} and {}", fmgr::type_name(a), fmgr::type_name(b))
}

/// A point or shape from which one source's keys are measured.
pub struct Origin {
    pub ruler: Ruler,
    formula: Formula,
    operand: Operand,
    scratch: Context,
}

impl Origin {
    /// `None` for an empty value. Raises an error for one that does not suit, calling it `name`.
    /// The value and the current memory context must outlive the result.
    pub fn new(value: Value, name: &str, source: &Source, metric: Option<Metric>) -> Option<Self> {
        let key = &source.relation.key;
        let value = value.for_key(key);
        let (formula, metric) = Formula::choose(key, value.type_oid, metric);
        // SAFETY: `choose` has checked that the value is planar or of the key's type.
        let (class, dimensions) = unsafe {
            match (value.planar(), key.key_type) {
                (Some(Planar::Line(coefficients)), _) => (KeyClass::of(&coefficients), 2),
                (Some(planar), _) => (planar.bounds().class(), 2),
                (_, KeyType::Geometry(postgis) | KeyType::Geography(postgis)) => {
                    (postgis.summary(value.datum).class, 2)
                }
                _ => {
                    let point =
                        crate::postgres::keys::array::coordinates(value.datum, source.dimensions);
                    super::loaded::check_dimensions(point.len());
                    (KeyClass::of(point), point.len())
                }
            }
        };
        match class {
            KeyClass::Finite => {}
            KeyClass::NonFinite => invalid(
                format!("{name} must be finite"),
                "None of its coordinates may be NaN or infinite.",
            ),
            KeyClass::Empty | KeyClass::Null => return None,
        }
        if let (Metric::Sphere, Some(Planar::Point(point))) = (metric, value.planar()) {
            check_on_the_globe(point);
        }
        // SAFETY: as above.
        let ruler =
            unsafe { key.key_type.ruler(metric, dimensions, value.type_oid, Some(value.datum)) };
        Some(Self { ruler, operand: formula.prepare(value), formula, scratch: Context::child() })
    }

    /// Raises the operator's error if it has one for any visible row, as a sequential scan would.
    pub fn check_rows(&self, source: &Source) {
        let key_type = source.relation.key.key_type;
        if let KeyType::Geometry(postgis) | KeyType::Geography(postgis) = key_type {
            // SAFETY: the origin is of the key's type.
            let srid = unsafe { postgis.summary(self.operand.value.datum) }.srid;
            for_each_in_another_srid(source, srid, |entry| _ = self.distance(source, entry));
        } else if self.ruler.metric() == Metric::Sphere {
            check_the_globe(source);
        }
    }

    /// Whether [`Origin::distance`] needs only the entry, and so can be asked about any.
    pub fn is_exact(&self) -> bool {
        matches!(self.formula, Formula::Coordinates)
    }

    /// The distance to a visible row, if it has one.
    #[inline]
    pub fn distance(&self, source: &Source, entry: &Entry) -> Option<f64> {
        if self.is_exact() {
            return self.ruler.distance(KeyClass::Finite, &entry.spot())?.value();
        }
        self.scratch.afresh(|| self.formula.distance(source.key(entry), &self.operand))
    }

    /// The distance to a visible row from another value of the origin's type.
    pub fn distance_from(&self, other: Value, source: &Source, entry: &Entry) -> Option<f64> {
        self.scratch
            .afresh(|| self.formula.distance(source.key(entry), &self.formula.prepare(other)))
    }
}

type Between = Box<dyn Fn(&Entry, &Entry) -> Option<f64>>;

/// Measures the keys of one source against those of another, or of itself.
pub struct Meter {
    metric: Metric,
    dimensions: usize,
    shapes: Option<(Tolerance, Between)>,
}

impl Meter {
    /// Raises an error if the keys do not suit each other or the metric, or if the operator has one
    /// for any visible row. The current memory context must outlive the result.
    pub fn new(first: &Rc<Source>, second: &Rc<Source>, metric: Option<Metric>) -> Self {
        let key = second.relation.key;
        let (formula, metric) = Formula::choose(&key, first.relation.key.type_oid, metric);
        if let (Some(a), Some(b)) = (first.dimensions, second.dimensions)
            && a != b
        {
            invalid(
                format!("cannot measure between points of {a} and {b} dimensions"),
                "The arrays of both tables must have the same length.",
            );
        }
        let dimensions = first.dimensions.or(second.dimensions).unwrap_or(1);
        if matches!(formula, Formula::Coordinates) {
            if metric == Metric::Sphere {
                check_the_globe(first);
                check_the_globe(second);
            }
            return Self { metric, dimensions, shapes: None };
        }
        let between = between_rows(formula, first.clone(), second.clone());
        let srid =
            key.key_type.is_postgis().then(|| common_srid(first, second, &between)).flatten();
        let tolerance = match (key.key_type, srid) {
            (KeyType::Geography(postgis), Some(srid)) => {
                postgis.sphere_tolerance(srid).unwrap_or(Tolerance::absolute(f64::INFINITY))
            }
            (KeyType::Geometry(_), _) => Tolerance::absolute(GEOMETRY_SLACK),
            _ => Tolerance::absolute(FUZZ),
        };
        Self { metric, dimensions, shapes: Some((tolerance, between)) }
    }

    #[inline]
    pub fn gauge(&self) -> Gauge<'_> {
        let shapes = self.shapes.as_ref();
        let shapes = shapes.map(|(tolerance, between)| Shapes { tolerance: *tolerance, between });
        Gauge { metric: self.metric, dimensions: self.dimensions, shapes }
    }
}

/// Keeps the key of the first source's row, which is usually measured against several.
fn between_rows(formula: Formula, first: Rc<Source>, second: Rc<Source>) -> Between {
    let (for_first, scratch) = (Context::child(), Context::child());
    let last: RefCell<Option<(RowId, Operand)>> = RefCell::new(None);
    Box::new(move |a, b| {
        let mut last = last.borrow_mut();
        last.take_if(|(row, _)| *row != a.row());
        let (_, operand) = last.get_or_insert_with(|| {
            (a.row(), for_first.afresh(|| formula.prepare(first.key(a).copied())))
        });
        scratch.afresh(|| formula.distance(second.key(b), operand))
    })
}

/// The visible rows that pass a filter.
fn visible_rows(source: &Source, filter: Filter) -> impl Iterator<Item = Entry> {
    let mut range = Range::default();
    range.start(&source.forest, &filter);
    std::iter::from_fn(move || range.next(&source.forest, &filter).or_raise())
        .filter(|entry| source.is_visible(entry.row()))
}

/// A ring that holds nothing still passes the rows for which the ruler's operator raises an error.
fn suspects(source: &Source, ruler: Ruler) -> impl Iterator<Item = Entry> {
    let mut filter = Filter::finite();
    filter.rings.push(Ring { ruler, min: Distance::INFINITY, max: Distance::ZERO });
    visible_rows(source, filter)
}

fn check_the_globe(source: &Source) {
    suspects(source, Ruler::exact(Metric::Sphere, &[0.0; 2]))
        .for_each(|entry| check_on_the_globe([entry.lo(0), entry.lo(1)]));
}

fn for_each_in_another_srid(source: &Source, srid: i32, visit: impl Fn(&Entry)) {
    suspects(source, Ruler::exact(Metric::Euclidean, &[0.0; 2]).with_srid(srid))
        .for_each(|entry| visit(&entry));
}

/// Lets PostGIS raise its own error if two rows to be measured differ. `None` if a side has no rows.
fn common_srid(first: &Source, second: &Source, between: &Between) -> Option<i32> {
    let a = visible_rows(first, Filter::finite()).next()?;
    let b = visible_rows(second, Filter::finite()).next()?;
    let srid = a.lo(2) as i32;
    for_each_in_another_srid(second, srid, |other| _ = between(&a, other));
    for_each_in_another_srid(first, srid, |other| _ = between(other, &b));
    Some(srid)
}
