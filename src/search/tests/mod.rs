//! Each search against brute force.

mod scans;
