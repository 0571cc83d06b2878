//! The searches, one to a file. Scans and SQL functions share them.

mod best_first;
mod depth_first;
pub mod estimate;
mod filter;
mod join;
mod order;
pub mod pairs;
mod probe;
mod queue;
mod range;
pub mod reverse;
mod rows;
mod shortlist;
mod walk;

pub use best_first::{BestFirst, Hit};
pub use depth_first::{BranchOrder, DepthFirst};
pub use filter::{Filter, Ring, Window};
pub use join::{Join, Match, Side};
pub use order::Order;
pub use probe::JoinRule;
pub use range::Range;
pub use rows::{Gauge, Measure, PointsOnly, Shapes, Table};
pub use shortlist::{Limit, Neighbor};

#[cfg(test)]
mod tests;
