//! Guessing, from a few pages, what share of the finite keys a filter passes.
//!
//! A node's entries are taken to hold equally many rows. Level by level, those wholly inside the filter
//! count in full, and a sample of those that it cuts through is opened. Each of the sample stands for
//! as many as were passed over for it (the Horvitz-Thompson estimator), so a cluster that no bounds
//! give away, like a town that every tenant has rows in, still shows.

use super::{Filter, Order, Ring, Window};
use crate::geometry::{Columns, Cuboid, Distance, Extent, KeyClass, Origin, Spot, lanes_of};
use crate::tree::{Entry, Forest, Link, Node, Result, Slot};

/// Shares of all finite keys.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Estimate {
    /// The entries that the filter passes.
    pub candidates: f64,
    /// Those of them whose bounds are wider than their keys.
    pub loose: f64,
    /// The largest subtree that was passed over.
    pub unseen: f64,
    /// How many rows one that was seen can stand for. It is 1 if no subtree was passed over.
    pub scale: f64,
    /// No share, but the number of leaves that the filter cuts through.
    pub cut_leaves: f64,
}

struct Subtree {
    link: Link,
    /// Its own share of all rows, and how many like it it stands for.
    weight: f64,
    scale: f64,
    /// The share of its rows that would pass if they were spread evenly.
    guess: f64,
}

/// Opens up to `pages` nodes on each level. `None` for an empty tree. The forest must have just one.
pub fn share(forest: &Forest, filter: &Filter, pages: usize) -> Result<Option<Estimate>> {
    let link = Link::root(0, KeyClass::Finite);
    let mut cut = vec![Subtree { link, weight: 1.0, scale: 1.0, guess: 0.0 }];
    let mut estimate = Estimate { scale: 1.0, ..Estimate::default() };
    while !cut.is_empty() {
        for Subtree { link, weight, scale, .. } in
            sample(std::mem::take(&mut cut), pages, &mut estimate)
        {
            let mut groups = 0;
            let copy = forest.open_groups(link, |node| {
                groups = filter.select(link.class, &node.groups(), node.occupied());
                groups
            })?;
            let node = copy.node();
            if node.is_empty() && link.level.is_none() {
                return Ok(None);
            }
            let weight = weight / node.len().max(1) as f64;
            estimate.cut_leaves += if node.is_leaf() { scale } else { 0.0 };
            for group in lanes_of(groups) {
                let entries = node.entries(group);
                for lane in lanes_of(filter.select_entries(node, &entries, entries.all())) {
                    let guess = if node.is_leaf() { 1.0 } else { guess(filter, &entries, lane) };
                    if guess < 1.0 {
                        cut.push(Subtree {
                            link: node.child(Slot { group, lane }),
                            weight,
                            scale,
                            guess,
                        });
                        continue;
                    }
                    estimate.candidates += weight * scale;
                    if node.is_leaf() && entries.spot(lane).is_loose() {
                        estimate.loose += weight * scale;
                    }
                }
            }
        }
    }
    Ok(Some(estimate))
}

/// Picks at even steps through the subtrees. One's chance goes half by its guess, and half by its weight
/// alone, in case the guesses are wrong.
fn sample(mut all: Vec<Subtree>, wanted: usize, estimate: &mut Estimate) -> Vec<Subtree> {
    if all.len() <= wanted {
        return all;
    }
    let total = |of: &dyn Fn(&Subtree) -> f64| {
        all.iter().map(|it| it.weight * it.scale * of(it)).sum::<f64>()
    };
    let mean_guess = (total(&|it| it.guess) / total(&|_| 1.0)).max(1e-12);
    let size = |it: &Subtree| it.weight * it.scale * (it.guess + mean_guess);
    all.sort_by(|a, b| size(b).total_cmp(&size(a)));
    let (mut rest, mut next, mut picked) = (all.iter().map(size).sum::<f64>(), 0.5, Vec::new());
    let mut step = None;
    for subtree in all {
        let (size, even_step) = (size(&subtree), rest / (wanted - picked.len()).max(1) as f64);
        // The largest are picked for certain, and the steps divide what they leave.
        if step.is_none() && size >= even_step {
            rest -= size;
            picked.push(subtree);
            continue;
        }
        let chance = size / *step.get_or_insert(even_step);
        next -= chance;
        if next < 0.0 {
            next += 1.0;
            estimate.scale = estimate.scale.max(subtree.scale / chance);
            picked.push(Subtree { scale: subtree.scale / chance, ..subtree });
        } else {
            estimate.unseen = estimate.unseen.max(subtree.weight);
        }
    }
    picked
}

/// The row that is `position`, from 0 to 1, of the way through the finite keys of a forest's one tree.
pub fn row_at(forest: &Forest, mut position: f64) -> Result<Option<Entry>> {
    descend(forest, |node| {
        let scaled = position * node.len() as f64;
        position = scaled.fract();
        node.slots().nth(scaled as usize)
    })
}

/// A distance that the first row of a search is sure to reach: that of a row found by always taking
/// the most promising child. The origin must have bounds.
pub fn first_distance(forest: &Forest, order: &Order) -> Result<Option<Distance>> {
    let ends = |bounds: &Spot| {
        let [least, greatest] = [order.origin.least_for(bounds), order.origin.greatest_for(bounds)];
        if order.farthest { [-greatest, -least] } else { [least, greatest] }
    };
    let row = descend(forest, |node| {
        let promise = |slot: &Slot| ends(&node.spot(*slot)).iter().sum::<f64>();
        let slots = node.slots().map(|slot| (promise(&slot), slot));
        slots.min_by(|a, b| a.0.total_cmp(&b.0)).map(|(_, slot)| slot)
    })?;
    Ok(row.map(|row| Distance::new(ends(&row.spot())[1].abs())))
}

fn descend(forest: &Forest, mut choose: impl FnMut(Node) -> Option<Slot>) -> Result<Option<Entry>> {
    let mut link = Link::root(0, KeyClass::Finite);
    loop {
        let copy = forest.open(link)?;
        let node = copy.node();
        let Some(slot) = choose(node) else { return Ok(None) };
        if node.is_leaf() {
            return Ok(Some(Entry { copy, slot }));
        }
        link = node.child(slot);
    }
}

/// It is 1 only if all of the subtree's rows pass.
fn guess(filter: &Filter, entries: &Columns, lane: usize) -> f64 {
    let bounds = entries.spot(lane);
    let in_ring = |Ring { origin, min, max }: &Ring| {
        let within = |radius| in_ball(origin, radius, &bounds);
        let inner = if *min > Distance::ZERO { within(*min) } else { 0.0 };
        (within(*max) - inner).max(0.0)
    };
    let rings = filter.rings.iter().filter(|ring| ring.origin.has_bounds(KeyClass::Finite));
    let in_all = |all: &[Window]| all.iter().map(|it| in_window(it, &bounds)).product::<f64>();
    let in_any =
        |options: &Vec<Vec<Window>>| options.iter().map(|it| in_all(it)).fold(0.0, f64::max);
    let in_space = |options: &Vec<Cuboid>| {
        options.iter().map(|it| it.share_of(&Cuboid::around(&bounds))).fold(0.0, f64::max)
    };
    let sets = filter.alternatives.iter().map(in_any).chain(filter.cuboids.iter().map(in_space));
    in_all(&filter.places) * sets.chain(rings.map(in_ring)).product::<f64>()
}

fn in_window(window: &Window, bounds: &impl Extent) -> f64 {
    let (lo, hi) = (bounds.lo(window.axis), bounds.hi(window.axis));
    let share = (hi.min(window.max) - lo.max(window.min)) / (hi - lo);
    // A flat rectangle is inside any window that touches it.
    match lo == hi || share.is_nan() {
        true => f64::from(hi >= window.min && lo <= window.max),
        false => share.clamp(0.0, 1.0),
    }
}

/// The share of a rectangle within `radius`, given only the distances of its two extremes.
fn in_ball(origin: &Origin, radius: Distance, bounds: &impl Extent) -> f64 {
    let (least, greatest) = (origin.least_for(bounds), origin.greatest_for(bounds));
    if radius >= Distance::new(greatest) {
        return 1.0;
    }
    let way = ((radius.value().unwrap_or(0.0) - least) / (greatest - least)).max(0.0);
    let share = match least > 0.0 {
        // Slow at the near corner and at the far one.
        true => way * way * (3.0 - 2.0 * way),
        // Like the ball's volume, until that reaches the sides.
        false => 1.0 - (1.0 - way.powi(origin.rect().axes as i32)).powi(3),
    };
    share.min(1f64.next_down())
}
