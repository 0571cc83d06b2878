//! What a PostGIS predicate would say of a point and a shape, where rounding cannot matter.

use pgrx::pg_sys::Datum;

use super::limit::POSTGIS_TOLERANCES;
use crate::geometry::ewkb::Summary;
use crate::geometry::{Location, Metric, PreparedShape, is_off_the_globe};
use crate::postgres::keys::KeyType;
use crate::postgres::keys::postgis::{
    self, GEOGRAPHY_SLACK_METRES, SPHERE_OVER_SPHEROID, SpatialPredicate, WGS_84,
};

/// One of a predicate's two values.
pub struct Party {
    pub srid: i32,
    form: PartyForm,
}

enum PartyForm {
    Point([f64; 2]),
    /// With whether it is a polygon or a multipolygon.
    Unprepared(Datum, bool),
    Prepared(Box<PreparedShape>, bool),
    Other,
}

impl Party {
    /// # Safety
    /// `summary` is of `value`, a `geometry` that lasts until the party is prepared.
    #[inline]
    pub unsafe fn new(value: Datum, summary: &Summary) -> Self {
        let form = match summary.is_tight() && summary.trusted_bounds().is_some() {
            true if summary.is_point() => PartyForm::Point([0, 1].map(|at| summary.bounds.lo[at])),
            true => PartyForm::Unprepared(value, summary.is_polygonal()),
            false => PartyForm::Other,
        };
        Self { srid: summary.srid, form }
    }

    /// `None` unless the value is a plain point.
    ///
    /// # Safety
    /// `value` is a `geometry` or a `geography`.
    #[inline]
    pub unsafe fn point(value: Datum) -> Option<Self> {
        // SAFETY: as the caller promises.
        let stored = unsafe { postgis::stored(value) }?;
        let point = stored.plain_point().filter(|it| it[0].abs() + it[1].abs() < 1e37)?;
        Some(Self { srid: stored.srid, form: PartyForm::Point(point) })
    }

    #[inline]
    pub fn with_place(self) -> Option<(Self, [f64; 2])> {
        if let PartyForm::Point(place) = self.form { Some((self, place)) } else { None }
    }

    pub fn may_be_prepared(&self) -> bool {
        matches!(self.form, PartyForm::Unprepared(..))
    }

    /// It may expand the value in the current memory context, and then has no more need of it.
    #[inline]
    pub fn prepare(&mut self) {
        if let PartyForm::Unprepared(value, is_polygonal) = self.form {
            // SAFETY: as `new` was promised.
            let shape = unsafe { postgis::stored(value) }.and_then(PreparedShape::new);
            self.form = shape
                .map_or(PartyForm::Other, |it| PartyForm::Prepared(Box::new(it), is_polygonal));
        }
    }
}

#[derive(Clone, Copy)]
pub struct Judge {
    predicate: SpatialPredicate,
    radius: f64,
    is_geography: bool,
}

impl Judge {
    /// `None` if it could never give a verdict.
    pub fn new(predicate: SpatialPredicate, radius: f64, key_type: KeyType) -> Option<Self> {
        use SpatialPredicate::*;
        let is_geography = matches!(key_type, KeyType::Geography(_));
        let is_decided = match predicate {
            DWithin => POSTGIS_TOLERANCES.contains(&radius),
            Intersects | Contains | Covers | Within | CoveredBy => !is_geography,
            _ => false,
        };
        is_decided.then_some(Self { predicate, radius, is_geography })
    }

    /// `None` leaves it to PostGIS. It may prepare a party.
    #[inline]
    pub fn verdict(&self, left: &mut Party, right: &mut Party) -> Option<bool> {
        match (&left.form, &right.form) {
            _ if left.srid != right.srid => None,
            (PartyForm::Point(a), PartyForm::Point(b)) => self.on_points(*a, *b, left.srid),
            _ if self.is_geography => None,
            (PartyForm::Point(point), _) => self.on_shape(*point, 0, right),
            (_, PartyForm::Point(point)) => self.on_shape(*point, 1, left),
            _ => None,
        }
    }

    #[inline]
    fn on_points(&self, a: [f64; 2], b: [f64; 2], srid: i32) -> Option<bool> {
        let (distance, ratio, slack) = match self.is_geography {
            _ if self.predicate != SpatialPredicate::DWithin => return None,
            false => (postgis::point_distance(a, b), 1.0 + 1e-12, 1e-150),
            true if srid != WGS_84 || is_off_the_globe(a) || is_off_the_globe(b) => return None,
            true => {
                let distance = Metric::Sphere.distance(2, &a[..], &b[..]);
                (distance, SPHERE_OVER_SPHEROID, GEOGRAPHY_SLACK_METRES)
            }
        };
        let is_within = distance * ratio + slack < self.radius;
        (is_within || distance > self.radius * ratio + slack).then_some(is_within)
    }

    #[inline]
    fn on_shape(&self, point: [f64; 2], side: usize, shape: &mut Party) -> Option<bool> {
        if self.predicate.inner_side().is_some_and(|inner| inner != side) {
            return None;
        }
        shape.prepare();
        match &shape.form {
            PartyForm::Prepared(shape, _) if self.predicate == SpatialPredicate::DWithin => {
                shape.is_within(point, self.radius)
            }
            PartyForm::Prepared(shape, true) => Some(shape.locate(point)? == Location::Inside),
            _ => None,
        }
    }
}
