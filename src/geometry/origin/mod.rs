//! What can be said about the distance from one origin, given only an entry's bounds.

mod odd_keys;
mod quirks;

use std::rc::Rc;

pub(super) use self::quirks::OPPOSITE_METRES;
pub use self::quirks::Quirk;
use self::quirks::antipodes_of;
use super::bounds::greatest_for_points;
use super::{
    Columns, Cuboid, Degrees, Distance, Extent, KeyClass, Lanes, Mask, Metric, Outline, Rect,
    Tolerance, is_off_the_globe, kernels, lanes_of,
};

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
    /// Set if keys are stored as planar ones, and measured on the globe.
    degrees: Option<Degrees>,
    /// Whether a key without a reference system is taken to have the origin's.
    takes_unknown_srid: bool,
    /// The least distance of an empty value, if that may be other than NULL.
    least_for_empty: Option<Distance>,
    /// Whether the distance is the one between the two rectangles, for a key whose bounds are not loose.
    is_between_boxes: bool,
    /// Whether keys may be lines or polygons on the globe.
    keys_have_edges: bool,
    /// Whether a distance of NaN is within every radius.
    keeps_nan: bool,
    /// The far side of the globe, if it or a key may be a polygon. PostGIS can take a point that is
    /// exactly opposite one of a polygon's edges to be inside it.
    antipodes: Option<Rc<Rect>>,
    /// Its box in space, if it is a shape on the globe. PostGIS can take an edge without length to
    /// touch any shape whose box meets its own.
    cuboid: Option<Rc<Cuboid>>,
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
        Self::new(metric, Rect::point(origin), knowledge)
    }

    /// From a shape within the finite rectangle `rect`, for an operator that only the caller can run.
    pub fn bounded(
        metric: Metric,
        rect: Rect,
        tolerance: Tolerance,
        outline: Option<Outline>,
    ) -> Self {
        let is_area = outline.as_ref().is_some_and(Outline::is_an_area_on_the_globe);
        let antipodes = is_area.then(|| antipodes_of(&rect));
        Self {
            antipodes,
            ..Self::new(metric, rect, Knowledge::Bounded(tolerance, outline.map(Rc::new)))
        }
    }

    /// From an origin that gives no bounds, so that every key has to be measured.
    pub fn blind() -> Self {
        Self::new(Metric::Euclidean, Rect::empty(2), Knowledge::Nothing)
    }

    /// From an origin whose distance from everything is NULL.
    pub fn null() -> Self {
        Self::new(Metric::Euclidean, Rect::empty(2), Knowledge::Null)
    }

    #[inline]
    fn new(metric: Metric, rect: Rect, knowledge: Knowledge) -> Self {
        Self {
            metric,
            rect,
            knowledge,
            srid: None,
            has_box_keys: false,
            degrees: None,
            takes_unknown_srid: false,
            least_for_empty: None,
            is_between_boxes: false,
            keys_have_edges: false,
            keeps_nan: false,
            antipodes: None,
            cuboid: None,
        }
    }

    pub fn with_keys_in(self, degrees: Degrees) -> Self {
        Self { degrees: Some(degrees), ..self }.with_edged_keys(degrees.has_edges)
    }

    pub fn between_boxes(self, is_between_boxes: bool) -> Self {
        Self { is_between_boxes, ..self }
    }

    /// For an operator that gives this reference system to keys that have none.
    pub fn with_default_srid(self, srid: i32) -> Self {
        Self { takes_unknown_srid: self.srid == Some(srid.into()), ..self }
    }

    /// For a function that puts empty values at least this far away.
    pub fn measuring_empty_values(self, least: Distance) -> Self {
        let knowledge = if self.is_null() { Knowledge::Nothing } else { self.knowledge };
        Self { least_for_empty: Some(least), knowledge, ..self }
    }

    /// Takes the origin to fill its rectangle.
    pub fn without_outline(self) -> Self {
        match self.knowledge {
            Knowledge::Bounded(tolerance, _) => {
                Self { knowledge: Knowledge::Bounded(tolerance, None), ..self }
            }
            _ => self,
        }
    }

    pub fn keeping_nan(self, keeps_nan: bool) -> Self {
        Self { keeps_nan, ..self }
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
            (KeyClass::Empty, _) if self.least_for_empty.is_some() => {
                [self.least_for_empty.unwrap_or(D::ZERO), D::NAN, D::NULL]
            }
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
            (KeyClass::Empty, _) if self.least_for_empty.is_some() => None,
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
        let least_from = |rect: &Rect, cuboid: Option<&Cuboid>, out: &mut Lanes| {
            let kernel = |columns: &Columns, out: &mut Lanes| {
                kernels::least(self.metric, rect, columns, out);
                let meeting = cuboid.map_or(0, |cuboid| kernels::meeting(columns, cuboid));
                lanes_of(meeting).for_each(|lane| out[lane] = 0.0);
            };
            match self.degrees {
                None => kernel(columns, out),
                Some(degrees) => degrees.apply(columns, out, 0.0, kernel),
            }
        };
        least_from(&self.rect, self.touchable(), out);
        if let Some(antipodes) = &self.antipodes {
            let mut apart = [f64::INFINITY; super::LANES];
            least_from(antipodes, None, &mut apart);
            lanes_of(kernels::between(&apart, 0.0, OPPOSITE_METRES))
                .for_each(|lane| out[lane] = 0.0);
        }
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
        let kernel = |columns: &Columns, out: &mut Lanes| {
            kernels::greatest(self.metric, &self.rect, columns, out)
        };
        match self.degrees {
            None => kernel(columns, out),
            Some(degrees) => degrees.apply(columns, out, f64::INFINITY, kernel),
        }
        if let Knowledge::Bounded(tolerance, _) = self.knowledge {
            out.iter_mut().for_each(|distance| *distance = tolerance.greatest(*distance));
        }
    }

    /// The tightest lower bound on offer for one entry. It costs more than [`Origin::least`].
    pub fn least_for(&self, entry: &impl Extent) -> f64 {
        match self.degrees {
            None => self.least_within(entry),
            Some(degrees) => degrees.place(entry).map_or(0.0, |place| self.least_within(&place)),
        }
    }

    fn least_within(&self, entry: &impl Extent) -> f64 {
        if self.quirk(entry).is_some() { 0.0 } else { self.truly_least(entry) }
    }

    fn truly_least(&self, entry: &impl Extent) -> f64 {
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
        match self.degrees {
            None => self.greatest_within(entry),
            Some(degrees) => {
                degrees.place(entry).map_or(f64::INFINITY, |place| self.greatest_within(&place))
            }
        }
    }

    fn greatest_within(&self, entry: &impl Extent) -> f64 {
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
            Knowledge::Bounded(tolerance, _) if self.is_between_boxes && !entry.is_loose() => {
                let least = (least + tolerance.slack) / tolerance.low;
                Some(tolerance.greatest(least + box_rounding(entry) * 1e3))
            }
            Knowledge::Bounded(tolerance, _)
                if entry.is_point(self.rect.axes)
                    && !self.may_be_odd_for(entry)
                    && (least > 0.0 || self.antipodes.is_none())
                    && self.rect.is_point(self.rect.axes) =>
            {
                let least = (least + tolerance.slack) / tolerance.low;
                greatest_for_points(self.metric, least).map(|greatest| tolerance.greatest(greatest))
            }
            _ => None,
        }
    }

    /// The origin, if it is a point outside the bounds of a shape that are not loose. The distance is then
    /// that to the shape's edges.
    #[inline]
    pub fn point_outside(&self, entry: &impl Extent) -> Option<[f64; 2]> {
        let is_plain = self.degrees.is_none() && self.antipodes.is_none() && !self.is_between_boxes;
        (is_plain
            && self.rect.is_point(2)
            && !(entry.is_point(2) || entry.is_loose())
            && self.least_for(entry) > 0.0)
            .then(|| [self.rect.lo[0], self.rect.lo[1]])
    }

    /// The least and the greatest that the operator can give where the metric is within `error` of
    /// `distance`.
    pub fn around(&self, distance: f64, error: f64) -> [f64; 2] {
        match self.knowledge {
            Knowledge::Bounded(tolerance, _) => {
                [tolerance.least(distance - error), tolerance.greatest(distance + error)]
            }
            _ => [0.0, f64::INFINITY],
        }
    }

    pub fn is_null(&self) -> bool {
        matches!(self.knowledge, Knowledge::Null)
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
        least <= max && greatest >= min || self.keeps_nan && greatest == Distance::NAN
    }
}

/// How far short PostgreSQL's distance from a point to a box within `bounds` can fall: beside a long
/// edge, a point past its end is lost in rounding and taken to be on it.
#[inline]
pub fn box_rounding(bounds: &impl Extent) -> f64 {
    (bounds.side(0) + bounds.side(1)) * 1e-15
}
