//! The set-returning functions, one to a file, and what they share.
//!
//! A function reads its [`arguments`], finds each [`relation`], opens it as a [`source`] to search,
//! decides how to [`measure`] it, and hands its answer to [`stream`]. Before any of that,
//! [`tables`] has tied the statement to the relations.

mod arguments;
mod backlog;
mod circumstances;
mod closest_pairs;
mod estimate;
mod family;
mod heaps;
mod knn;
mod knn_join;
mod last_search;
mod loaded;
mod measure;
mod policy_watch;
mod query;
mod region;
mod relation;
mod reverse_knn;
mod sites;
mod source;
mod stash;
mod stream;
mod tables;
mod value;

pub fn register() {
    circumstances::register();
    tables::register();
}
