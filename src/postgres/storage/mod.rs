//! The tree's pages in PostgreSQL's buffers and WAL, and its spools in temporary files.

mod buffer;
mod buffers;
mod conflict;
pub mod prefetch;
mod spool;
mod wal;

pub use buffer::Pinned;
pub use buffers::Buffers;
pub use spool::{TempFile, TempFiles};

const _: () = assert!(pgrx::pg_sys::BLCKSZ as usize == crate::tree::PAGE_BYTES);
