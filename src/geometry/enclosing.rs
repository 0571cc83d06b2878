//! The smallest circle around a set of points, in any dimension: Welzl's algorithm, with Gärtner's
//! pivoting.

use super::{MAX_DIMENSIONS, Metric};

/// Coordinates past a point's dimensions are 0.
pub type Point = [f64; MAX_DIMENSIONS];

/// A handful suffices. The cap keeps rounding from going round in circles.
const MOST_PIVOTS: usize = 64;

/// A circle, or a ball, in the sense of some metric.
#[derive(Clone, Copy, Debug)]
pub struct Circle {
    pub centre: Point,
    pub radius: f64,
}

impl Circle {
    /// Encloses `points`, which are at least one. The radius is measured from the centre found, so
    /// it holds whatever was rounded on the way. For Manhattan distance the centre is the Euclidean one.
    pub fn around(metric: Metric, dimensions: usize, points: &[Point]) -> Self {
        let centre = match points {
            [only] => *only,
            _ if metric == Metric::Sphere => centre_on_sphere(points),
            _ => centre_of(points),
        };
        let centre = if centre.iter().all(|value| value.is_finite()) { centre } else { points[0] };
        let distance = |point: &Point| metric.distance(dimensions, &centre[..], &point[..]);
        Self { centre, radius: points.iter().map(distance).fold(0.0, f64::max) }
    }
}

/// Where a longitude and latitude lie on the unit sphere.
#[inline]
pub fn unit_vector(longitude: f64, latitude: f64) -> [f64; 3] {
    let ((y, x), (z, level)) = (longitude.to_radians().sin_cos(), latitude.to_radians().sin_cos());
    [x * level, y * level, z]
}

/// Points within a hemisphere have their smallest cap straight above their smallest ball.
fn centre_on_sphere(points: &[Point]) -> Point {
    let vectors = points.iter().map(|point| padded(&unit_vector(point[0], point[1])));
    let [x, y, z, ..] = centre_of(&Vec::from_iter(vectors));
    padded(&[y.atan2(x).to_degrees(), z.atan2(x.hypot(y)).to_degrees()])
}

pub fn padded(coordinates: &[f64]) -> Point {
    std::array::from_fn(|axis| coordinates.get(axis).copied().unwrap_or(0.0))
}

fn centre_of(points: &[Point]) -> Point {
    let (mut ball, mut pivots) = (Ball::at(&points[0]), vec![points[0]]);
    for _ in 0..MOST_PIVOTS {
        let excesses = points.iter().map(|point| (ball.excess(point), point));
        match excesses.max_by(|a, b| a.0.total_cmp(&b.0)) {
            Some((_, farthest)) if ball.misses(farthest) => {
                ball = smallest(&mut pivots, &Ball::at(farthest));
                pivots.insert(0, *farthest);
            }
            _ => break,
        }
    }
    ball.centre
}

/// The smallest ball around `points` that has on its surface what `support` has on its own.
fn smallest(points: &mut [Point], support: &Ball) -> Ball {
    let mut ball = *support;
    for index in 0..points.len() {
        if ball.misses(&points[index])
            && let Some(support) = support.through(&points[index])
        {
            ball = smallest(&mut points[..index], &support);
            points[..=index].rotate_right(1);
        }
    }
    ball
}

/// The smallest ball with certain points on its surface.
#[derive(Clone, Copy)]
struct Ball {
    centre: Point,
    squared_radius: f64,
    /// An orthogonal basis of the flat that the points span. The centre lies in that flat.
    basis: [Point; MAX_DIMENSIONS],
    rank: usize,
}

impl Ball {
    fn at(point: &Point) -> Self {
        Self { centre: *point, squared_radius: 0.0, basis: Default::default(), rank: 0 }
    }

    fn excess(&self, point: &Point) -> f64 {
        let offset = moved(point, &self.centre, -1.0);
        dot(&offset, &offset) - self.squared_radius
    }

    fn misses(&self, point: &Point) -> bool {
        self.excess(point) > self.squared_radius * 1e-6
    }

    /// With one more point on its surface, unless that lies in the flat of the others.
    fn through(&self, point: &Point) -> Option<Self> {
        let mut normal = moved(point, &self.centre, -1.0);
        for vector in &self.basis[..self.rank] {
            normal = moved(&normal, vector, -dot(&normal, vector) / dot(vector, vector));
        }
        let (length, excess) = (dot(&normal, &normal), self.excess(point));
        (self.rank < MAX_DIMENSIONS && length > self.squared_radius * 1e-12).then(|| {
            let (mut ball, step) = (*self, excess / (2.0 * length));
            ball.centre = moved(&self.centre, &normal, step);
            ball.squared_radius += excess * step / 2.0;
            ball.basis[self.rank] = normal;
            ball.rank += 1;
            ball
        })
    }
}

fn dot(a: &Point, b: &Point) -> f64 {
    a.iter().zip(b).map(|(a, b)| a * b).sum()
}

fn moved(point: &Point, direction: &Point, times: f64) -> Point {
    std::array::from_fn(|axis| point[axis] + direction[axis] * times)
}
