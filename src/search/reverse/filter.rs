//! The filter: walk the competitors outward from the circle's centre, each shrinking the search
//! region, and skip the branches that are no longer in it.

use std::collections::BinaryHeap;

use super::ReverseSearch;
use super::region::SearchRegion;
use crate::geometry::enclosing::Circle;
use crate::geometry::{Lanes, kernels, lanes_of};
use crate::search::walk::{Branch, Queued};
use crate::tree::Result;

type Visit<'a> = &'a mut dyn FnMut(&Branch) -> Result<()>;

/// Shows `visit`, once each, the source's rows that may have a site in `circle` among their k nearest.
pub fn candidates(search: &ReverseSearch, circle: &Circle, visit: Visit) -> Result<()> {
    let region = SearchRegion::new(&search.query.distances, circle, search.query.k);
    let mut filter = FilterStep { search, region, radius: circle.radius };
    filter.walk_competitors(visit)?;
    if search.query.among.is_some() {
        for root in &search.source.roots {
            filter.walk_source(root, visit)?;
        }
    }
    Ok(())
}

struct FilterStep<'a> {
    search: &'a ReverseSearch<'a>,
    region: SearchRegion,
    radius: f64,
}

/// How many competitors are worth trying on a branch of this height, given the work that ruling it
/// out would save. Without a limit, a large k or circle would cost the square of its rows.
fn budget(height: u8) -> usize {
    let steps = u32::from(height - height / 3);
    16usize.saturating_pow(steps).saturating_mul(512)
}

impl FilterStep<'_> {
    /// With one table the competitors met are also the candidates. A row is tested before it shrinks
    /// the region and never after, so it does not count against itself.
    fn walk_competitors(&mut self, visit: Visit) -> Result<()> {
        let (search, competitors) = (self.search, self.search.competitors);
        let is_source = search.query.among.is_none();
        let mut queue = BinaryHeap::new();
        for root in &competitors.roots {
            self.enqueue(root, &mut queue);
        }
        while let Some(Queued { least, height, item: branch }) = queue.pop() {
            search.afford(queue.capacity() * size_of::<Queued<Branch>>() + self.region.bytes())?;
            if self.region.excludes(&branch.spot(), least, budget(height as u8)) {
                continue;
            }
            if !branch.is_row() {
                branch.open(competitors.visible.forest(), |parent| {
                    self.enqueue(parent, &mut queue);
                    Ok(())
                })?;
                continue;
            }
            if is_source {
                visit(&branch)?;
            }
            if least > self.radius && competitors.visible.admits(&branch) {
                self.region.shrink(&branch.bounds());
            }
        }
        Ok(())
    }

    fn enqueue(&self, parent: &Branch, queue: &mut BinaryHeap<Queued<Branch>>) {
        let (columns, mut mask) = parent.members();
        if self.search.query.among.is_some() {
            // A competitor inside the circle rules nothing out.
            mask &= !self.search.pruner.nearer(self.region.centre(), (columns, mask), self.radius);
        }
        let (least, height) = (self.least(parent), parent.height() - 1);
        for lane in lanes_of(mask) {
            // All that touches the circle is at one distance, and so is walked depth first.
            let least = least[lane].max(self.radius);
            if !self.region.excludes(&columns.spot(lane), least, budget(height)) {
                queue.push(Queued { least, height: height.into(), item: parent.member(lane) });
            }
        }
    }

    fn walk_source(&self, parent: &Branch, visit: Visit) -> Result<()> {
        self.search.afford(self.region.bytes())?;
        let ((columns, mask), least) = (parent.members(), self.least(parent));
        let height = parent.height() - 1;
        for lane in lanes_of(mask) {
            if self.region.excludes(&columns.spot(lane), least[lane], budget(height)) {
                continue;
            }
            parent.member(lane).open(
                self.search.source.visible.forest(),
                |member| match height {
                    Branch::ROW => visit(member),
                    _ => self.walk_source(member, visit),
                },
            )?;
        }
        Ok(())
    }

    /// From the centre to each member, by the metric itself.
    fn least(&self, parent: &Branch) -> Lanes {
        let (metric, mut least) = (self.search.query.distances.metric, Lanes::default());
        kernels::least(metric, self.region.centre(), &parent.members().0, &mut least);
        least
    }
}
