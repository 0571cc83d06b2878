//! The arguments that several functions take. NULL stands for an argument's default.

mod join;
mod metric;
mod origin;
mod region;
mod sites;
mod source_pair;
mod untyped;

use pgrx::pg_sys;

pub use self::join::{JoinArguments, JoinPositions};
use self::metric::METRICS;
pub use self::origin::OriginArgument;
pub use self::region::Region;
pub use self::sites::{Sites, refuse_shape, site_values};
pub use self::source_pair::SourcePair;
use crate::geometry::Metric;
use crate::postgres::error::invalid;
use crate::postgres::fmgr::{self, Call};
use crate::search::Limit;

impl Call {
    /// `usize::MAX` for NULL.
    pub fn k(self, position: usize) -> usize {
        self.argument(position).map_or(usize::MAX, |k| {
            usize::try_from(k.value() as i64).unwrap_or_else(|_| {
                invalid("k must not be negative", "Give 0 or more, or NULL for no limit.")
            })
        })
    }

    pub fn flag(self, position: usize) -> bool {
        self.argument(position).is_some_and(|flag| flag.value() as u8 != 0)
    }

    pub fn limit(self, k_position: usize, ties_position: usize) -> Limit {
        Limit { k: self.k(k_position), ties: self.flag(ties_position) }
    }

    /// A bound on distances. It may be negative.
    pub fn distance(self, position: usize, name: &str) -> Option<f64> {
        let distance = fmgr::as_float8(self.argument(position)?);
        if distance.is_nan() {
            invalid(format!("{name} must not be NaN"), "Give a number, or NULL for no bound.");
        }
        Some(distance)
    }

    pub fn metric(self, position: usize) -> Option<Metric> {
        self.choice(position, "metric", &METRICS).map(|(_, metric)| metric)
    }

    /// The one of `choices` that a `text` argument names.
    pub fn choice<T: Copy>(
        self,
        position: usize,
        name: &str,
        choices: &[(&'static str, T)],
    ) -> Option<(&'static str, T)> {
        // SAFETY: the argument is declared as `text`.
        let given = unsafe {
            fmgr::lossy(pg_sys::text_to_cstring(self.argument(position)?.cast_mut_ptr()))
        };
        choices.iter().copied().find(|(choice, _)| *choice == given).or_else(|| {
            let names = Vec::from_iter(choices.iter().map(|(choice, _)| *choice)).join(", ");
            invalid(format!("unknown {name} \"{given}\""), format!("The choices are: {names}."))
        })
    }
}
