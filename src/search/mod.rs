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
mod repack;
pub mod reverse;
mod shortlist;
mod table;
mod walk;

pub use best_first::{BestFirst, Hit, Ruler};
pub use depth_first::{BranchOrder, DepthFirst};
pub use filter::{Filter, Ring, Window};
pub use join::{JoinSide, JoinTarget, Match, NeighborJoin};
pub use order::Order;
pub use probe::JoinRule;
pub use range::Range;
pub use repack::{KeyBytes, Patience, Progress, Repacked};
pub use shortlist::{Limit, Neighbor, Quota};
pub use table::{JoinDistance, SameRow, Shapes, Table};

#[cfg(test)]
mod tests;
