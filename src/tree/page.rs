//! The bytes of a page, and the header that every page has.

use bytemuck::{Pod, Zeroable};

use crate::geometry::KeyClass;

pub type Block = u32;

pub const PAGE_BYTES: usize = 8192;
/// PostgreSQL's own page header, which the tree never writes.
pub const HOST_HEADER_BYTES: usize = 24;
pub(super) const BODY_AT: usize = HOST_HEADER_BYTES + size_of::<Header>();
pub(super) const MAX_GROUPS: usize = 16;

pub const META_BLOCK: Block = 0;
/// The first block after the meta page and the roots.
pub const FIRST_NODE_BLOCK: Block = 1 + KeyClass::ALL.len() as Block;

/// The stamp of a free page that no snapshot can reach. It precedes every transaction.
const LONG_AGO: u64 = 1;

pub(super) const META_MAGIC: u16 = 0x4D52;
pub(super) const NODE_MAGIC: u16 = 0x4E52;

pub(super) fn root_block(class: KeyClass) -> Block {
    1 + class as Block
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Header {
    pub magic: u16,
    /// 0 for a leaf.
    pub level: u8,
    pub class: u8,
    /// The sibling made by the last split.
    pub right: Block,
    /// Advances when a child splits. On the meta page, when a VACUUM pass ends.
    pub clock: u64,
    /// The parent's clock at the last split.
    pub split_at: u64,
    /// The WAL position at which the page was allocated, or 0.
    pub born: u64,
    /// The right sibling's `born`.
    pub right_born: u64,
    /// The next transaction ID when the page was unlinked; 0 while it is in use.
    pub freed_at: u64,
    /// Advances when entries move or go.
    pub generation: u64,
    /// The number of entries in each group.
    pub counts: [u8; MAX_GROUPS],
}

// Eleven groups of 32 points fill the rest of a leaf exactly.
const _: () = assert!(BODY_AT == 96);

impl Header {
    pub fn node(class: KeyClass, level: u8) -> Self {
        Self { magic: NODE_MAGIC, level, class: class as u8, ..Self::zeroed() }
    }
}

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C, align(8))]
pub struct Page(pub [u8; PAGE_BYTES]);

impl Page {
    /// Where in the meta page the count of VACUUM passes lies, for reading without a lock.
    pub const VACUUM_PASSES_AT: usize = HOST_HEADER_BYTES + std::mem::offset_of!(Header, clock);

    pub const SPARE_BYTES: usize = BODY_AT;

    pub fn blank() -> Box<Self> {
        bytemuck::zeroed_box()
    }

    /// What a page is between its allocation and the change that links it: free, and zero from
    /// [`Page::SPARE_BYTES`] on.
    pub(super) fn spare(born: u64) -> Box<Self> {
        let mut page = Self::blank();
        *page.header_mut() =
            Header { born, freed_at: LONG_AGO, ..Header::node(KeyClass::Finite, 0) };
        page
    }

    #[inline]
    pub(super) fn header(&self) -> &Header {
        bytemuck::from_bytes(&self.0[HOST_HEADER_BYTES..BODY_AT])
    }

    pub(super) fn header_mut(&mut self) -> &mut Header {
        bytemuck::from_bytes_mut(&mut self.0[HOST_HEADER_BYTES..BODY_AT])
    }

    #[inline]
    pub(super) fn view<T: Pod>(&self) -> &[T] {
        bytemuck::cast_slice(&self.0)
    }

    /// The WAL position of the last change, which PostgreSQL keeps as two halves.
    #[inline]
    pub fn lsn(&self) -> u64 {
        let halves = self.view::<u32>();
        u64::from(halves[0]) << 32 | u64::from(halves[1])
    }

    /// The rows that a page just packed indexes directly.
    pub fn rows(&self) -> usize {
        let header = self.header();
        if header.level == 0 {
            header.counts.iter().map(|count| usize::from(*count)).sum()
        } else {
            0
        }
    }

    /// Whether the page was added to the file and never written, as after a crash.
    fn is_blank(&self) -> bool {
        self.view::<u64>().iter().all(|word| *word == 0)
    }

    /// For a free page, a transaction that no snapshot which can reach it comes after.
    pub fn free_since(&self) -> Option<u64> {
        self.freed_at().or_else(|| self.is_blank().then_some(LONG_AGO))
    }

    /// The same, if any snapshot ever could.
    pub(super) fn reachable_until(&self) -> Option<u64> {
        self.freed_at().filter(|stamp| *stamp != LONG_AGO)
    }

    /// The transaction ID with which the page was unlinked, if it was.
    pub fn freed_at(&self) -> Option<u64> {
        let header = self.header();
        (header.magic == NODE_MAGIC && header.freed_at != 0).then_some(header.freed_at)
    }
}
