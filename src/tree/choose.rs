//! Where a new entry does the least harm.

use super::records::VACANT;
use super::weights::Weights;
use super::{Node, Slot};
use crate::geometry::{Columns, Extent, KeyClass, Lanes, Rect, kernels, lanes_of};

/// How many of the children that grow least are also compared by overlap.
const FINALISTS: usize = 4;

/// What taking a key does to some bounds: the category and era that it adds, then their growth.
type Harm = (((usize, u64), bool), u64);

/// The child to descend into, as in the revised R*-tree: the smallest that covers the key, or else one
/// whose margin grows little and that comes to overlap its siblings least. Categories outrank eras,
/// and eras space.
///
/// `salt` spreads keys over children that are otherwise equal, the same way each time.
pub fn child(node: Node, key: &Rect, weights: &Weights, salt: u64) -> Option<Slot> {
    let covering = |columns: &Columns| {
        let first_axis =
            if node.link.class == KeyClass::Finite { 0 } else { node.shape.dimensions };
        (first_axis..key.axes).fold(columns.all(), |mask, axis| {
            mask & kernels::reaching(columns, axis, key.hi[axis], key.lo[axis])
        })
    };
    let size = |slot: &Slot| {
        let scattered =
            (salt ^ u64::from(node.block_in(*slot))).wrapping_mul(0x9E37_79B9_7F4A_7C15);
        (
            ordered(weights.margin(&node.spot(*slot))),
            scattered.rotate_left(32).wrapping_mul(salt | 1),
        )
    };
    lanes_of(covering(&node.groups()) & node.occupied())
        .flat_map(|group| {
            lanes_of(covering(&node.entries(group))).map(move |lane| Slot { group, lane })
        })
        .min_by_key(size)
        .or_else(|| least_harmed(node, key, weights))
}

fn least_harmed(node: Node, key: &Rect, weights: &Weights) -> Option<Slot> {
    let mut finalists: Vec<(Harm, Slot)> = Vec::with_capacity(FINALISTS + 1);
    let cost = |bounds: &_| {
        let gap = (category_gap(node, bounds, key), misses_era(bounds, key, weights));
        (gap, ordered(growth(bounds, key, weights)))
    };
    // No entry costs less than its group does, so most groups need not be opened.
    let groups = lanes_of(node.occupied()).map(|group| (cost(&node.groups().spot(group)), group));
    let mut groups = Vec::from_iter(groups);
    groups.sort_unstable();
    for (least, group) in groups {
        let to_beat =
            |finalists: &[(Harm, Slot)]| finalists.get(FINALISTS - 1).map(|(cost, _)| *cost);
        if to_beat(&finalists).is_some_and(|last| last < least) {
            break;
        }
        let entries = node.entries(group);
        for (lane, growth) in growths(&entries, key, weights)[..entries.len].iter().enumerate() {
            if to_beat(&finalists).is_some_and(|last| last < (least.0, ordered(*growth))) {
                continue;
            }
            let candidate = (cost(&entries.spot(lane)), Slot { group, lane });
            finalists.insert(finalists.partition_point(|other| *other < candidate), candidate);
            finalists.truncate(FINALISTS);
        }
    }
    let &((least_gap, _), mut best) = finalists.first()?;
    if node.link.class != KeyClass::Finite {
        return Some(best);
    }
    let mut least_overlap = f64::INFINITY;
    for (_, slot) in finalists.iter().filter(|((gap, _), _)| *gap == least_gap) {
        let overlap = added_overlap(node, *slot, key);
        if overlap < least_overlap {
            (best, least_overlap) = (*slot, overlap);
        }
        if overlap == 0.0 {
            break;
        }
    }
    Some(best)
}

fn added_overlap(node: Node, slot: Slot, key: &Rect) -> f64 {
    let before = node.spot(slot).rect();
    let mut after = before.clone();
    after.include(key);
    let touching = |columns: &Columns| {
        (0..key.axes).fold(columns.all(), |mask, axis| {
            mask & kernels::reaching(columns, axis, after.lo[axis], after.hi[axis])
        })
    };
    let dimensions = node.shape.dimensions;
    lanes_of(touching(&node.groups()) & node.occupied())
        .flat_map(|group| {
            lanes_of(touching(&node.entries(group))).map(move |lane| Slot { group, lane })
        })
        .filter(|other| *other != slot)
        .map(|other| node.spot(other))
        .map(|other| after.overlap(&other, dimensions) - before.overlap(&other, dimensions))
        .sum()
}

/// Where in a node that is not full to add an entry: of the groups with room, in the one that grows
/// least. An empty one is begun when the nearest of all is full.
pub fn slot(node: Node, key: &impl Extent) -> Slot {
    let weights = Weights::spatial(node.shape, node.link.class);
    let counts = &node.header().counts[..node.shape.groups];
    let can_grow = node.len() < node.shape.capacity;
    let room_in = |group: usize| {
        let end = Some(counts[group].into()).filter(|end| can_grow && *end < node.shape.width);
        let lane = end.or_else(|| lanes_of(node.marked(group, VACANT)).next())?;
        Some(Slot { group, lane })
    };
    let cost =
        |group: usize| (ordered(growth(&node.groups().spot(group), key, &weights)), counts[group]);
    let occupied = || lanes_of(node.occupied());
    (occupied().min_by_key(|group| cost(*group)).and_then(room_in))
        .or_else(|| counts.iter().position(|count| *count == 0).and_then(room_in))
        .or_else(|| occupied().filter_map(room_in).min_by_key(|slot| cost(slot.group)))
        .expect("a node that is not full has a group with room")
}

/// A key that sorts non-negative costs, with NaN last.
#[inline]
pub fn ordered(cost: f64) -> u64 {
    cost.abs().to_bits()
}

#[inline]
fn outside(bounds: &impl Extent, key: &impl Extent, axis: usize) -> f64 {
    (bounds.lo(axis) - key.lo(axis)).max(0.0) + (key.hi(axis) - bounds.hi(axis)).max(0.0)
}

#[inline]
fn growth(bounds: &impl Extent, key: &impl Extent, weights: &Weights) -> f64 {
    weights.iter().map(|(axis, weight)| outside(bounds, key, axis) * weight).sum()
}

/// [`growth`] for a whole group, a column at a time.
#[inline]
fn growths(entries: &Columns, key: &Rect, weights: &Weights) -> Lanes {
    let mut growths = Lanes::default();
    for (axis, weight) in weights.iter() {
        let ends = entries.lows(axis).iter().zip(entries.highs(axis));
        for (growth, (lo, hi)) in growths.iter_mut().zip(ends) {
            *growth += ((lo - key.lo[axis]).max(0.0) + (key.hi[axis] - hi).max(0.0)) * weight;
        }
    }
    growths
}

/// How early the first category is that `bounds` does not cover, and by how much it misses.
#[inline]
fn category_gap(node: Node, bounds: &impl Extent, key: &Rect) -> (usize, u64) {
    let gaps =
        node.shape.categories().map(|axis| (key.axes - axis, ordered(outside(bounds, key, axis))));
    gaps.into_iter().find(|(_, gap)| *gap != 0).unwrap_or((0, 0))
}

/// Whether `key` would be the first outlier in `bounds` on its side, or the first usual time.
#[inline]
fn misses_era(bounds: &impl Extent, key: &Rect, weights: &Weights) -> bool {
    weights.times().any(|axis| {
        let era = |time: f64| weights.era(axis, time);
        !(era(bounds.lo(axis))..=era(bounds.hi(axis))).contains(&era(key.lo[axis]))
    })
}
