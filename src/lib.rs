//! An R-tree index for PostgreSQL that answers exact proximity queries.
//!
//! Each module uses only those above it in this list, and only the last knows PostgreSQL:
//! [`geometry`], [`tree`], [`search`], `postgres`.

#[forbid(unsafe_code)]
pub mod geometry;
#[forbid(unsafe_code)]
pub mod search;
#[forbid(unsafe_code)]
pub mod tree;

// Its tests need a server, and are in `tests/`.
#[cfg(not(test))]
mod postgres;
