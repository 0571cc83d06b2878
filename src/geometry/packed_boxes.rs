//! Planar boxes under a Hilbert-packed R-tree in memory, to be asked many times which of them meet a window.

use static_aabb2d_index::StaticAABB2DIndexBuilder;

use super::occupancy::Occupancy;
use super::{Mask, lanes_of};

const FANOUT: usize = 16;

/// The low corner, then the high one.
pub type Corners = [f64; 4];

/// A column for each of its children's coordinates. Testing them one by one mispredicts most branches.
#[repr(align(64))]
struct BoxNode([[f64; FANOUT]; 4]);

impl BoxNode {
    #[inline(always)]
    fn meeting(&self, [west, south, east, north]: Corners) -> Mask {
        let ([x_lo, y_lo, x_hi, y_hi], mut mask) = (&self.0, 0);
        for lane in 0..FANOUT {
            let meets = (x_hi[lane] >= west)
                & (y_hi[lane] >= south)
                & (x_lo[lane] <= east)
                & (y_lo[lane] <= north);
            mask |= Mask::from(meets) << lane;
        }
        mask
    }
}

pub struct PackedBoxes {
    /// Level by level, with the root last.
    nodes: Vec<BoxNode>,
    /// For each node, its first child's place in `labels` followed by `nodes`.
    first_children: Vec<u32>,
    labels: Vec<u32>,
    unvisited: Vec<u32>,
    occupancy: Option<Occupancy>,
}

impl PackedBoxes {
    /// The boxes are finite, and each has a label.
    pub fn new(boxes: &[Corners], labels: &[u32]) -> Self {
        let mut builder = StaticAABB2DIndexBuilder::new_with_node_size(boxes.len(), FANOUT);
        for &[x_lo, y_lo, x_hi, y_hi] in boxes {
            builder.add(x_lo, y_lo, x_hi, y_hi);
        }
        let tree = builder.build().expect("each box has been added, and is finite");
        let (places, firsts) = tree.all_box_indices().split_at(labels.len());
        let ends = firsts.iter().copied().skip(1).chain([tree.all_boxes().len().saturating_sub(1)]);
        let node = |(first, end): (&usize, usize)| {
            let mut columns = [[f64::NAN; FANOUT]; 4];
            for (lane, it) in tree.all_boxes()[*first..end].iter().enumerate() {
                for (column, end) in
                    columns.iter_mut().zip([it.min_x, it.min_y, it.max_x, it.max_y])
                {
                    column[lane] = end;
                }
            }
            BoxNode(columns)
        };
        Self {
            nodes: firsts.iter().zip(ends).map(node).collect(),
            first_children: firsts.iter().map(|first| *first as u32).collect(),
            labels: places.iter().map(|place| labels[*place]).collect(),
            unvisited: Vec::new(),
            occupancy: (tree.bounds()).and_then(|all| {
                Occupancy::new(boxes, [all.min_x, all.min_y, all.max_x, all.max_y])
            }),
        }
    }

    /// Adds the labels of the boxes that meet `window`.
    #[inline]
    pub fn meeting(&mut self, window: Corners, found: &mut Vec<u32>) {
        if !self.occupancy.as_ref().is_some_and(|grid| grid.rules_out(window)) {
            search(self, window, found);
        }
    }
}

super::kernels::kernel! {
    fn search(tree: &mut PackedBoxes, window: Corners, found: &mut Vec<u32>) {
        let PackedBoxes { nodes, first_children, labels, unvisited, .. } = tree;
        let mut next = nodes.len().checked_sub(1);
        while let Some(node) = next {
            let (first, lanes) = (first_children[node] as usize, lanes_of(nodes[node].meeting(window)));
            match first.checked_sub(labels.len()) {
                Some(first) => lanes.for_each(|lane| unvisited.push((first + lane) as u32)),
                None => lanes.for_each(|lane| found.push(labels[first + lane])),
            }
            next = unvisited.pop().map(|node| node as usize);
        }
    }
}

#[cfg(test)]
mod tests {
    use fastrand::Rng;

    use super::*;

    #[test]
    fn a_window_finds_the_boxes_that_it_touches() {
        let (mut rng, mut ruled_out) = (Rng::with_seed(1), 0);
        // Dense and sparse, with whole numbers so that borders meet.
        for (span, unit) in [(60, 1.0), (900, 0.1), (1, 1.0), (900, 1e34)] {
            let mut random = |side: u16| {
                let [x, y] = [(); 2].map(|()| rng.u16(..span));
                [x, y, x + rng.u16(..side), y + rng.u16(..side)].map(|end| f64::from(end) * unit)
            };
            for count in [0, 1, 2, 15, 16, 17, 256, 257, 4097] {
                let boxes = Vec::from_iter((0..count).map(|_| random(3)));
                let labels = Vec::from_iter((0..count).map(|place| 3 * place));
                let mut tree = PackedBoxes::new(&boxes, &labels);
                let everything = [-1.0, -1.0, 1.0, 1.0].map(|sign| sign * f64::INFINITY);
                for window in (0..400).map(|turn| random(1 + turn % 20)).chain([everything]) {
                    let meets = |it: &Corners| {
                        (0..2).all(|at| it[at] <= window[at + 2] && window[at] <= it[at + 2])
                    };
                    let expected = boxes.iter().zip(&labels).filter(|(it, _)| meets(it));
                    let mut found = Vec::new();
                    tree.meeting(window, &mut found);
                    found.sort_unstable();
                    assert_eq!(found, Vec::from_iter(expected.map(|(_, label)| *label)));
                    ruled_out += tree.occupancy.iter().filter(|it| it.rules_out(window)).count();
                }
            }
        }
        assert!(ruled_out > 1000, "{ruled_out}");
    }
}
