//! The SQL functions, one to a file.

/// Exports a function, whose rows `$rows::start` begins, and its planner support, with its estimates.
macro_rules! search_function {
    ($name:ident = $rows:ident; $support:ident: rows = $estimate:expr, price = $price:expr $(,)?) => {
        sql_function!(fn $name(call) {
            $crate::postgres::functions::set::return_set(call, |scope| $rows::start(call, scope))
        });
        sql_function!(fn $support(call) { super::support::answer(call, $estimate, $price) });
    };
}

mod closest_pairs;
mod knn;
mod knn_join;
mod price;
mod reverse_knn;
mod support;
