//! Directions from the centre of the globe.

use std::f64::consts::FRAC_PI_2;

pub type Vector = [f64; 3];

/// The angle from a place to the nearest point of an arc.
pub fn from_arc(place: Vector, [start, end]: [Vector; 2]) -> f64 {
    let (to_an_end, normal) = (angle(place, start).min(angle(place, end)), cross(start, end));
    let is_beside = dot(cross(start, place), normal) > 0.0 && dot(cross(place, end), normal) > 0.0;
    match unit(normal).filter(|_| is_beside) {
        // Rounding turns the plane of a very short arc, but no part of it is far from its ends.
        Some(pole) => {
            (FRAC_PI_2 - angle(place, pole)).abs().max(to_an_end - angle(start, end)).min(to_an_end)
        }
        None => to_an_end,
    }
}

#[inline]
pub fn vector(degrees: [f64; 2]) -> Vector {
    let [(sin_longitude, cos_longitude), (sin_latitude, cos_latitude)] =
        degrees.map(|angle| angle.to_radians().sin_cos());
    [cos_latitude * cos_longitude, cos_latitude * sin_longitude, sin_latitude]
}

#[inline]
pub fn dot(a: Vector, b: Vector) -> f64 {
    a[0] * b[0] + a[1] * b[1] + a[2] * b[2]
}

#[inline]
pub fn cross(a: Vector, b: Vector) -> Vector {
    [a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]]
}

#[inline]
pub fn sum(vectors: impl IntoIterator<Item = Vector>) -> Vector {
    vectors.into_iter().fold([0.0; 3], |sum, each| [0, 1, 2].map(|axis| sum[axis] + each[axis]))
}

#[inline]
pub fn unit(vector: Vector) -> Option<Vector> {
    let length = dot(vector, vector).sqrt();
    (length > 1e-15).then(|| vector.map(|part| part / length))
}

#[inline]
pub fn angle(a: Vector, b: Vector) -> f64 {
    let normal = cross(a, b);
    dot(normal, normal).sqrt().atan2(dot(a, b))
}

/// The longitude and latitude.
pub fn degrees([x, y, z]: Vector) -> [f64; 2] {
    [y.atan2(x), z.atan2(x.hypot(y))].map(f64::to_degrees)
}

/// The edges of a run of vertices. The first is from the first vertex to itself, so that a lone one has one.
#[inline]
pub fn edges(
    vertices: impl Iterator<Item = Vector> + Clone,
) -> impl Iterator<Item = [Vector; 2]> + Clone {
    vertices.scan(None, |last, end| Some([last.replace(end).unwrap_or(end), end]))
}

/// An arc rises above its chord by no more than this, given the square of either's length.
#[inline]
pub fn rise(squared_length: f64) -> f64 {
    squared_length / 4.0
}
