//! The set-returning functions, one to a file, and what they share.
//!
//! A function reads its [`arguments`], finds each [`relation`], opens it as a [`source`] to search,
//! decides how to [`measure`] it, and hands its answer to [`stream`].

mod arguments;
mod backlog;
mod closest_pairs;
mod estimate;
mod family;
mod heaps;
mod knn;
mod knn_join;
mod last_search;
mod loaded;
mod measure;
mod query;
mod region;
mod relation;
mod reverse_knn;
mod sites;
mod source;
mod stash;
mod stream;
mod value;
