//! A plan node for large joins on a PostGIS predicate. Like a hash join it holds one side in memory,
//! in batches if need be, and passes the other by it. `docs/planner.md` says when it is chosen.

mod batch;
mod node;
mod pairing;
mod path;
mod price;

pub fn register() {
    node::register();
    path::register();
}
