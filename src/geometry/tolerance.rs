//! The gap between a metric and the SQL function that it bounds.

/// How an operator's value can differ from the metric's distance between the two shapes: it lies
/// between `distance * low - slack` and `distance * high + slack`.
#[derive(Clone, Copy, Debug)]
pub struct Tolerance {
    pub low: f64,
    pub high: f64,
    pub slack: f64,
}

impl Tolerance {
    /// For an operator that is off by at most `slack`, and by rounding.
    pub fn absolute(slack: f64) -> Self {
        Self { low: 1.0 - 1e-12, high: 1.0 + 1e-12, slack }
    }

    /// For one in other units, of which there are from `low` to `high` in one of the metric's.
    pub fn scaled([low, high]: [f64; 2], slack: f64) -> Self {
        Self { low: low * (1.0 - 1e-7), high: high * (1.0 + 1e-7), slack: slack * high }
    }

    #[inline(always)]
    pub fn least(self, distance: f64) -> f64 {
        let least = distance * self.low - self.slack;
        if least > 0.0 { least } else { 0.0 }
    }

    #[inline(always)]
    pub fn greatest(self, distance: f64) -> f64 {
        distance * self.high + self.slack
    }
}
