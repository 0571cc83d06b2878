//! What can be said about the distance from one origin, given only an entry's bounds.

use std::rc::Rc;

use super::bounds::greatest_for_points;
use super::metric::GLOBE_LIMITS;
use super::rect::ANYWHERE;
use super::{
    Columns, Distance, Extent, KeyClass, Lanes, Mask, Metric, Outline, Rect, is_off_the_globe,
    kernels, lanes_of,
};

/// How an operator's value can differ from the metric's distance between the two shapes: it lies
/// between `distance * low - slack` and `distance * high + slack`.
#[derive(Clone, Copy, Debug)]
pub struct Tolerance {
    pub low: f64,
    pub high: f64,
    pub slack: f64,
}

impl Tolerance {
    /// For an operator that is off by at most `slack`, and by rounding.
    pub fn absolute(slack: f64) -> Self {
        Self { low: 1.0 - 1e-12, high: 1.0 + 1e-12, slack }
    }

    #[inline(always)]
    pub fn least(self, distance: f64) -> f64 {
        let least = distance * self.low - self.slack;
        if least > 0.0 { least } else { 0.0 }
    }

    #[inline(always)]
    pub fn greatest(self, distance: f64) -> f64 {
        distance * self.high + self.slack
    }
}

#[derive(Clone, Debug)]
enum Knowledge {
    /// Point to point: the metric is the operator.
    Exact,
    /// Point to point from an origin that is not finite: every finite key is at this distance.
    Constant(Distance),
    Bounded(Tolerance, Option<Rc<Outline>>),
    /// Only the operator can tell.
    Nothing,
    /// The operator gives NULL.
    Null,
    /// The operator raises an error.
    Refused,
}

/// What distances are measured from. It gives MINDIST and MAXDIST for any entry.
#[derive(Clone, Debug)]
pub struct Origin {
    metric: Metric,
    rect: Rect,
    knowledge: Knowledge,
    /// The origin's spatial reference system. Keys hold theirs on the axis after their dimensions.
    srid: Option<f64>,
    /// Whether keys are boxes, which alone are stored without room for the operator's rounding.
    has_box_keys: bool,
}

impl Origin {
    /// From a point to keys that are points.
    #[inline]
    pub fn exact(metric: Metric, origin: &[f64]) -> Self {
        let knowledge = if KeyClass::of(origin) != KeyClass::Finite {
            let zero = [0.0; super::MAX_DIMENSIONS];
            Knowledge::Constant(Distance::new(metric.distance(origin.len(), origin, &zero[..])))
        } else if metric == Metric::Sphere && is_off_the_globe([origin[0], origin[1]]) {
            Knowledge::Refused
        } else {
            Knowledge::Exact
        };
        Self { metric, rect: Rect::point(origin), knowledge, srid: None, has_box_keys: false }
    }

    /// From a shape within the finite rectangle `rect`, for an operator that only the caller can run.
    pub fn bounded(
        metric: Metric,
        rect: Rect,
        tolerance: Tolerance,
        outline: Option<Outline>,
    ) -> Self {
        let knowledge = Knowledge::Bounded(tolerance, outline.map(Rc::new));
        Self { metric, rect, knowledge, srid: None, has_box_keys: false }
    }

    /// From an origin that gives no bounds, so that every key has to be measured.
    pub fn blind() -> Self {
        Self::without_bounds(Knowledge::Nothing)
    }

    /// From an origin whose distance from everything is NULL.
    pub fn null() -> Self {
        Self::without_bounds(Knowledge::Null)
    }

    fn without_bounds(knowledge: Knowledge) -> Self {
        Self {
            metric: Metric::Euclidean,
            rect: Rect::empty(2),
            knowledge,
            srid: None,
            has_box_keys: false,
        }
    }

    pub fn with_srid(self, srid: i32) -> Self {
        Self { srid: Some(srid.into()), ..self }
    }

    pub fn with_box_keys(self, has_box_keys: bool) -> Self {
        Self { has_box_keys, ..self }
    }

    pub fn has_srid(&self) -> bool {
        self.srid.is_some()
    }

    pub fn metric(&self) -> Metric {
        self.metric
    }

    pub fn rect(&self) -> &Rect {
        &self.rect
    }

    /// Whether the bounds of keys in this class say anything about their distance.
    #[inline]
    pub fn has_bounds(&self, class: KeyClass) -> bool {
        class == KeyClass::Finite
            && matches!(self.knowledge, Knowledge::Exact | Knowledge::Bounded(..))
    }

    /// Values between which the distance of any key in `class` lies, NULL among them if it can be.
    #[inline]
    pub fn extremes(&self, class: KeyClass) -> [Distance; 3] {
        use Distance as D;
        match (class, &self.knowledge) {
            (KeyClass::Null | KeyClass::Empty, _) | (_, Knowledge::Null) => [D::NULL; 3],
            (KeyClass::Finite, Knowledge::Constant(distance)) => [*distance; 3],
            (KeyClass::NonFinite, Knowledge::Exact | Knowledge::Constant(_)) => {
                [D::INFINITY, D::NAN, D::NAN]
            }
            _ => [D::ZERO, D::NAN, D::NULL],
        }
    }

    /// The operator's value for a key, if its coordinates suffice.
    #[inline]
    pub fn distance(&self, class: KeyClass, key: &impl Extent) -> Option<Distance> {
        match (class, &self.knowledge) {
            (KeyClass::Null | KeyClass::Empty, _) | (_, Knowledge::Null) => Some(Distance::NULL),
            (_, Knowledge::Exact | Knowledge::Constant(_)) => {
                Some(Distance::new(self.metric.distance(self.rect.axes, key, &self.rect)))
            }
            _ => None,
        }
    }

    /// A lower bound for each entry. Like the other bounds, it needs [`Origin::has_bounds`].
    #[inline]
    pub fn least(&self, columns: &Columns, out: &mut Lanes) {
        kernels::least(self.metric, &self.rect, columns, out);
        if let Knowledge::Bounded(tolerance, _) = self.knowledge {
            out.iter_mut().for_each(|distance| *distance = tolerance.least(*distance));
        }
        for (lane, least) in
            out.iter_mut().enumerate().take(columns.len * usize::from(self.has_box_keys))
        {
            *least = (*least - box_rounding(&columns.spot(lane))).max(0.0);
        }
    }

    #[inline]
    pub fn greatest(&self, columns: &Columns, out: &mut Lanes) {
        kernels::greatest(self.metric, &self.rect, columns, out);
        if let Knowledge::Bounded(tolerance, _) = self.knowledge {
            out.iter_mut().for_each(|distance| *distance = tolerance.greatest(*distance));
        }
    }

    /// The tightest lower bound on offer for one entry. It costs more than [`Origin::least`].
    pub fn least_for(&self, entry: &impl Extent) -> f64 {
        let least = self.metric.least(self.rect.axes, &self.rect, entry);
        let least = if self.has_box_keys { least - box_rounding(entry) } else { least };
        match &self.knowledge {
            Knowledge::Bounded(tolerance, None) => tolerance.least(least),
            Knowledge::Bounded(tolerance, Some(outline)) => {
                tolerance.least(least.max(outline.range(entry, false)[0]))
            }
            _ => least,
        }
    }

    pub fn greatest_for(&self, entry: &impl Extent) -> f64 {
        let greatest = self.metric.greatest(self.rect.axes, &self.rect, entry);
        match &self.knowledge {
            Knowledge::Bounded(tolerance, None) => tolerance.greatest(greatest),
            Knowledge::Bounded(tolerance, Some(outline)) => {
                tolerance.greatest(greatest.min(outline.range(entry, true)[1]))
            }
            _ => greatest,
        }
    }

    /// An upper bound that follows from `least`, the lower one, when both ends are points. It costs
    /// far less than [`Origin::greatest_for`] or the distance itself.
    #[inline]
    pub fn greatest_given(&self, entry: &impl Extent, least: f64) -> Option<f64> {
        match &self.knowledge {
            Knowledge::Exact => greatest_for_points(self.metric, least),
            Knowledge::Bounded(tolerance, _)
                if entry.is_point(self.rect.axes) && self.rect.is_point(self.rect.axes) =>
            {
                let least = (least + tolerance.slack) / tolerance.low;
                greatest_for_points(self.metric, least).map(|greatest| tolerance.greatest(greatest))
            }
            _ => None,
        }
    }

    /// The entries that hold a PostGIS key without trusted bounds, whose distance may be NULL.
    #[inline]
    pub fn may_be_null(&self, columns: &Columns) -> Mask {
        self.srid.map_or(0, |_| kernels::reaching(columns, 0, ANYWHERE, f64::INFINITY))
    }

    /// [`Origin::may_be_null`] for one entry.
    #[inline]
    pub fn may_be_null_for(&self, entry: &impl Extent) -> bool {
        self.srid.is_some() && entry.hi(0) >= ANYWHERE
    }

    /// Whether [`Origin::least_for`] can better [`Origin::least`], or with `is_far` the same for `greatest`.
    #[inline]
    pub fn has_outline(&self, is_far: bool) -> bool {
        matches!(&self.knowledge, Knowledge::Bounded(_, Some(outline)) if is_far || outline.is_less_than_its_rectangle())
    }

    /// Whether it says anything about the distance of finite keys.
    pub fn is_informative(&self) -> bool {
        !matches!(self.knowledge, Knowledge::Nothing | Knowledge::Refused)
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
        let leaving = |axis: usize, min: f64, max: f64| {
            kernels::reaching(columns, axis, max.next_up(), f64::INFINITY)
                | kernels::reaching(columns, axis, f64::NEG_INFINITY, min.next_down())
        };
        match (&self.knowledge, self.srid) {
            (Knowledge::Refused, _) => columns.all(),
            (_, Some(srid)) => leaving(self.rect.axes, srid, srid),
            _ => {
                let [longitude, latitude] = GLOBE_LIMITS;
                leaving(0, -longitude, longitude) | leaving(1, -latitude, latitude)
            }
        }
    }

    /// The entries that may hold a key whose distance is from `min` to `max`, or that is suspect.
    pub fn within(&self, class: KeyClass, columns: &Columns, min: Distance, max: Distance) -> Mask {
        let suspects = self.suspects(class, columns);
        if !self.has_bounds(class) {
            return if self.may_be_within(class, min, max) { columns.all() } else { suspects };
        }
        let number = |distance: Distance| distance.min(Distance::INFINITY).value().unwrap_or(0.0);
        let (min, max) = (number(min), number(max));
        let mut bounds = [0.0; super::LANES];
        let mut mask = columns.all();
        if max < f64::INFINITY {
            self.least(columns, &mut bounds);
            mask &= kernels::between(&bounds, 0.0, max);
            if self.has_outline(false) {
                let far = lanes_of(mask).filter(|lane| self.least_for(&columns.spot(*lane)) > max);
                mask = far.fold(mask, |mask, lane| mask & !(1 << lane));
            }
        }
        if min > 0.0 && mask != 0 {
            self.greatest(columns, &mut bounds);
            mask &= kernels::between(&bounds, min, f64::INFINITY);
            if self.has_outline(true) {
                let near =
                    lanes_of(mask).filter(|lane| self.greatest_for(&columns.spot(*lane)) < min);
                mask = near.fold(mask, |mask, lane| mask & !(1 << lane));
            }
        }
        mask | suspects
    }

    /// Whether a key in `class` can have a distance from `min` to `max`.
    pub fn may_be_within(&self, class: KeyClass, min: Distance, max: Distance) -> bool {
        let [least, greatest, _] = self.extremes(class);
        least <= max && greatest >= min
    }
}

/// How far short PostgreSQL's distance from a point to a box within `bounds` can fall: beside a long
/// edge, a point past its end is lost in rounding and taken to be on it.
#[inline]
pub fn box_rounding(bounds: &impl Extent) -> f64 {
    (bounds.side(0) + bounds.side(1)) * 1e-15
}
