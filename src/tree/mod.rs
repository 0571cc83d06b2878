//! The R-tree: its pages, and how they are packed, read, changed and checked.
//!
//! `docs/maintainers/format.md` describes the pages, and `docs/maintainers/concurrency.md` the rules for changing them.

mod check;
mod choose;
mod collect;
mod copy;
mod dead;
mod draft;
mod error;
mod forest;
mod insert;
mod layout;
mod locked;
mod memory;
pub mod meta;
mod node;
mod pack;
mod page;
mod patch;
mod pool;
mod records;
mod sieve;
mod split;
mod splitter;
mod spool;
mod stats;
mod store;
mod tile;
mod vacuum;
mod weights;

pub use collect::Collector;
pub use copy::{Entry, NodeCopy};
pub use dead::{DeadEntry, DeathCheck, DropCandidate};
pub use error::{Error, Fault, Result};
pub use forest::{CacheSize, Forest, Rest};
pub use layout::{Format, Layout, MAX_PAYLOAD_BYTES, Shape, Spec};
pub use locked::Tree;
pub use memory::{MemoryPages, MemoryTree};
pub use node::{Link, Node, Slot};
pub use pack::{Packer, Sink};
pub use page::{Block, FIRST_NODE_BLOCK, HOST_HEADER_BYTES, META_BLOCK, PAGE_BYTES, Page};
pub use patch::Patch;
pub use records::{Key, Record, RowId};
pub use sieve::SievedPages;
pub use splitter::{Sample, Splitter};
pub use spool::{RecordWriter, Spool, Spools, read_chunks};
pub use stats::{Stats, stats};
pub use store::{Guard, Lock, Pages, Store};
pub use vacuum::Vacuumed;

#[cfg(test)]
pub mod testing;
#[cfg(test)]
mod tests {
    mod changes;
    mod damage;
    mod interleavings;
    mod times;
    mod upkeep;
}
