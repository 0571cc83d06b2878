//! Finds the keys that are not points, for which reverse kNN has no pruning rule.

use crate::geometry::{Extent, lanes_of};
use crate::search::Table;
use crate::search::walk::{Branch, VisibleRows};
use crate::tree::{Entry, Result};

/// Shows `visit` each visible row whose bounds have an extent.
pub fn for_each_shape(table: Table, visit: &mut dyn FnMut(&Entry)) -> Result<()> {
    let visible = VisibleRows::new(table, None);
    Branch::roots(table.forest)?.iter().try_for_each(|root| walk(&visible, root, visit))
}

fn walk(visible: &VisibleRows, parent: &Branch, visit: &mut dyn FnMut(&Entry)) -> Result<()> {
    let ((columns, mask), dimensions) = (parent.members(), parent.copy().node().shape.dimensions);
    if (0..dimensions).all(|axis| columns.lows(axis) == columns.highs(axis)) {
        return Ok(());
    }
    for lane in lanes_of(mask).filter(|lane| !columns.spot(*lane).is_point(dimensions)) {
        let member = parent.member(lane);
        if !member.is_row() {
            member.open(visible.forest(), |member| walk(visible, member, visit))?;
        } else if visible.ask(&member.entry()) {
            visit(&member.entry());
        }
    }
    Ok(())
}
