//! Guessing, from a few pages, what share of the finite keys a filter's windows and rings pass.
//!
//! A node's entries are taken to hold equally many rows. The largest subtrees that the filter cuts
//! through are opened, and the rest are taken to be evenly filled.

use super::{Filter, Ring, Window};
use crate::geometry::{Columns, Distance, Extent, KeyClass, LANES, Lanes, lanes_of};
use crate::tree::{Entry, Forest, Link, Result, Slot};

/// Enough to reach the leaves around a small circle in a tree of three levels.
const MOST_PAGES: usize = 8;

struct Subtree {
    link: Link,
    /// Its share of all rows.
    weight: f64,
    /// The share of its own rows that is thought to pass.
    guess: f64,
}

/// `None` for an empty tree. The forest must have just one.
pub fn share(forest: &Forest, filter: &Filter) -> Result<Option<f64>> {
    let mut cut = vec![Subtree { link: Link::root(0, KeyClass::Finite), weight: 1.0, guess: 0.0 }];
    let mut passed = 0.0;
    for _ in 0..MOST_PAGES {
        let largest = (0..cut.len()).max_by(|a, b| cut[*a].weight.total_cmp(&cut[*b].weight));
        // A subtree this small cannot change the answer much.
        let Some(largest) = largest.filter(|at| cut[*at].weight > passed / 16.0) else { break };
        let Subtree { link, weight, .. } = cut.swap_remove(largest);
        let copy = forest.open(link)?;
        let node = copy.node();
        if node.is_empty() && link.level.is_none() {
            return Ok(None);
        }
        let weight = weight / node.len().max(1) as f64;
        for group in lanes_of(filter.select(link.class, &node.groups(), node.occupied())) {
            let entries = node.entries(group);
            let touched = filter.select(link.class, &entries, entries.all());
            if node.is_leaf() {
                passed += weight * f64::from(touched.count_ones());
                continue;
            }
            let guesses = guesses(filter, &entries);
            for lane in lanes_of(touched) {
                if guesses[lane] >= 1.0 {
                    passed += weight;
                } else {
                    let link = node.child(Slot { group, lane });
                    cut.push(Subtree { link, weight, guess: guesses[lane] });
                }
            }
        }
    }
    Ok(Some(passed + cut.iter().map(|subtree| subtree.weight * subtree.guess).sum::<f64>()))
}

/// The row that is `position`, from 0 to 1, of the way through the finite keys of a forest's one tree.
pub fn row_at(forest: &Forest, mut position: f64) -> Result<Option<Entry>> {
    let mut link = Link::root(0, KeyClass::Finite);
    loop {
        let copy = forest.open(link)?;
        let node = copy.node();
        let scaled = position * node.len() as f64;
        let Some(slot) = node.slots().nth(scaled as usize) else { return Ok(None) };
        if node.is_leaf() {
            return Ok(Some(Entry { copy, slot }));
        }
        (link, position) = (node.child(slot), scaled.fract());
    }
}

fn guesses(filter: &Filter, entries: &Columns) -> Lanes {
    let mut guesses = [1.0; LANES];
    for lane in lanes_of(entries.all()) {
        let shares = filter.places.iter().map(|window| in_window(window, &entries.spot(lane)));
        guesses[lane] = shares.product();
    }
    let (mut least, mut greatest) = ([0.0; LANES], [0.0; LANES]);
    for Ring { origin, min, max } in &filter.rings {
        if origin.has_bounds(KeyClass::Finite) {
            origin.least(entries, &mut least);
            origin.greatest(entries, &mut greatest);
            for lane in lanes_of(entries.all()) {
                let within =
                    |radius| in_ball(radius, least[lane], greatest[lane], origin.rect().axes);
                let inner = if *min > Distance::ZERO { within(*min) } else { 0.0 };
                guesses[lane] *= (within(*max) - inner).max(0.0);
            }
        }
    }
    guesses
}

fn in_window(window: &Window, bounds: &impl Extent) -> f64 {
    let (lo, hi) = (bounds.lo(window.axis), bounds.hi(window.axis));
    let share = (hi.min(window.max) - lo.max(window.min)) / (hi - lo);
    // A flat rectangle is inside any window that touches it.
    if lo == hi || share.is_nan() { 1.0 } else { share.clamp(0.0, 1.0) }
}

/// The share of a rectangle within `radius`, given only the distances of its two extremes.
fn in_ball(radius: Distance, least: f64, greatest: f64, dimensions: usize) -> f64 {
    if radius >= Distance::new(greatest) {
        return 1.0;
    }
    let way = ((radius.value().unwrap_or(0.0) - least) / (greatest - least)).max(0.0);
    if least > 0.0 {
        // Slow at the near corner and at the far one.
        way * way * (3.0 - 2.0 * way)
    } else {
        // Like the ball's volume, until that reaches the sides.
        1.0 - (1.0 - way.powi(dimensions as i32)).powi(3)
    }
}
