//! A box that is turned to fit a line. Upright boxes cannot tell apart lines that run side by side.

use geo_types::Coord;

/// Many times the rounding of a projection, in proportion to the coordinates.
const ROUNDING: f64 = 1e-14;

/// For coordinates whose products neither overflow nor vanish.
#[derive(Clone, Copy, Debug)]
pub struct SlantedBox {
    centre: Coord,
    /// Of length 1, and at right angles.
    axes: [Coord; 2],
    /// From the centre to the sides, along each axis.
    reach: [f64; 2],
}

impl SlantedBox {
    /// A smooth line fits the box along its chord, and a zigzag the one along its longest edge.
    pub fn around(vertices: &[Coord]) -> Self {
        let chord = vertices[vertices.len() - 1] - vertices[0];
        let edges = vertices.windows(2).map(|ends| ends[1] - ends[0]);
        let longest = edges.max_by(|a, b| dot(*a, *a).total_cmp(&dot(*b, *b))).unwrap_or(chord);
        let by_chord = Self::along(chord, vertices);
        if longest == chord {
            return by_chord;
        }
        let by_edge = Self::along(longest, vertices);
        if by_edge.area() < by_chord.area() { by_edge } else { by_chord }
    }

    fn along(direction: Coord, vertices: &[Coord]) -> Self {
        let (first, length) = (vertices[0], dot(direction, direction).sqrt());
        let forward = if length > 1e-140 { direction / length } else { Coord { x: 1.0, y: 0.0 } };
        let axes = [forward, Coord { x: -forward.y, y: forward.x }];
        let [a, b] = axes.map(|axis| {
            let places = vertices.iter().map(|vertex| dot(*vertex - first, axis));
            places.fold([0.0; 2], |[lo, hi]: [f64; 2], at| [lo.min(at), hi.max(at)])
        });
        let margin = (first.x.abs() + first.y.abs() + a[1] - a[0] + b[1] - b[0]) * ROUNDING;
        Self {
            centre: first + (axes[0] * (a[0] + a[1]) + axes[1] * (b[0] + b[1])) * 0.5,
            axes,
            reach: [a, b].map(|[lo, hi]| (hi - lo) * 0.5 + margin),
        }
    }

    fn area(&self) -> f64 {
        self.reach[0] * self.reach[1]
    }

    /// No point of one box is nearer than this to a point of the other.
    pub fn gap(&self, other: &Self) -> f64 {
        self.squared_gap(other).max(other.squared_gap(self)).sqrt()
    }

    /// To the box around `other` that is turned as this one is.
    fn squared_gap(&self, other: &Self) -> f64 {
        let apart = |side: usize| {
            let shadow = |way: Coord| dot(way, self.axes[side]).abs();
            let theirs = [0, 1].map(|each| shadow(other.axes[each]) * other.reach[each]);
            (shadow(other.centre - self.centre) - self.reach[side] - theirs[0] - theirs[1]).max(0.0)
        };
        apart(0).powi(2) + apart(1).powi(2)
    }
}

fn dot(a: Coord, b: Coord) -> f64 {
    a.x * b.x + a.y * b.y
}
