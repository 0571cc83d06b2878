//! Closer bounds than its rectangle gives, for an origin that is a long, slanting or hollow shape.
//!
//! Distance from a shape changes no faster than position does. So that of any key in a rectangle is
//! that of the rectangle's centre, give or take the way from there to a corner.

use geo_types::Coord;

use super::arcs::Arcs;
use super::{Extent, Figure, Metric, Rect, ShapeParts};

#[derive(Clone, Debug)]
pub enum Outline {
    /// `a x + b y + c = 0`.
    Line {
        a: f64,
        b: f64,
        c: f64,
    },
    /// The operator may fall short of the distance to `parts`, or exceed it, by the two `margins`.
    /// Both `parts` and their `holes` are filled.
    Planar {
        parts: Vec<Figure>,
        holes: Vec<Figure>,
        margins: [f64; 2],
    },
    Spherical(Arcs),
}

impl Outline {
    /// For a PostGIS shape in the plane.
    pub fn planar(ShapeParts { lines, polygons }: ShapeParts) -> Self {
        let vertices = |line: Vec<Coord>| line.into_iter().map(Into::into);
        let mut parts = Vec::from_iter(lines.into_iter().map(|line| Figure::chain(vertices(line))));
        let mut holes = Vec::new();
        for rings in polygons {
            let mut rings = rings.into_iter().map(|ring| Figure::polygon(vertices(ring)));
            parts.extend(rings.next());
            holes.extend(rings);
        }
        Self::Planar { parts, holes, margins: [0.0; 2] }
    }

    /// The same on the globe. `None` if PostGIS may see it in another way.
    pub fn spherical(ShapeParts { lines, polygons }: ShapeParts) -> Option<(Rect, Self)> {
        Arcs::new(&lines, &polygons).map(|arcs| (arcs.bounds(), Self::Spherical(arcs)))
    }

    /// Whether it can give a better lower bound than its rectangle does.
    pub fn is_less_than_its_rectangle(&self) -> bool {
        !matches!(self, Self::Planar { parts, .. } if parts.len() == 1 && parts[0].is_rectangle())
    }

    pub fn is_an_area_on_the_globe(&self) -> bool {
        matches!(self, Self::Spherical(arcs) if arcs.has_polygons())
    }

    /// See [`Arcs::may_be_misread`].
    pub fn may_be_misread(&self) -> bool {
        matches!(self, Self::Spherical(arcs) if arcs.may_be_misread())
    }

    /// Whether `rect` may hold a point that is opposite one of its polygons' edges, or within `slack` of that.
    pub fn has_an_edge_opposite(&self, rect: &impl Extent, slack: f64) -> bool {
        let centre = [rect.centre(0), rect.centre(1)];
        let reach = || Metric::Sphere.greatest(2, &centre[..], rect) + slack;
        matches!(self, Self::Spherical(arcs) if arcs.has_polygons() && arcs.distance_from_antipode(centre) <= reach())
    }

    /// The least and the greatest distance of a key within `rect`. `is_far` spends more on the greatest.
    pub fn range(&self, rect: &impl Extent, is_far: bool) -> [f64; 2] {
        let centre @ [x, y] = [rect.centre(0), rect.centre(1)];
        let reach = match self {
            _ if rect.is_point(2) => 0.0,
            Self::Spherical(_) => Metric::Sphere.greatest(2, &centre[..], rect),
            _ => rect.side(0).hypot(rect.side(1)) * 0.5,
        };
        let magnitude = x.abs() + y.abs() + reach;
        // Beyond this the products inside a distance to a segment overflow.
        if magnitude >= 1e100 {
            return [0.0, f64::INFINITY];
        }
        let [least, greatest] = match self {
            Self::Line { a, b, c } => {
                let (scale, distance) = (a.hypot(*b), (a * x + b * y + c).abs() / a.hypot(*b));
                // PostgreSQL takes a line that is nearly level for one that is, and measures aslant.
                [
                    distance - c.abs() / scale * 1e-12,
                    (distance + reach) * 1.001 + c.abs() / scale * 1e-12,
                ]
            }
            Self::Planar { parts, holes, margins } => {
                let [mut least, mut greatest] = [f64::INFINITY; 2];
                for part in parts {
                    let [near, far] =
                        part.distance_from(centre, greatest.max(0.0), is_far && reach > 0.0);
                    (least, greatest) = (least.min(near), greatest.min(far));
                }
                // A key in a hole is no farther from its ring than the hole is wide.
                let mut widest: f64 = 0.0;
                for hole in holes {
                    let near = hole.distance_from(centre, least.max(reach), false)[0];
                    least = least.min(near);
                    widest = widest.max(if near <= reach { hole.width() } else { 0.0 });
                }
                [least - margins[0], greatest.max(-reach) + widest + margins[1]]
            }
            Self::Spherical(arcs) => arcs.distance_from(centre, is_far && reach > 0.0),
        };
        let slack = reach + magnitude * 1e-12;
        [(least - slack).max(0.0), greatest.max(-reach) + slack]
    }
}
