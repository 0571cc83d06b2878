//! PostgreSQL's own geometric types.

use pgrx::pg_sys::{self, Datum, Oid};

use super::{FUZZ, KeyType, tolerance};
use crate::geometry::{Extent, Figure, KeyClass, Metric, Origin, Outline, Rect, Tolerance};

type Xy = [f64; 2];

/// A value, with its vertices read in place.
#[derive(Clone, Copy)]
pub enum Planar<'a> {
    Point(Xy),
    Box {
        high: Xy,
        low: Xy,
    },
    Circle {
        centre: Xy,
        radius: f64,
    },
    Line([f64; 3]),
    /// Also a segment, as an open path of two points.
    Path {
        vertices: &'a [Xy],
        is_closed: bool,
    },
    Polygon(&'a [Xy]),
}

impl<'a> Planar<'a> {
    /// `None` for a type that is not one of these.
    ///
    /// # Safety
    /// `value` is of the type given, and it and the current memory context live for `'a`.
    #[inline]
    pub unsafe fn read(type_oid: Oid, value: Datum) -> Option<Self> {
        // SAFETY: each type is laid out as `geo_decls.h` says, and a `Point` is two `f64`s.
        unsafe {
            let vertices = |first: *const pg_sys::Point, count: i32| {
                std::slice::from_raw_parts(first.cast::<Xy>(), count as usize)
            };
            Some(match type_oid {
                pg_sys::POINTOID => Self::Point(*value.cast_mut_ptr()),
                pg_sys::BOXOID => {
                    let [high, low] = *value.cast_mut_ptr::<[Xy; 2]>();
                    Self::Box { high, low }
                }
                pg_sys::CIRCLEOID => {
                    let [x, y, radius] = *value.cast_mut_ptr::<[f64; 3]>();
                    Self::Circle { centre: [x, y], radius }
                }
                pg_sys::LINEOID => Self::Line(*value.cast_mut_ptr()),
                pg_sys::LSEGOID => {
                    Self::Path { vertices: vertices(value.cast_mut_ptr(), 2), is_closed: false }
                }
                pg_sys::PATHOID => {
                    let path =
                        pg_sys::pg_detoast_datum(value.cast_mut_ptr()).cast::<pg_sys::PATH>();
                    let vertices = vertices((&raw const (*path).p).cast(), (*path).npts);
                    Self::Path { vertices, is_closed: (*path).closed != 0 }
                }
                pg_sys::POLYGONOID => {
                    let polygon =
                        pg_sys::pg_detoast_datum(value.cast_mut_ptr()).cast::<pg_sys::POLYGON>();
                    Self::Polygon(vertices((&raw const (*polygon).p).cast(), (*polygon).npts))
                }
                _ => return None,
            })
        }
    }

    /// # Safety
    /// As for [`Planar::read`]. `key_type` is a planar one.
    #[inline]
    pub unsafe fn of_key(key_type: KeyType, value: Datum) -> Self {
        let type_oid = match key_type {
            KeyType::Point => pg_sys::POINTOID,
            KeyType::Box => pg_sys::BOXOID,
            KeyType::Circle => pg_sys::CIRCLEOID,
            KeyType::Polygon => pg_sys::POLYGONOID,
            KeyType::Lseg => pg_sys::LSEGOID,
            KeyType::Path => pg_sys::PATHOID,
            _ => pg_sys::InvalidOid,
        };
        // SAFETY: as the caller promises.
        unsafe { Self::read(type_oid, value) }.expect("the key type is planar")
    }

    /// Whether PostgreSQL's operators treat the value as lying where its coordinates say. They put an
    /// open path of one point at distance 0 from everything.
    pub fn is_regular(&self) -> bool {
        match *self {
            Self::Circle { radius, .. } => radius >= 0.0 || radius.is_nan(),
            Self::Path { vertices, is_closed } => vertices.len() >= if is_closed { 1 } else { 2 },
            Self::Polygon(vertices) => !vertices.is_empty(),
            Self::Line(_) => false,
            Self::Point(_) | Self::Box { .. } => true,
        }
    }

    /// Exactly the value for a point or a box. Not finite if any coordinate is not.
    #[inline]
    pub fn bounds(&self) -> Rect {
        let bounds = match *self {
            Self::Point(point) => return Rect::point(&point),
            Self::Box { high, low } => return Rect::planar(low, high),
            Self::Line(_) => return Rect::anywhere(),
            Self::Circle { centre: [x, y], radius } => {
                Rect::planar([x - radius, y - radius], [x + radius, y + radius])
            }
            Self::Path { vertices, .. } | Self::Polygon(vertices) => {
                if KeyClass::of(vertices.as_flattened()) != KeyClass::Finite {
                    return Rect::point(&[f64::NAN; 2]);
                }
                let mut bounds = Rect::empty(2);
                vertices.iter().for_each(|vertex| bounds.include(&vertex[..]));
                bounds
            }
        };
        match (bounds.class(), self.is_regular()) {
            (KeyClass::Finite, true) => bounds.padded_for_rounding(),
            (KeyClass::Finite, false) => Rect::anywhere(),
            _ => bounds,
        }
    }

    /// Measures from this value with one of PostgreSQL's `<->` operators that involve a shape.
    pub fn origin(&self) -> Origin {
        if let Self::Line([a, b, c]) = *self
            && KeyClass::of(&[a, b, c]) == KeyClass::Finite
            // PostgreSQL takes much smaller coefficients for zero.
            && a.hypot(b) >= 1e-3
        {
            let everywhere = Rect::planar([f64::MIN; 2], [f64::MAX; 2]);
            let outline = Some(Outline::Line { a, b, c });
            return Origin::bounded(
                Metric::Euclidean,
                everywhere,
                Tolerance::absolute(FUZZ),
                outline,
            );
        }
        let bounds = self.bounds();
        if !self.is_regular() || bounds.class() != KeyClass::Finite {
            return Origin::blind();
        }
        let outline = self.outline(&bounds).filter(|_| bounds.magnitude() < 1e100);
        Origin::bounded(Metric::Euclidean, bounds.clone(), tolerance(FUZZ, &bounds), outline)
    }

    fn outline(&self, bounds: &Rect) -> Option<Outline> {
        let short = match self {
            Self::Box { .. } | Self::Circle { .. } | Self::Path { .. } => 0.0,
            // A point counts as on an edge when their cross product is within 1e-6, which beside a
            // short edge reaches as far as 1e-3.
            Self::Polygon([_, _, _, ..]) => 1e-3,
            _ => return None,
        };
        // The nearest point of an edge comes from its slope, whose rounding counts if it is nearly upright.
        let is_exact = matches!(self, Self::Box { .. } | Self::Circle { .. });
        let slanting = if is_exact { 0.0 } else { bounds.magnitude() * 1e-9 };
        let long = short
            + (bounds.side(0) + bounds.side(1)) * (slanting + f64::from(bounds.magnitude() > 1e8));
        Some(Outline::Planar {
            parts: vec![self.figure()?],
            holes: Vec::new(),
            margins: [short, long],
        })
    }

    /// The points that a finite value covers. `None` for a line.
    pub fn figure(&self) -> Option<Figure> {
        Some(match *self {
            Self::Point(point) => Figure::circle(point, 0.0),
            Self::Box { high, low } => Figure::rectangle(low, high),
            Self::Circle { centre, radius } => Figure::circle(centre, radius.max(0.0)),
            Self::Line(_) | Self::Polygon([]) | Self::Path { vertices: [], .. } => return None,
            Self::Path { vertices, is_closed } => {
                Figure::chain(vertices.iter().copied().chain(is_closed.then(|| vertices[0])))
            }
            Self::Polygon(vertices) => Figure::polygon(vertices.iter().copied()),
        })
    }
}
