//! Each search against brute force.

mod estimates;
mod neighbors;
mod pairs;
mod reverse;
mod scans;
mod scene;
mod sieve;
