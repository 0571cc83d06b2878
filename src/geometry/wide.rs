//! Lane-wise arithmetic, written so that the compiler turns it into vector instructions.
//! With one lane it is scalar code, so each formula is written once.

use std::ops::{Add, Div, Mul, Sub};

#[derive(Clone, Copy)]
pub struct Wide<const N: usize>(pub [f64; N]);

impl<const N: usize> From<f64> for Wide<N> {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self([value; N])
    }
}

/// Defines a method that combines two values lane by lane.
macro_rules! lanewise {
    ($(#[$doc:meta])* $visibility:vis $name:ident($other:ty), |$a:ident, $b:ident| $value:expr) => {
        $(#[$doc])*
        #[inline(always)]
        $visibility fn $name(mut self, other: $other) -> Self {
            let other: Self = other.into();
            for lane in 0..N {
                let ($a, $b) = (self.0[lane], other.0[lane]);
                self.0[lane] = $value;
            }
            self
        }
    };
}

impl<const N: usize, T: Into<Self>> Add<T> for Wide<N> {
    type Output = Self;
    lanewise!(add(T), |a, b| a + b);
}

impl<const N: usize, T: Into<Self>> Sub<T> for Wide<N> {
    type Output = Self;
    lanewise!(sub(T), |a, b| a - b);
}

impl<const N: usize, T: Into<Self>> Mul<T> for Wide<N> {
    type Output = Self;
    lanewise!(mul(T), |a, b| a * b);
}

impl<const N: usize, T: Into<Self>> Div<T> for Wide<N> {
    type Output = Self;
    lanewise!(div(T), |a, b| a / b);
}

impl<const N: usize> Wide<N> {
    lanewise!(
        /// Gives `other` where either is NaN, as the instruction does.
        pub max(impl Into<Self>), |a, b| if a > b { a } else { b }
    );
    lanewise!(
        /// Gives `other` where either is NaN, as the instruction does.
        pub min(impl Into<Self>), |a, b| if a < b { a } else { b }
    );

    /// `minuend - self`.
    #[inline(always)]
    pub fn short_of(self, minuend: f64) -> Self {
        Self::from(minuend) - self
    }

    #[inline(always)]
    pub fn squared(self) -> Self {
        self * self
    }

    #[inline(always)]
    pub fn sqrt(mut self) -> Self {
        for lane in 0..N {
            self.0[lane] = self.0[lane].sqrt();
        }
        self
    }

    #[inline(always)]
    pub fn any_below(self, limit: f64) -> bool {
        self.0.iter().fold(false, |any, value| any | (*value < limit))
    }

    /// `inside` in the lanes where `self` lies between `low` and `high`, else `outside`.
    #[inline(always)]
    pub fn between(mut self, low: f64, high: f64, inside: Self, outside: Self) -> Self {
        for lane in 0..N {
            let is_inside = (self.0[lane] > low) & (self.0[lane] < high);
            self.0[lane] = if is_inside { inside.0[lane] } else { outside.0[lane] };
        }
        self
    }

    /// `self * (c0 + c1 self² + c2 self⁴ + ...)`.
    #[inline(always)]
    pub fn odd_polynomial<const TERMS: usize>(self, coefficients: [f64; TERMS]) -> Self {
        let square = self.squared();
        let mut sum = Self::from(coefficients[TERMS - 1]);
        for term in (0..TERMS - 1).rev() {
            sum = sum * square + coefficients[term];
        }
        sum * self
    }
}
