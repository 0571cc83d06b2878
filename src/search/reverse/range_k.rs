//! Range-k: are there so many competitors strictly within a distance of a row?

use super::ReverseSearch;
use crate::geometry::{Lanes, Mask, Rect, lanes_of};
use crate::search::walk::Branch;
use crate::tree::Result;

/// Below this many, rows are found sooner than whole branches are recognised as inside.
const WORTH_COUNTING_WHOLE: u64 = 16;

/// The lane with the least value, then the others in their own order.
#[inline]
pub fn nearest_first(mask: Mask, least: &Lanes) -> impl Iterator<Item = usize> + use<> {
    let first = lanes_of(mask).reduce(|a, b| if least[b] < least[a] { b } else { a });
    first.into_iter().chain(lanes_of(first.map_or(0, |lane| mask & !(1 << lane))))
}

pub struct RangeK<'a> {
    pub search: &'a ReverseSearch<'a>,
    /// Visible. If it is among the competitors, it is counted.
    pub row: &'a Branch,
    pub place: &'a Rect,
    pub distance: f64,
}

impl RangeK<'_> {
    pub fn finds(&self, enough: u64) -> Result<bool> {
        if self.distance == 0.0 {
            return Ok(false);
        }
        // Most candidates that fail do so among the rows stored beside them.
        let has_neighbours = self.search.query.among.is_none() && enough < WORTH_COUNTING_WHOLE;
        if has_neighbours && self.count_in(&self.row.group(), enough)? >= enough {
            return Ok(true);
        }
        let mut count = 0;
        for root in &self.search.competitors.roots {
            if count < enough {
                count += self.count_in(root, enough - count)?;
            }
        }
        Ok(count >= enough)
    }

    /// For a node or a group. Once there are `enough`, any number from there up.
    fn count_in(&self, parent: &Branch, enough: u64) -> Result<u64> {
        let (pruner, visible) = (&self.search.pruner, &self.search.competitors.visible);
        let ((columns, mask), mut least) = (parent.members(), Lanes::default());
        let near = pruner.near(self.place, (columns, mask), self.distance.next_down(), &mut least);
        if near == 0 {
            return Ok(0);
        }
        let is_rows = parent.height() == Branch::ROWS;
        let looks_inside = is_rows || enough >= WORTH_COUNTING_WHOLE || near.count_ones() > 4;
        let inside = if looks_inside {
            pruner.nearer(self.place, (columns, near), self.distance)
        } else {
            0
        };

        let mut count = 0;
        if is_rows {
            count += u64::from(visible.admitted(parent, inside, enough).count_ones());
        }
        for lane in nearest_first(if is_rows { near & !inside } else { near }, &least) {
            if count >= enough {
                break;
            }
            let exact = pruner.exact(self.place, &columns.spot(lane));
            if exact.is_some_and(|distance| distance >= self.distance) {
                continue;
            }
            let member = parent.member(lane);
            if exact.is_some() || inside >> lane & 1 != 0 {
                count += visible.count(&member, enough - count)?;
            } else if is_rows {
                count += u64::from(visible.admits(&member) && self.is_nearer(&member));
            } else {
                member.open(visible.forest(), |child| {
                    count += self.count_in(child, enough.saturating_sub(count))?;
                    Ok(())
                })?;
            }
        }
        Ok(count)
    }

    fn is_nearer(&self, competitor: &Branch) -> bool {
        let is_itself = self.search.query.among.is_none() && competitor.row() == self.row.row();
        let measured = || self.search.pruner.measure(self.row, competitor);
        is_itself || measured().is_some_and(|distance| distance < self.distance)
    }
}
