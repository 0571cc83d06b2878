//! Arithmetic and rounding around a distance, and the distances that can give a certain result.

/// Covers the rounding of a dozen steps to six digits.
const RELATIVE_ERROR: f64 = 1e-4;

/// A monotone function of a distance d. Its value is within `error` of `factor * d + offset`, but for
/// rounding in proportion to d.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Rescaling {
    pub factor: f64,
    pub offset: f64,
    pub error: f64,
}

impl Rescaling {
    pub const NONE: Self = Self { factor: 1.0, offset: 0.0, error: 0.0 };
    /// The most steps that [`RELATIVE_ERROR`] allows for.
    pub const MAX_STEPS: usize = 12;

    pub fn times(self, by: f64) -> Self {
        Self { factor: self.factor * by, offset: self.offset * by, error: self.error * by.abs() }
    }

    pub fn plus(self, term: f64) -> Self {
        Self { offset: self.offset + term, ..self }
    }

    /// After rounding, in either direction, to a multiple of `unit`.
    pub fn rounded(self, unit: f64) -> Self {
        Self { error: self.error + unit, ..self }
    }

    /// After storing in a type with this relative precision, and nothing but zero below `tiny`.
    pub fn stored(self, precision: f64, tiny: f64) -> Self {
        self.rounded((self.offset.abs() + self.error) * precision + tiny)
    }

    /// Whether working with it neither overflows nor underflows.
    pub fn is_moderate(self) -> bool {
        (1e-30..1e30).contains(&self.factor.abs()) && self.offset.abs() + self.error < 1e30
    }

    pub fn reverses(self) -> bool {
        self.factor < 0.0
    }

    /// How far apart two distances with the same value can be.
    pub fn tie_width(self) -> f64 {
        self.error / self.factor.abs()
    }

    /// The distances between which the function passes `value`. `None` if that is not finite.
    pub fn inverse(self, value: f64) -> Option<[f64; 2]> {
        let middle = (value - self.offset) / self.factor;
        let cancelled = (value.abs() + self.offset.abs()) * 1e-13 / self.factor.abs();
        let margin = self.tie_width() + cancelled;
        let margin = margin + (middle.abs() + margin) * RELATIVE_ERROR;
        margin.is_finite().then_some([middle - margin, middle + margin])
    }
}
