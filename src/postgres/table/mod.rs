//! The table under an index.

mod build_scan;
mod column;
mod dead_rows;
mod rows;

pub use build_scan::scan_for_index;
pub use column::ColumnReader;
pub use dead_rows::find_dead_rows;
pub use rows::RowReader;
