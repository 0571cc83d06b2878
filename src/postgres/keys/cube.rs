//! The `cube` extension's type. Its operators take a missing coordinate for zero, except that `<@`
//! ignores it in the smaller side. So each entry keeps its key's dimensions as a first label.

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Datum, Oid};

use super::strategy::Predicate;
use super::tolerance;
use crate::geometry::{Extent, KeyClass, MAX_DIMENSIONS, Metric, Origin, Rect};
use crate::postgres::error::raise;
use crate::postgres::fmgr;
use crate::search::{Filter, Window};

const IS_POINT: u32 = 1 << 31;
/// `<->` squares its differences. They overflow from about here on, and vanish below its inverse.
const MAX_COORDINATE: f64 = 1e150;
pub const EARTH_DIMENSIONS: usize = 3;
/// The most that a rebuilt key takes.
pub const MAX_WORDS: usize = 1 + 2 * MAX_DIMENSIONS;

pub fn is_cube(type_oid: Oid) -> bool {
    is_named(type_oid, "cube", "cube")
}

/// Whether a column has `earthdistance`'s domain, which holds points of three dimensions.
pub fn is_earth(type_oid: Oid) -> bool {
    is_named(type_oid, "earth", "earthdistance")
}

fn is_named(type_oid: Oid, name: &str, extension: &str) -> bool {
    fmgr::type_form(type_oid).is_some_and(|form| fmgr::name_of(&form.typname).to_bytes() == name.as_bytes())
        // SAFETY: these only look in the catalogs, and give a C string or null.
        && extension == unsafe {
            let owner = pg_sys::getExtensionOfObject(pg_sys::TypeRelationId, type_oid);
            fmgr::lossy(pg_sys::get_extension_name(owner))
        }
}

/// A value, read in place.
pub struct Cube<'a> {
    dimensions: usize,
    /// One corner, and then the opposite one unless it is a point.
    words: &'a [[u8; 8]],
}

impl Cube<'_> {
    /// # Safety
    /// `value` is a `cube`, and it and the current memory context outlive the result.
    pub unsafe fn read(value: Datum) -> Self {
        // SAFETY: as the caller promises.
        let bytes = unsafe { fmgr::varlena_bytes(value) };
        let (header, words) = bytes.split_first_chunk().expect("a cube has a header");
        let dimensions = (u32::from_ne_bytes(*header) & !IS_POINT) as usize;
        Self { dimensions, words: words.as_chunks().0 }
    }

    /// Both are NaN if either is.
    fn ends(&self, axis: usize) -> [f64; 2] {
        if axis >= self.dimensions {
            return [0.0; 2];
        }
        let opposite = if self.words.len() > self.dimensions { self.dimensions } else { 0 };
        match [axis, opposite + axis].map(|at| f64::from_ne_bytes(self.words[at])) {
            [a, b] if a <= b => [a, b],
            [a, b] if b < a => [b, a],
            _ => [f64::NAN; 2],
        }
    }

    fn is_moderate(&self) -> bool {
        self.words.iter().all(|word| f64::from_ne_bytes(*word).abs() < MAX_COORDINATE)
    }

    /// Raises an error if it has more dimensions than the index.
    pub fn position(&self, dimensions: usize) -> (KeyClass, Rect) {
        if self.dimensions > dimensions {
            raise(
                Code::ERRCODE_INVALID_PARAMETER_VALUE,
                format!("cube has {} dimensions, and the index has {dimensions}", self.dimensions),
                format!(
                    "Create the index WITH (dimensions = n), where n is at most {MAX_DIMENSIONS}."
                ),
            );
        }
        let (class, mut bounds) = match self.is_moderate() {
            true => (KeyClass::Finite, Rect::of(self, dimensions)),
            false => (KeyClass::NonFinite, Rect::point(&[0.0; MAX_DIMENSIONS][..dimensions])),
        };
        bounds.push_axis(self.dimensions as f64);
        (class, bounds)
    }

    pub fn origin(&self, metric: Metric, dimensions: usize) -> Origin {
        if !self.is_moderate() {
            return Origin::blind();
        }
        let further = (dimensions..self.dimensions).flat_map(|axis| self.ends(axis)).map(f64::abs);
        let bounds = Rect::of(self, dimensions);
        let tolerance = tolerance(1.0 / MAX_COORDINATE + further.sum::<f64>(), &bounds);
        Origin::bounded(metric, bounds, tolerance, None).between_boxes(true)
    }

    /// Adds what an operator, with this on its right, implies about the bounds of a finite key.
    pub fn narrow(&self, filter: &mut Filter, predicate: Predicate, dimensions: usize) {
        let shared = dimensions.min(self.dimensions);
        let axes = if predicate == Predicate::Contains { shared } else { dimensions };
        let bounds = Rect::of(self, axes);
        if predicate != Predicate::Inside {
            return predicate.add_windows(&bounds, |_| 0.0, &mut filter.places);
        }
        let mut windows = Vec::new();
        predicate.add_windows(&bounds, |_| 0.0, &mut windows);
        let has_fewer = Window { axis: dimensions, min: 0.0, max: shared as f64 - 1.0 };
        filter.alternatives.push(vec![windows, vec![has_fewer]]);
    }

    pub fn decides(&self, predicate: Predicate) -> Option<DecidedCubes> {
        let only_points = predicate == Predicate::Inside;
        (predicate != Predicate::Same && self.is_moderate())
            .then_some(DecidedCubes { dimensions: self.dimensions, only_points })
    }
}

/// The keys for which the windows of [`Cube::narrow`] are the operator itself.
#[derive(Clone, Copy)]
pub struct DecidedCubes {
    dimensions: usize,
    only_points: bool,
}

impl DecidedCubes {
    #[inline]
    pub fn includes(self, entry: &impl Extent, label_axis: usize) -> bool {
        entry.lo(label_axis) == self.dimensions as f64
            && (!self.only_points || entry.is_point(label_axis))
    }
}

impl Extent for Cube<'_> {
    fn lo(&self, axis: usize) -> f64 {
        self.ends(axis)[0]
    }

    fn hi(&self, axis: usize) -> f64 {
        self.ends(axis)[1]
    }
}

/// Writes a value that no operator can tell from a finite key's, and returns how many words it has.
#[inline]
pub fn rebuild(entry: &impl Extent, label_axis: usize, words: &mut [f64]) -> usize {
    let dimensions = (entry.lo(label_axis) as usize).min(label_axis);
    let length = 1 + 2 * dimensions;
    words[0] = bytemuck::cast([fmgr::length_word(8 * length), dimensions as u32]);
    for axis in 0..dimensions {
        (words[1 + axis], words[1 + dimensions + axis]) = (entry.lo(axis), entry.hi(axis));
    }
    length
}
