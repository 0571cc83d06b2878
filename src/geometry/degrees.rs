//! Where keys lie on the globe, given their bounds in a plane of longitude and latitude.

use super::metric::GLOBE_LIMITS;
use super::{Columns, Extent, LANES, Lanes, Mask, lanes_of};

/// A polygon this wide can cross the meridians at both 0° and 90°, and PostGIS may turn it inside out.
const MAX_WIDTH: f64 = 89.0;
/// An arc over h radians of longitude either side of its middle rises by at most asin(tan²(h/2)).
/// Up to [`MAX_WIDTH`] that is less than this times h².
const RISE: f64 = 0.3;
/// So may one with a vertex at a pole, where rounding decides which side of a meridian that lies.
pub(super) const MAX_LATITUDE: f64 = 89.99;

/// How a function on the globe reads planar keys.
#[derive(Clone, Copy, Debug)]
pub struct Degrees {
    /// Whether keys may have edges, which become great-circle arcs.
    pub has_edges: bool,
    /// Whether it takes a polygon's planar box for one on the unit sphere. It can then find any point
    /// inside a polygon whose box comes within 1 of (0, 0).
    pub misreads_boxes: bool,
}

/// A range of longitudes and one of latitudes.
#[derive(Clone, Copy)]
pub struct Quadrangle([[f64; 2]; 2]);

impl Extent for Quadrangle {
    #[inline]
    fn lo(&self, axis: usize) -> f64 {
        self.0[axis][0]
    }

    #[inline]
    fn hi(&self, axis: usize) -> f64 {
        self.0[axis][1]
    }
}

impl Degrees {
    /// Such coordinates are folded, or give NaN.
    #[inline]
    pub fn is_out_of_range(entry: &impl Extent) -> bool {
        let [longitude, latitude] = GLOBE_LIMITS;
        let leaves = |axis, limit: f64| entry.lo(axis) < -limit || entry.hi(axis) > limit;
        leaves(0, longitude) || leaves(1, latitude)
    }

    /// What holds every key within the entry's bounds. `None` if they may lie anywhere.
    #[inline]
    pub fn place(self, entry: &impl Extent) -> Option<Quadrangle> {
        let width = if self.has_edges { entry.side(0) } else { 0.0 };
        let is_shape = self.has_edges && !entry.is_point(2);
        let is_polar = entry.hi(1) > MAX_LATITUDE || entry.lo(1) < -MAX_LATITUDE;
        let is_misread = self.misreads_boxes
            && (0..2).all(|axis| entry.lo(axis) < 1.001 && entry.hi(axis) > -1.001);
        if Self::is_out_of_range(entry) || is_shape && (width > MAX_WIDTH || is_polar || is_misread)
        {
            return None;
        }
        let rise = RISE * (width / 2.0) * (width / 2.0).to_radians();
        let latitudes = [entry.lo(1) - rise, entry.hi(1) + rise].map(|it| it.clamp(-90.0, 90.0));
        Some(Quadrangle([[entry.lo(0), entry.hi(0)], latitudes]))
    }

    /// Runs a kernel on the entries' places. Those that have none get `otherwise`.
    pub fn apply(
        self,
        entries: &Columns,
        out: &mut Lanes,
        otherwise: f64,
        kernel: impl FnOnce(&Columns, &mut Lanes),
    ) {
        let (mut words, mut unplaced) = ([0.0; 4 * LANES], 0 as Mask);
        for lane in 0..entries.len {
            let Some(place) = self.place(&entries.spot(lane)) else {
                unplaced |= 1 << lane;
                continue;
            };
            for axis in 0..2 {
                words[axis * LANES + lane] = place.lo(axis);
                words[(2 + axis) * LANES + lane] = place.hi(axis);
            }
        }
        let len = entries.len;
        kernel(&Columns { words: &words, stride: LANES, axes: 2, boxed_axes: 2, len }, out);
        lanes_of(unplaced).for_each(|lane| out[lane] = otherwise);
    }
}
