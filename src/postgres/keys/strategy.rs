//! What the strategy numbers in `sql/` mean.

use pgrx::pg_sys::{self, Oid};

use crate::geometry::{Metric, Rect};
use crate::search::Window;

/// `~=`, or `=` on `cube`.
pub const SAME: u16 = 6;
/// `@>` and `<@`, or PostGIS's `~` and `@`.
pub const CONTAINS: u16 = 7;
pub const INSIDE: u16 = 8;
/// In a bound, [`INSIDE`] for `ST_CoveredBy`. GEOS takes a line without length, or a ring without area,
/// to be covered by any shape whose box it is in. On the globe it marks either covering predicate,
/// and says nothing about the boxes.
pub const COVERED: u16 = 14;
/// The `<->` operators.
pub const EUCLIDEAN: u16 = 15;
/// `<#>` on `geometry`.
pub const BETWEEN_BOXES: u16 = 18;
/// Those, `<~>`, and `<+>` or the `<#>` of `cube`.
pub const DISTANCES: std::ops::Range<u16> = 15..19;
/// In a bound, for `ST_DFullyWithin`: the radius holds only from the origin's box. From PostGIS 3.5 on
/// it goes by a buffer, and GEOS fills that buffer's shallow dents and small holes.
pub const FROM_THE_BOX: u16 = 19;
/// The planner's `key |<=| ROW(distance, origin, radius)`. For the tolerance of a PostGIS
/// function, a fourth field holds the factor that makes a radius of it. For a predicate that implies
/// [`SAME`], [`CONTAINS`] or [`INSIDE`] between the boxes, a fifth holds that number.
pub const WITHIN: u16 = 20;
/// The planner's `key |>=| ROW(distance, origin, radius)`.
pub const BEYOND: u16 = 21;
/// The planner's `ORDER BY key |<>| ROW(distance, origin, farthest, nulls first)`. A fifth field, if
/// true, puts the origin on the left, and a sixth says that the query negates the distance.
pub const REORDERED: u16 = 22;
pub const LAST: u16 = 30;

/// The strategy and right type of an operator. Raises an error unless the family has it for this purpose.
pub fn of(operator: Oid, family: Oid, is_ordering: bool) -> (u16, Oid) {
    let (mut number, mut left, mut right) = (0, Oid::INVALID, Oid::INVALID);
    let (n, l, r) = (&raw mut number, &raw mut left, &raw mut right);
    // SAFETY: it only looks in the catalogs.
    unsafe { pg_sys::get_op_opfamily_properties(operator, family, is_ordering, n, l, r) };
    (number as u16, right)
}

/// The metric of an ordering operator.
pub fn metric(strategy: u16) -> Option<Metric> {
    match strategy {
        EUCLIDEAN | BETWEEN_BOXES => Some(Metric::Euclidean),
        16 => Some(Metric::Sphere),
        17 => Some(Metric::Manhattan),
        _ => None,
    }
}

/// An operator on a filter column, numbered as for a B-tree.
#[derive(Clone, Copy, PartialEq)]
pub enum Comparison {
    Less,
    AtMost,
    Equal,
    AtLeast,
    Greater,
}

impl Comparison {
    pub fn of(strategy: u16) -> Option<Self> {
        let all = [Self::Less, Self::AtMost, Self::Equal, Self::AtLeast, Self::Greater];
        all.get(usize::from(strategy).checked_sub(1)?).copied()
    }
}

/// What a spatial operator implies about the bounds of its two sides. Numbered as for GiST.
#[derive(Clone, Copy, PartialEq)]
pub enum Predicate {
    /// The key starts no later on an axis than the argument's start, or with `true` its end.
    Before(usize, bool),
    /// The key ends no earlier on an axis than the argument's start, or with `true` its end.
    After(usize, bool),
    Touches,
    Contains,
    Inside,
    /// Both of those.
    Same,
}

impl Predicate {
    pub fn of(strategy: u16) -> Option<Self> {
        Some(match strategy {
            1 => Self::Before(0, false),
            2 => Self::Before(0, true),
            4 => Self::After(0, false),
            5 => Self::After(0, true),
            9 => Self::Before(1, true),
            10 | 29 => Self::Before(1, false),
            11 | 30 => Self::After(1, true),
            12 => Self::After(1, false),
            3 | 13 => Self::Touches,
            SAME => Self::Same,
            CONTAINS => Self::Contains,
            INSIDE | COVERED => Self::Inside,
            _ => return None,
        })
    }

    /// What follows from it if the argument is known only to lie within its bounds.
    pub fn for_any_part(self) -> Self {
        match self {
            Self::Before(axis, _) => Self::Before(axis, true),
            Self::After(axis, _) => Self::After(axis, false),
            _ => Self::Touches,
        }
    }

    /// Whether the key must lie within the argument's bounds.
    pub fn encloses(self) -> bool {
        matches!(self, Self::Inside | Self::Same)
    }

    /// Like [`Predicate::add_windows`], for those that the whole key must lie within.
    pub fn add_enclosing_windows(
        self,
        bounds: &Rect,
        margin: impl Fn(f64) -> f64,
        windows: &mut Vec<Window>,
    ) {
        match self {
            Self::Before(..) | Self::After(..) => self.add_windows(bounds, margin, windows),
            Self::Inside | Self::Same => Self::Inside.add_windows(bounds, margin, windows),
            Self::Touches | Self::Contains => {}
        }
    }

    /// Adds the windows for an argument with these bounds. `margin` says how far the operator may
    /// stray from a coordinate. A NaN bounds nothing.
    pub fn add_windows(
        self,
        bounds: &Rect,
        margin: impl Fn(f64) -> f64,
        windows: &mut Vec<Window>,
    ) {
        let end =
            |axis: usize, is_high: bool| if is_high { bounds.hi[axis] } else { bounds.lo[axis] };
        let mut add = |axis, min: f64, max: f64| {
            let (min, max) = (min - margin(min), max + margin(max));
            windows.push(Window {
                axis,
                min: min.max(f64::NEG_INFINITY),
                max: max.min(f64::INFINITY),
            });
        };
        match self {
            Self::Before(axis, is_high) => add(axis, f64::NAN, end(axis, is_high)),
            Self::After(axis, is_high) => add(axis, end(axis, is_high), f64::NAN),
            Self::Contains | Self::Same => {
                (0..bounds.axes).for_each(|axis| add(axis, bounds.hi[axis], bounds.lo[axis]))
            }
            Self::Touches | Self::Inside => {
                (0..bounds.axes).for_each(|axis| add(axis, bounds.lo[axis], bounds.hi[axis]))
            }
        }
    }
}
