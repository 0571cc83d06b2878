//! The set-returning functions. Each part uses only those after it.
//!
//! A function in [`sql`] reads its [`arguments`], opens each table as one of the [`sources`] to search,
//! and returns its rows as a [`set`]. Before any of that, [`dependencies`] has tied the statement to
//! the tables. [`signature`] says where each argument stands.

#[macro_use]
mod signature;

mod arguments;
mod dependencies;
mod set;
mod sources;
mod sql;

pub fn register() {
    sources::register();
    dependencies::register();
}
