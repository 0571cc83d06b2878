//! What reverse kNN and closest pairs share: parts of trees, and what is known about their rows.

mod branch;
mod meter;
mod sight;

pub(super) use branch::{Branch, Queued};
pub(super) use meter::Meter;
pub(super) use sight::Sight;
