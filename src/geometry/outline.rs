//! A closer bound than its rectangle for an origin that is a long or slanting shape.

use super::{Extent, Figure};

#[derive(Clone, Debug)]
pub enum Outline {
    /// `a x + b y + c = 0`.
    Line { a: f64, b: f64, c: f64 },
    /// Everything within `radius` of `shape`.
    Near { shape: Figure, radius: f64 },
}

impl Outline {
    /// No point of `rect` is nearer to the shape than this: distance from a shape changes no faster
    /// than position does.
    pub fn least(&self, rect: &impl Extent) -> f64 {
        let (x, y) = (rect.centre(0), rect.centre(1));
        let reach = rect.side(0).hypot(rect.side(1)) * 0.5;
        let (from_centre, magnitude) = match self {
            Self::Line { a, b, c } => {
                let scale = a.hypot(*b);
                ((a * x + b * y + c).abs() / scale, c.abs() / scale)
            }
            Self::Near { shape, radius } => {
                (shape.distance_from([x, y]) - radius, shape.bounds().magnitude() + radius)
            }
        };
        let magnitude = magnitude + x.abs() + y.abs() + reach;
        // Beyond this the products inside a distance to a segment overflow.
        if magnitude < 1e100 { (from_centre - reach - magnitude * 1e-12).max(0.0) } else { 0.0 }
    }
}
