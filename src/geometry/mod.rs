//! Rectangles, metrics, the bounds on them, and the vector kernels that compute those bounds.

mod arcs;
mod border;
mod bounds;
mod chain;
mod columns;
mod cuboid;
mod degrees;
mod distance;
pub mod enclosing;
pub mod ewkb;
mod figure;
pub mod kernels;
mod metric;
mod occupancy;
mod origin;
mod outline;
mod packed_boxes;
mod parts;
mod prepared;
mod quadrangle;
mod rect;
mod rescaling;
mod slanted;
pub mod stored;
mod stray;
mod tolerance;
mod vector;
mod wide;

pub use border::{BorderDistance, has_edge_without_length};
pub use columns::{Columns, LANES, Lanes, Mask, Spot, lanes_of};
pub use cuboid::{CUBOID_ROUNDING, Cuboid};
pub use degrees::Degrees;
pub use distance::Distance;
pub use figure::Figure;
pub use metric::{EARTH_RADIUS_METRES, Metric, is_off_the_globe, match_server_hypot};
pub use origin::{Origin, Quirk, box_rounding};
pub use outline::Outline;
pub use packed_boxes::{Corners, PackedBoxes};
pub use parts::ShapeParts;
pub use prepared::{Location, PreparedShape};
pub use quadrangle::widened_to_hold;
pub use rect::{ANYWHERE, Extent, KeyClass, MAX_AXES, MAX_DIMENSIONS, Rect};
pub use rescaling::Rescaling;
pub use tolerance::Tolerance;

#[cfg(test)]
mod tests;
