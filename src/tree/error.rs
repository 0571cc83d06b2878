//! What can go wrong in a tree or a search of it.

use std::fmt;

use super::{Block, Pages};

pub type Result<T, E = Box<Error>> = std::result::Result<T, E>;

#[derive(Debug, PartialEq)]
pub enum Error {
    Page {
        index: String,
        block: Block,
        fault: Fault,
    },
    /// A search needs more than this many bytes.
    MemoryLimit(usize),
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Fault {
    NotMeta,
    UnknownFormat(u32),
    BadMeta,
    NotANode,
    BadCount,
    WrongLevel {
        expected: u8,
        found: u8,
    },
    TooDeep,
    WrongTree,
    BadLink(Block),
    BadRow,
    Cycle,
    Unlinked,
    OutsideGroup,
    OutsideParent,
    WrongClass,
    ClockBehind,
    /// The page was freed and used again after the reader saw the link to it. It is not damaged.
    Reused,
}

impl Fault {
    pub fn at(self, pages: &(impl Pages + ?Sized), block: Block) -> Box<Error> {
        Box::new(Error::Page { index: pages.name(), block, fault: self })
    }
}

impl fmt::Display for Fault {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::NotMeta => write!(out, "not a meta page"),
            Self::UnknownFormat(version) => write!(out, "unknown format version {version}"),
            Self::BadMeta => write!(out, "the meta page describes no valid layout"),
            Self::NotANode => write!(out, "not a tree node"),
            Self::BadCount => write!(out, "more entries than a node can hold"),
            Self::WrongLevel { expected, found } => {
                write!(out, "level is {found} where {expected} was expected")
            }
            Self::TooDeep => write!(out, "level is higher than any tree's"),
            Self::WrongTree => write!(out, "node belongs to another tree"),
            Self::BadLink(block) => write!(out, "link to block {block}, which cannot be a node"),
            Self::BadRow => write!(out, "invalid row pointer"),
            Self::Cycle => write!(out, "node is reached twice"),
            Self::Unlinked => write!(out, "a free page is linked from the tree"),
            Self::OutsideGroup => write!(out, "entry lies outside its group's bounds"),
            Self::OutsideParent => write!(out, "entry lies outside its parent's bounds"),
            Self::WrongClass => write!(out, "non-finite key among the finite ones"),
            Self::ClockBehind => write!(out, "node's last split is later than its parent's clock"),
            Self::Reused => write!(out, "page was reused"),
        }
    }
}
