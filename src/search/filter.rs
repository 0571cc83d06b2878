//! The conditions that prune a search. They err on the side of keeping an entry.

use crate::geometry::{
    Columns, Cuboid, Distance, Extent, KeyClass, Mask, Origin, Rect, kernels, lanes_of,
};
use crate::tree::Node;

/// Passes entries whose high end on `axis` is at least `min` and whose low end is at most `max`.
/// For a point that is `BETWEEN`. With `min` above `max` it passes shapes that span the two.
#[derive(Clone, Copy, Debug)]
pub struct Window {
    pub axis: usize,
    pub min: f64,
    pub max: f64,
}

impl Window {
    /// The windows that pass what touches `rect`.
    pub fn touching(rect: &Rect) -> impl Iterator<Item = Self> {
        (0..rect.axes).map(|axis| Self { axis, min: rect.lo[axis], max: rect.hi[axis] })
    }
}

/// Passes keys whose distance from an origin is from `min` to `max`.
#[derive(Clone, Debug)]
pub struct Ring {
    pub origin: Origin,
    pub min: Distance,
    pub max: Distance,
}

impl Ring {
    /// Passes what may meet the origin.
    pub fn touching(origin: Origin) -> Self {
        Self { origin, min: Distance::ZERO, max: Distance::ZERO }
    }
}

/// Conditions that must all hold.
#[derive(Clone, Debug, Default)]
pub struct Filter {
    /// On the spatial axes. They say nothing about keys that are not finite.
    pub places: Vec<Window>,
    /// Windows that a key must lie wholly within, which only its own entry can show.
    pub enclosing: Vec<Window>,
    /// On the label axes.
    pub labels: Vec<Window>,
    /// A label axis, and the sorted values that it may have.
    pub label_sets: Vec<(usize, Vec<f64>)>,
    /// Sets of spatial windows, of which one must pass in full.
    pub alternatives: Vec<Vec<Vec<Window>>>,
    /// Sets of boxes in space, of which one must meet the box around a key on the globe.
    pub cuboids: Vec<Vec<Cuboid>>,
    pub rings: Vec<Ring>,
    excluded: [bool; 4],
}

impl Filter {
    /// Passes the keys that SQL functions work on.
    pub fn finite() -> Self {
        Self { excluded: KeyClass::ALL.map(|class| class != KeyClass::Finite), ..Self::default() }
    }

    /// Passes everything again, and keeps its allocations.
    pub fn clear(&mut self) {
        self.places.clear();
        self.enclosing.clear();
        self.labels.clear();
        self.label_sets.clear();
        self.alternatives.clear();
        self.cuboids.clear();
        self.rings.clear();
        self.excluded = [false; 4];
    }

    /// How many of its conditions are on place alone.
    pub fn spatial_conditions(&self) -> usize {
        self.places.len() + self.alternatives.len() + self.cuboids.len()
    }

    pub fn exclude(&mut self, class: KeyClass) {
        self.excluded[class as usize] = true;
    }

    pub fn exclude_all(&mut self) {
        self.excluded = [true; 4];
    }

    #[inline]
    pub fn admits(&self, class: KeyClass) -> bool {
        !self.excluded[class as usize]
            && self.rings.iter().all(|Ring { origin, min, max }| {
                origin.may_suspect(class) || origin.may_be_within(class, *min, *max)
            })
    }

    /// Those of the `candidates`, be they rows, groups or nodes, that may pass.
    #[inline]
    pub fn select(&self, class: KeyClass, columns: &Columns, candidates: Mask) -> Mask {
        let mut mask = through(&self.labels, columns, candidates);
        for (axis, values) in &self.label_sets {
            let (lows, highs) = (columns.lows(*axis), columns.highs(*axis));
            for lane in lanes_of(mask) {
                let first = values.get(values.partition_point(|value| *value < lows[lane]));
                mask &= !(Mask::from(first.is_none_or(|value| *value > highs[lane])) << lane);
            }
        }
        if class == KeyClass::Finite {
            mask = self.keeping_suspects(columns, mask, through(&self.places, columns, mask));
            for options in &self.alternatives {
                mask = options.iter().fold(0, |any, windows| any | through(windows, columns, mask));
            }
            for options in &self.cuboids {
                mask &= options.iter().fold(0, |any, it| any | kernels::meeting(columns, it));
            }
        }
        for Ring { origin, min, max } in &self.rings {
            if mask != 0 {
                mask &= origin.within(class, columns, *min, *max);
            }
        }
        mask
    }

    /// [`Filter::select`] for the entries of one of a node's groups, which in a leaf are rows.
    #[inline]
    pub fn select_entries(&self, node: Node, entries: &Columns, candidates: Mask) -> Mask {
        let mask = self.select(node.link.class, entries, candidates);
        if self.enclosing.is_empty() || !node.is_leaf() || node.link.class != KeyClass::Finite {
            return mask;
        }
        let may_be_inside = |lane: &usize| {
            let key = entries.spot(*lane);
            // A key's own bounds have room for rounding, which grows with its largest coordinate.
            let room = (0..2).map(|at| key.lo(at).abs().max(key.hi(at).abs())).sum::<f64>() * 1e-12;
            let holds =
                |it: &Window| it.min - room <= key.lo(it.axis) && key.hi(it.axis) <= it.max + room;
            key.is_loose() || self.enclosing.iter().all(holds)
        };
        let inside =
            lanes_of(mask).filter(may_be_inside).fold(0, |inside, lane| inside | 1 << lane);
        self.keeping_suspects(entries, mask, inside)
    }

    /// PostGIS's predicates raise an error for another SRID wherever it lies, and are always rechecked.
    #[inline]
    fn keeping_suspects(&self, columns: &Columns, candidates: Mask, passed: Mask) -> Mask {
        let rings = self.rings.iter().filter(|ring| passed != candidates && ring.origin.has_srid());
        rings.fold(passed, |mask, ring| {
            mask | candidates & ring.origin.suspects(KeyClass::Finite, columns)
        })
    }
}

#[inline]
fn through(windows: &[Window], columns: &Columns, mut mask: Mask) -> Mask {
    for window in windows {
        if mask != 0 {
            mask &= kernels::reaching(columns, window.axis, window.min, window.max);
        }
    }
    mask
}
