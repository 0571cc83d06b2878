//! `polygon <-> point`, without measuring every edge.

use pgrx::pg_sys::{self, Datum};

use crate::geometry::{Extent, KeyClass, Metric, Rect};
use crate::postgres::fmgr::{self, Function};
use crate::postgres::keys::planar::Planar;
use crate::postgres::keys::{FUZZ, KeyType, tolerance};

/// An `lseg`.
#[derive(Clone, Copy)]
#[repr(C)]
struct Edge([[f64; 2]; 2]);

impl Extent for Edge {
    #[inline]
    fn lo(&self, axis: usize) -> f64 {
        self.0[0][axis].min(self.0[1][axis])
    }

    #[inline]
    fn hi(&self, axis: usize) -> f64 {
        self.0[0][axis].max(self.0[1][axis])
    }
}

/// PostgreSQL's operator gives 0 for a point inside, and otherwise the least of `point <-> lseg` over
/// the edges. This calls those same functions, and so gets the same bits, but only for the edges whose
/// bounds do not rule them out.
pub struct PolygonDistance {
    contains: Function,
    to_edge: Function,
    /// A lower bound for each edge.
    bounds: Vec<f64>,
}

impl PolygonDistance {
    pub fn new() -> Self {
        let [contains, to_edge] =
            [pg_sys::F_POLY_CONTAIN_PT, pg_sys::F_DIST_PS].map(|oid| Function::new(oid.into()));
        Self { contains, to_edge, bounds: Vec::new() }
    }

    /// `None` if either side is not finite, and so needs the operator itself.
    ///
    /// # Safety
    /// The arguments are a `polygon` that lies within `bounds`, and a `point`.
    pub unsafe fn between(&mut self, polygon: Datum, bounds: &Rect, point: Datum) -> Option<f64> {
        // SAFETY: as the caller promises. An edge is laid out as the `lseg` that `to_edge` takes.
        unsafe {
            let polygon = Datum::from(pg_sys::pg_detoast_datum(polygon.cast_mut_ptr()));
            let origin = Rect::point(&*point.cast_mut_ptr::<[f64; 2]>());
            let Planar::Polygon(vertices @ [_, ..]) = Planar::of_key(KeyType::Polygon, polygon)
            else {
                return None;
            };
            if (origin.class(), bounds.class()) != (KeyClass::Finite, KeyClass::Finite) {
                return None;
            }
            let tolerance = tolerance(FUZZ + bounds.magnitude() * 1e-12, &origin);
            let may_be_inside = tolerance.least(Metric::Euclidean.least(2, &origin, bounds)) == 0.0;
            if may_be_inside && self.contains.call(polygon, point)?.value() as u8 != 0 {
                return Some(0.0);
            }
            // The ends are in PostgreSQL's order, which rounding depends on.
            let edge = |number: usize| match number.checked_sub(1) {
                None => Edge([vertices[0], vertices[vertices.len() - 1]]),
                Some(before) => Edge([vertices[before], vertices[number]]),
            };
            let least =
                |number| tolerance.least(Metric::Euclidean.least(2, &origin, &edge(number)));
            self.bounds.clear();
            self.bounds.extend((0..vertices.len()).map(least));

            let mut best = f64::INFINITY;
            let nearest =
                (0..vertices.len()).min_by(|a, b| self.bounds[*a].total_cmp(&self.bounds[*b]))?;
            for number in
                [nearest].into_iter().chain((0..vertices.len()).filter(|other| *other != nearest))
            {
                if self.bounds[number] <= best {
                    let edge = edge(number);
                    best = best
                        .min(fmgr::as_float8(self.to_edge.call(point, (&raw const edge).into())?));
                }
            }
            best.is_finite().then_some(best)
        }
    }
}
