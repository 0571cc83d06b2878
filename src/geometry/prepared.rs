//! A PostGIS shape made ready to be asked about many points. Its edges are filed by height, and it
//! answers only where no rounding could change the answer.

use super::stored::{RunKind, Stored};

/// Where a point is, by PostGIS's rule: in a shell that winds around it, and in none of that one's holes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Location {
    Inside,
    InHole,
    Outside,
}

#[derive(Clone, Copy, Default)]
struct FiledEdge {
    /// It ends at the next vertex.
    start: u32,
    run: u32,
}

pub struct PreparedShape {
    vertices: Vec<[f64; 2]>,
    /// Each run's kind, and the run that is its shell.
    runs: Vec<(RunKind, u32)>,
    /// Slab by slab, and within a slab run by run.
    edges: Vec<FiledEdge>,
    slab_starts: Vec<u32>,
    bottom: f64,
    slabs_in_a_unit: f64,
    /// More than PostGIS's tolerance, and than rounding at these coordinates.
    slack: f64,
}

impl PreparedShape {
    /// For a value whose bounds are tight. `None` if it has curves.
    pub fn new(shape: Stored) -> Option<Self> {
        let (mut vertices, mut runs, mut edges) = (Vec::new(), Vec::new(), Vec::new());
        shape.for_each_run(|run| {
            let (first, number) = (vertices.len() as u32, runs.len() as u32);
            let shell = runs.last().filter(|_| run.kind == RunKind::Hole).map(|(_, shell)| *shell);
            runs.push((run.kind, shell.unwrap_or(number)));
            vertices.extend(run.iter().chain(run.iter().take((run.kind == RunKind::Point).into())));
            let starts = first..(vertices.len() as u32).saturating_sub(1);
            edges.extend(starts.map(|start| FiledEdge { start, run: number }));
        })?;
        let heights = || vertices.iter().map(|vertex| vertex[1]);
        let (bottom, top) = (heights().reduce(f64::min)?, heights().reduce(f64::max)?);
        let magnitude = vertices.as_flattened().iter().fold(0.0, |most, it| it.abs().max(most));
        let slack = 1e-11 + magnitude * 1e-12;
        let (slab_starts, slabs_in_a_unit) = Default::default();
        let mut shape = Self { vertices, runs, edges, slab_starts, bottom, slabs_in_a_unit, slack };
        shape.file_edges(top - bottom + slack);
        Some(shape)
    }

    /// Takes as many slabs as leave the mean edge in about two.
    fn file_edges(&mut self, height: f64) {
        let edges = std::mem::take(&mut self.edges);
        let rises = edges.iter().map(|edge| self.heights(*edge)).map(|[low, high]| high - low);
        let slabs = (edges.len() as f64 * (height / rises.sum::<f64>()).min(1.0)).max(1.0) as usize;
        self.slabs_in_a_unit = slabs as f64 / height;
        self.slab_starts = vec![0; slabs + 1];
        let mut ends = self.slab_starts.clone();
        let spans =
            Vec::from_iter(edges.iter().map(|edge| self.heights(*edge).map(|y| self.slab(y))));
        spans.iter().flat_map(|[first, last]| *first..=*last).for_each(|slab| ends[slab + 1] += 1);
        (1..=slabs).for_each(|slab| ends[slab] += ends[slab - 1]);
        self.slab_starts.copy_from_slice(&ends);
        self.edges = vec![FiledEdge::default(); ends[slabs] as usize];
        for (edge, [first, last]) in edges.into_iter().zip(spans) {
            for end in &mut ends[first..=last] {
                self.edges[*end as usize] = edge;
                *end += 1;
            }
        }
    }

    #[inline]
    fn ends(&self, edge: FiledEdge) -> [[f64; 2]; 2] {
        [0, 1].map(|end| self.vertices[edge.start as usize + end])
    }

    fn heights(&self, edge: FiledEdge) -> [f64; 2] {
        let [[_, a], [_, b]] = self.ends(edge);
        [a.min(b) - self.slack, a.max(b) + self.slack]
    }

    #[inline]
    fn slab(&self, y: f64) -> usize {
        (((y - self.bottom) * self.slabs_in_a_unit) as usize).min(self.slab_starts.len() - 2)
    }

    /// At least the edges that reach these heights, some more than once.
    #[inline]
    fn edges_between(&self, low: f64, high: f64) -> &[FiledEdge] {
        let [start, end] = [self.slab(low), self.slab(high) + 1].map(|it| self.slab_starts[it]);
        &self.edges[start as usize..end as usize]
    }

    /// `None` close to a ring, or level with one of its corners.
    #[inline]
    pub fn locate(&self, point: [f64; 2]) -> Option<Location> {
        let (mut covering, mut is_inside, mut is_in_hole) = (None, false, false);
        for edges in self.edges_between(point[1], point[1]).chunk_by(|a, b| a.run == b.run) {
            let (kind, shell) = self.runs[edges[0].run as usize];
            if !kind.is_ring() || self.winding(edges, point)? == 0 {
                continue;
            } else if kind == RunKind::Shell {
                is_inside |= covering.replace(shell).is_some();
            } else {
                is_in_hole |= covering.take_if(|it| *it == shell).is_some();
            }
        }
        Some(match is_inside || covering.is_some() {
            true => Location::Inside,
            false if is_in_hole => Location::InHole,
            false => Location::Outside,
        })
    }

    #[inline]
    fn winding(&self, edges: &[FiledEdge], [x, y]: [f64; 2]) -> Option<i32> {
        edges.iter().try_fold(0, |winding, edge| {
            let [[x0, y0], [x1, y1]] = self.ends(*edge);
            if (y - y0).abs() <= self.slack || (y - y1).abs() <= self.slack {
                return None;
            } else if (y0 < y) == (y1 < y) {
                return Some(winding);
            }
            let side = (x1 - x0) * (y - y0) - (x - x0) * (y1 - y0);
            let is_clear = side.abs() > self.slack * ((x1 - x0).abs() + (y1 - y0).abs());
            is_clear.then(|| {
                winding + i32::from(y0 < y && side > 0.0) - i32::from(y1 < y && side < 0.0)
            })
        })
    }

    /// Whether a point is within `radius` of the shape. PostGIS measures from outside a polygon to its
    /// shell alone, and from a hole to that hole alone, even if another ring is nearer.
    #[inline]
    pub fn is_within(&self, point @ [x, y]: [f64; 2], radius: f64) -> Option<bool> {
        let location = self.locate(point)?;
        if location == Location::Inside {
            return Some(true);
        }
        let margin = self.slack + (radius + x.abs() + y.abs()) * 1e-12;
        let (sure, reach) = ((radius - margin).max(0.0), radius + margin);
        let mut verdict = Some(false);
        for edge in self.edges_between(y - reach, y + reach) {
            let [start, end] = self.ends(*edge).map(|end| [end[0] - x, end[1] - y, 0.0]);
            let (squared, _) = super::border::from_segment(start, end);
            if squared <= reach * reach {
                let is_measured = location == Location::Outside
                    && self.runs[edge.run as usize].0 != RunKind::Hole;
                if is_measured && squared < sure * sure {
                    return Some(true);
                }
                verdict = None;
            }
        }
        verdict
    }
}
