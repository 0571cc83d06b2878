//! Where each argument stands, read from the SQL declarations while compiling.

const SQL: &[u8] = concat!(
    include_str!("../../../sql/nearest/60-functions.sql"),
    include_str!("../../../sql/nearest/61-reverse-and-pairs.sql"),
)
.as_bytes();

/// Defines a constant for the position of each of a function's arguments, by its name in SQL.
macro_rules! arguments {
    ($function:ident: $($name:ident)+) => {$(
        const $name: usize =
            $crate::postgres::functions::signature::position(stringify!($function), stringify!($name));
    )+};
}

pub const fn position(function: &str, argument: &str) -> usize {
    let (mut at, mut position) = (0, 0);
    while !is_word(at, function, b'(') {
        at += 1;
    }
    while !is_word(at, argument, b' ') {
        assert!(SQL[at] != b')', "the function has no such argument");
        position += (SQL[at] == b',') as usize;
        at += 1;
    }
    position
}

/// Whether a word stands at this place, between a space and the byte `after`.
const fn is_word(at: usize, word: &str, after: u8) -> bool {
    let (found, rest) = SQL.split_at(at + 1).1.split_at(word.len());
    SQL[at] == b' ' && rest[0] == after && found.eq_ignore_ascii_case(word.as_bytes())
}
