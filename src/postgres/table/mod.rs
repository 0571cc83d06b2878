//! The table under an index.

mod build_scan;
mod column;
mod rows;

pub use build_scan::scan_for_index;
pub use column::ColumnReader;
pub use rows::RowReader;
