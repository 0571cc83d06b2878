//! Each search against brute force.

mod neighbors;
mod scans;
