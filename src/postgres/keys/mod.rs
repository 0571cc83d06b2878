//! The column types that an index takes, and how their values become bounds.

pub mod array;
pub mod cube;
pub mod label;
pub mod planar;
pub mod postgis;
pub mod strategy;
pub mod symbol;
pub mod value;
pub mod windows;

use pgrx::pg_sys::{self, Datum, Oid};

use self::cube::Cube;
use self::planar::Planar;
use self::postgis::PostGis;
use crate::geometry::{KeyClass, Rect, Tolerance};
use crate::tree::Spec;

/// The type of an index's first column.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum KeyType {
    Point,
    Box,
    Circle,
    Polygon,
    Lseg,
    Path,
    /// `float8[]`
    Array,
    Geometry(PostGis),
    Geography(PostGis),
    Cube,
}

/// In the meta page of a `geometry` index whose loose bounds may lack their mark.
pub const UNMARKED_GEOMETRY: u8 = 8;
/// In the meta page of a `geography` index that has room for points alone.
const GEOGRAPHY_POINTS: u8 = 9;

impl KeyType {
    /// From the input type of an operator class.
    pub fn of_class(type_oid: Oid) -> Option<Self> {
        Self::of(type_oid).or_else(|| cube::is_cube(type_oid).then_some(Self::Cube))
    }

    /// Any but a cube, which the SQL functions do not search. Sees through domains.
    pub fn of(type_oid: Oid) -> Option<Self> {
        match type_oid {
            pg_sys::POINTOID => Some(Self::Point),
            pg_sys::BOXOID => Some(Self::Box),
            pg_sys::CIRCLEOID => Some(Self::Circle),
            pg_sys::POLYGONOID => Some(Self::Polygon),
            pg_sys::LSEGOID => Some(Self::Lseg),
            pg_sys::PATHOID => Some(Self::Path),
            pg_sys::FLOAT8ARRAYOID => Some(Self::Array),
            // SAFETY: it only looks in the catalogs.
            _ => match unsafe { pg_sys::getBaseType(type_oid) } {
                base if base == type_oid => postgis::recognise(type_oid),
                base => Self::of(base),
            },
        }
    }

    /// The layout for keys of this type alone.
    pub fn spec(self, dimensions: usize) -> Spec {
        // The numbers are part of the format.
        let (key_type, is_boxed) = match self {
            Self::Point => (1, false),
            Self::Box => (2, true),
            Self::Circle => (3, true),
            Self::Polygon => (4, true),
            Self::Lseg => (5, true),
            Self::Path => (6, true),
            Self::Array => (7, false),
            Self::Geometry(_) => (10, true),
            Self::Geography(_) => (11, true),
            Self::Cube => (12, true),
        };
        Spec { key_type, labels: self.own_labels() as u8, ..Spec::plain(dimensions, is_boxed) }
    }

    /// The smaller layout for a column that holds only points, if the type has one.
    pub fn spec_for_points(self, dimensions: usize) -> Spec {
        let spec = self.spec(dimensions);
        match self {
            Self::Geography(_) => Spec { key_type: GEOGRAPHY_POINTS, is_boxed: false, ..spec },
            Self::Cube => Spec { is_boxed: false, ..spec },
            _ => spec,
        }
    }

    /// The axes between the dimensions and the filter columns: for an SRID, or a cube's dimensions.
    #[inline]
    pub fn own_labels(self) -> usize {
        usize::from(self.is_postgis() || self == Self::Cube)
    }

    pub fn postgis(self) -> Option<PostGis> {
        if let Self::Geometry(postgis) | Self::Geography(postgis) = self {
            Some(postgis)
        } else {
            None
        }
    }

    pub fn is_postgis(self) -> bool {
        self.postgis().is_some()
    }

    /// The class and bounds of a value or of NULL, on the axes of [`KeyType::spec`].
    /// Raises an error for a value that the index cannot hold.
    ///
    /// # Safety
    /// `value` is of this type. It may be toasted, and is then expanded in the current context.
    #[inline]
    pub unsafe fn position(self, value: Option<Datum>, dimensions: usize) -> (KeyClass, Rect) {
        let Some(value) = value else {
            let axes = dimensions + self.own_labels();
            return (KeyClass::Null, Rect::point(&[0.0; crate::geometry::MAX_AXES][..axes]));
        };
        // SAFETY: as the caller promises.
        let bounds = unsafe {
            match self {
                Self::Geometry(postgis) | Self::Geography(postgis) => {
                    return postgis.position(value);
                }
                Self::Cube => return Cube::read(value).position(dimensions),
                Self::Array => Rect::point(array::coordinates(value, Some(dimensions))),
                _ => Planar::of_key(self, value).bounds(),
            }
        };
        (bounds.class(), bounds)
    }
}

/// PostgreSQL's geometric operators treat what is within 1e-6 as equal, in several steps.
pub const FUZZ: f64 = 4e-6;

/// For an operator that is off by `slack`, and by the rounding of coordinates the size of `origin`'s.
pub fn tolerance(slack: f64, origin: &Rect) -> Tolerance {
    Tolerance::absolute(slack + origin.magnitude() * 1e-12)
}
