//! A distance as SQL sorts it.

/// Ordered as PostgreSQL orders `float8`: finite values, then infinity, NaN and NULL.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Distance(i64);

impl Distance {
    pub const ZERO: Self = Self(0);
    pub const INFINITY: Self = Self(0x7FF0 << 48);
    pub const NAN: Self = Self(0x7FF8 << 48);
    pub const NULL: Self = Self(0x7FFC << 48);

    #[inline]
    pub fn new(value: f64) -> Self {
        if value.is_nan() { Self::NAN } else { Self((value.to_bits() as i64).max(0)) }
    }

    #[inline]
    pub fn value(self) -> Option<f64> {
        (self != Self::NULL).then(|| f64::from_bits(self.0 as u64))
    }

    /// Never negative, and in the same order as the distances.
    #[inline]
    pub fn bits(self) -> i64 {
        self.0
    }

    #[inline]
    pub fn from_bits(bits: i64) -> Self {
        Self(bits)
    }
}

impl From<Option<f64>> for Distance {
    fn from(value: Option<f64>) -> Self {
        value.map_or(Self::NULL, Self::new)
    }
}
