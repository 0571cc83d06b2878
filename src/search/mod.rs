//! The searches, one to a file. Scans and SQL functions share them.

mod best_first;
mod filter;
mod order;
mod range;
mod rows;

pub use best_first::{BestFirst, Hit};
pub use filter::{Filter, Ring, Window};
pub use order::Order;
pub use range::Range;
pub use rows::{Gauge, Measure, PointsOnly, Shapes, Table};

#[cfg(test)]
mod tests;
