//! How far beyond a shape PostGIS may take it to lie. `docs/postgis.md` gives the reasons.

use geo_types::Coord;

use super::{Extent, Rect};

/// For a shape whose distance does not follow from where it lies, or may be NULL.
pub const ANY_DISTANCE: f64 = f64::INFINITY;

/// An arc may be measured anywhere on its circle, so this is the circle's diameter.
pub fn of_arc(start: Coord, via: Coord, end: Coord) -> f64 {
    let length = |side: Coord| side.x.hypot(side.y);
    let (back, forward) = (start - via, end - via);
    let sine = (back.x * forward.y - back.y * forward.x).abs() / (length(back) * length(forward));
    if start == end {
        length(back) * 1.01
    } else if sine > 1e-6 {
        length(end - start) / sine * 1.01
    } else {
        // Rounding decides where the centre is.
        ANY_DISTANCE
    }
}

/// The 3-D predicates measure to a plane fitted to a closed ring. That can pass beside a ring that
/// is both steep and warped.
pub fn of_ring_in_space(ring: &[[f64; 3]]) -> f64 {
    if ring.iter().any(|vertex| !vertex[2].is_finite()) {
        return ANY_DISTANCE;
    }
    let (mut bounds, mut normal) = (Rect::empty(3), [0.0; 3]);
    let offset = |vertex: &[f64; 3]| [0, 1, 2].map(|axis| vertex[axis] - ring[0][axis]);
    for edge in ring.windows(2) {
        let (a, b) = (offset(&edge[0]), offset(&edge[1]));
        bounds.include(&b[..]);
        for (part, (u, v)) in normal.iter_mut().zip([(1, 2), (2, 0), (0, 1)]) {
            *part += a[u] * b[v] - a[v] * b[u];
        }
    }
    let upright = normal[0].hypot(normal[1]);
    if bounds.side(2) <= 0.0 || normal[2].abs() > 2.0 * upright {
        return 0.0;
    }
    let size: f64 = (0..3).map(|axis| bounds.side(axis)).sum();
    let height = |at: [f64; 3]| (0..3).map(|axis| at[axis] * normal[axis]).sum::<f64>().abs();
    let allowed = 1e-6 * size * upright.hypot(normal[2]);
    if ring.iter().all(|vertex| height(offset(vertex)) < allowed) { 0.0 } else { size }
}

/// How far a cached box reaches past `bounds`, unless rounding to `float4` explains it.
pub fn of_cached_box(bounds: &Rect, [x_lo, x_hi, y_lo, y_hi]: [f32; 4]) -> f64 {
    if !(x_lo <= x_hi && y_lo <= y_hi) {
        return ANY_DISTANCE;
    }
    let ends = [
        (-x_lo, -bounds.lo[0]),
        (x_hi, bounds.hi[0]),
        (-y_lo, -bounds.lo[1]),
        (y_hi, bounds.hi[1]),
    ];
    let stale = ends.into_iter().filter(|(cached, end)| f64::from(cached.next_down()) >= *end);
    stale.map(|(cached, end)| f64::from(cached.next_up()) - end).fold(0.0, f64::max)
}
