//! Figures that describe an index.

use super::{Block, FIRST_NODE_BLOCK, Forest, Link, Node, Pages, Result, Shape};
use crate::geometry::{KeyClass, Rect};

#[derive(Debug, Default)]
pub struct Stats {
    /// The levels of the tallest tree.
    pub height: u8,
    pub pages: Block,
    pub free_pages: Block,
    pub entries: u64,
    /// The share of the room in the leaves that is used.
    pub fill: f64,
    /// The volume that pairs of sibling leaves share, as a share of the volume of all leaves.
    pub overlap: f64,
}

/// `forest` is a reader of `pages`.
pub fn stats(pages: &dyn Pages, forest: &Forest) -> Result<Stats> {
    let mut stats = Stats { pages: pages.block_count(), ..Stats::default() };
    let (mut room, mut shared, mut volume) = (0, 0.0, 0.0);
    for class in KeyClass::ALL {
        forest.walk(Link::root(0, class), None, &mut |node, parent| {
            stats.height = stats.height.max(node.level() + 1);
            if node.is_leaf() && (parent.is_some() || !node.is_empty()) {
                stats.entries += node.len() as u64;
                room += node.shape.capacity;
            } else if node.level() == 1 && class == KeyClass::Finite {
                let (node_shared, node_volume) = volumes(node);
                shared += node_shared;
                volume += node_volume;
            }
            Ok(())
        })?;
    }
    for block in FIRST_NODE_BLOCK..stats.pages {
        pages.pause();
        pages.read(block, &mut |page| stats.free_pages += Block::from(page.free_since().is_some()));
    }
    let share = |part: f64, whole: f64| if whole.is_normal() { part / whole } else { 0.0 };
    stats.fill = share(stats.entries as f64, room as f64);
    stats.overlap = share(shared, volume);
    Ok(stats)
}

/// What pairs of a node's children share, and what they cover in all.
fn volumes(node: Node) -> (f64, f64) {
    let Shape { dimensions, axes, .. } = *node.shape;
    let children: Vec<_> = node.slots().map(|slot| node.spot(slot).rect()).collect();
    let mut shared = 0.0;
    for (index, a) in children.iter().enumerate() {
        // Leaves of different categories lie over each other by design.
        let meets =
            |b: &&Rect| (dimensions..axes).all(|at| a.lo[at] <= b.hi[at] && b.lo[at] <= a.hi[at]);
        shared +=
            children[..index].iter().filter(meets).map(|b| a.overlap(b, dimensions)).sum::<f64>();
    }
    (shared, children.iter().map(|child| child.volume(dimensions)).sum())
}
