//! The SQL functions, one to a file.

/// Exports a function, whose rows `$rows::start` begins, and its planner support, with its estimate.
macro_rules! search_function {
    ($name:ident = $rows:ident; $support:ident = $estimate:expr) => {
        sql_function!(fn $name(call) {
            $crate::postgres::functions::set::return_set(call, |scope| $rows::start(call, scope))
        });
        sql_function!(fn $support(call) { super::support::rows(call, $estimate) });
    };
}

mod closest_pairs;
mod knn;
mod knn_join;
mod reverse_knn;
mod support;
