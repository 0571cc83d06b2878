//! Keys that bounds say nothing about, or for which the operator raises an error.

use super::{Knowledge, Origin};
use crate::geometry::metric::GLOBE_LIMITS;
use crate::geometry::{ANYWHERE, Columns, Degrees, Extent, KeyClass, Mask, Metric, kernels};

impl Origin {
    /// Whether a PostGIS key has trusted bounds, in the reference system of an origin that has them too.
    #[inline]
    pub fn is_ordinary(&self, class: KeyClass, key: &impl Extent) -> bool {
        self.has_bounds(class)
            && self.srid.is_some_and(|srid| key.lo(self.rect.axes) == srid)
            && !(key.is_loose() || self.may_be_odd_for(key))
    }

    /// The entries that hold a key without trusted bounds, whose distance may be NULL or NaN.
    #[inline]
    pub fn may_be_odd(&self, columns: &Columns) -> Mask {
        if self.degrees.is_some() {
            let odd = (0..columns.len).filter(|lane| self.may_be_odd_for(&columns.spot(*lane)));
            return odd.fold(0, |mask, lane| mask | 1 << lane);
        }
        self.srid.map_or(0, |_| kernels::reaching(columns, 0, ANYWHERE, f64::INFINITY))
    }

    /// [`Origin::may_be_odd`] for one entry.
    #[inline]
    pub fn may_be_odd_for(&self, entry: &impl Extent) -> bool {
        match self.degrees {
            None => self.srid.is_some() && entry.hi(0) >= ANYWHERE,
            Some(_) => Degrees::is_out_of_range(entry),
        }
    }

    /// Whether [`Origin::suspects`] can find any in this class.
    #[inline]
    pub fn may_suspect(&self, class: KeyClass) -> bool {
        match class {
            KeyClass::Finite => self.srid.is_some() || self.checks_the_globe(),
            KeyClass::NonFinite | KeyClass::Empty => self.srid.is_some(),
            KeyClass::Null => false,
        }
    }

    #[inline]
    fn checks_the_globe(&self) -> bool {
        self.metric == Metric::Sphere
            && matches!(self.knowledge, Knowledge::Exact | Knowledge::Refused)
    }

    /// The entries that hold, or may hold, a key for which the operator raises an error. A sequential
    /// scan would meet that error if it could see the row, so searches return these rows first.
    #[inline]
    pub fn suspects(&self, class: KeyClass, columns: &Columns) -> Mask {
        if !self.may_suspect(class) {
            return 0;
        }
        let leaving = |axis, min, max| kernels::leaving(columns, axis, min, max);
        match (&self.knowledge, self.srid) {
            (Knowledge::Refused, _) => columns.all(),
            (_, Some(srid)) if self.takes_unknown_srid => {
                leaving(self.rect.axes, srid, srid) & leaving(self.rect.axes, 0.0, 0.0)
            }
            (_, Some(srid)) => leaving(self.rect.axes, srid, srid),
            _ => {
                let [longitude, latitude] = GLOBE_LIMITS;
                leaving(0, -longitude, longitude) | leaving(1, -latitude, latitude)
            }
        }
    }
}
