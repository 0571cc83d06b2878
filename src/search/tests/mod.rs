//! Each search against brute force.

mod neighbors;
mod pairs;
mod reverse;
mod scans;
mod scene;
