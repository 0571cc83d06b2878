//! What reverse kNN and closest pairs share: parts of trees, and what is known about their rows.

mod branch;
mod pruner;
mod visible_rows;

pub(super) use branch::{Branch, Queued};
pub(super) use pruner::Pruner;
pub(super) use visible_rows::VisibleRows;
