//! Arithmetic, rounding and casts around a distance, which keep its order or reverse it.

use pgrx::pg_sys::{self, Oid};

use super::expr::{Expr, Form};
use crate::geometry::Rescaling;
use crate::postgres::fmgr;

#[derive(Clone, Copy, PartialEq)]
enum WrapperKind {
    Times,
    Over,
    Plus,
    Minus,
    Negated,
    /// To a whole number, or to as many places as a second argument says.
    Rounded,
    /// The cast to `numeric(precision, scale)`.
    Fitted,
    Cast,
}

fn kind_of(function: Oid) -> Option<WrapperKind> {
    use WrapperKind::*;
    use pg_sys::*;
    Some(match function.to_u32() {
        F_FLOAT8MUL | F_FLOAT84MUL | F_FLOAT48MUL | F_FLOAT4MUL | F_NUMERIC_MUL | F_INT2MUL
        | F_INT24MUL | F_INT28MUL | F_INT42MUL | F_INT4MUL | F_INT48MUL | F_INT82MUL
        | F_INT84MUL | F_INT8MUL => Times,
        F_FLOAT8DIV | F_FLOAT84DIV | F_FLOAT48DIV | F_FLOAT4DIV | F_NUMERIC_DIV | F_INT2DIV
        | F_INT24DIV | F_INT28DIV | F_INT42DIV | F_INT4DIV | F_INT48DIV | F_INT82DIV
        | F_INT84DIV | F_INT8DIV => Over,
        F_FLOAT8PL | F_FLOAT84PL | F_FLOAT48PL | F_FLOAT4PL | F_NUMERIC_ADD | F_INT2PL
        | F_INT24PL | F_INT28PL | F_INT42PL | F_INT4PL | F_INT48PL | F_INT82PL | F_INT84PL
        | F_INT8PL => Plus,
        F_FLOAT8MI | F_FLOAT84MI | F_FLOAT48MI | F_FLOAT4MI | F_NUMERIC_SUB | F_INT2MI
        | F_INT24MI | F_INT28MI | F_INT42MI | F_INT4MI | F_INT48MI | F_INT82MI | F_INT84MI
        | F_INT8MI => Minus,
        F_FLOAT8UM | F_FLOAT4UM | F_NUMERIC_UMINUS | F_INT2UM | F_INT4UM | F_INT8UM => Negated,
        F_ROUND_FLOAT8 | F_TRUNC_FLOAT8 | F_FLOOR_FLOAT8 | F_CEIL_FLOAT8 | F_CEILING_FLOAT8
        | F_ROUND_NUMERIC | F_TRUNC_NUMERIC | F_FLOOR_NUMERIC | F_CEIL_NUMERIC
        | F_CEILING_NUMERIC | F_ROUND_NUMERIC_INT4 | F_TRUNC_NUMERIC_INT4 => Rounded,
        F_NUMERIC_NUMERIC_INT4 => Fitted,
        F_NUMERIC_FLOAT8 | F_FLOAT4_FLOAT8 | F_INT2_FLOAT8 | F_INT4_FLOAT8 | F_INT8_FLOAT8
        | F_FLOAT8_FLOAT4 | F_NUMERIC_FLOAT4 | F_INT2_FLOAT4 | F_INT4_FLOAT4 | F_INT8_FLOAT4
        | F_FLOAT8_NUMERIC | F_FLOAT4_NUMERIC | F_INT2_NUMERIC | F_INT4_NUMERIC
        | F_INT8_NUMERIC | F_FLOAT8_INT2 | F_FLOAT4_INT2 | F_NUMERIC_INT2 | F_INT4_INT2
        | F_INT8_INT2 | F_FLOAT8_INT4 | F_FLOAT4_INT4 | F_NUMERIC_INT4 | F_INT2_INT4
        | F_INT8_INT4 | F_FLOAT8_INT8 | F_FLOAT4_INT8 | F_NUMERIC_INT8 | F_INT2_INT8
        | F_INT4_INT8 => Cast,
        _ => return None,
    })
}

/// What is inside all the wrappers, and what they do to it if there are any.
pub fn unwrap(expr: Expr) -> (Expr, Option<Rescaling>) {
    match peel(expr, Rescaling::MAX_STEPS) {
        (inner, rescaling) if inner.as_ptr::<()>() != expr.as_ptr() => (inner, Some(rescaling)),
        _ => (expr, None),
    }
}

fn peel(expr: Expr, steps: usize) -> (Expr, Rescaling) {
    let peeled = steps.checked_sub(1).and_then(|steps| peel_one(expr, steps));
    peeled.filter(|(_, rescaling)| rescaling.is_moderate()).unwrap_or((expr, Rescaling::NONE))
}

fn peel_one(expr: Expr, steps: usize) -> Option<(Expr, Rescaling)> {
    use WrapperKind::*;
    let expr = expr.unlabelled();
    let kind = kind_of(expr.function()?)?;
    // A parameter would not do: its sign decides the direction of the scan.
    let (operand, constant, is_first) = match expr.arguments()[..] {
        [operand] => (operand, None, true),
        [left, right] => match finite(right) {
            Some(constant) => (left, Some(constant), true),
            None => (right, Some(finite(left)?), false),
        },
        _ => return None,
    };
    // The places that a `numeric` quotient gets depend on the dividend, so it can swap two values that
    // arithmetic has brought closer together than a `float8` can be.
    if kind == Over && is_computed_as_numeric(operand, steps) {
        return None;
    }
    let (inner, so_far) = peel(operand, steps);
    let to_places = |places: f64| so_far.rounded(10f64.powf(-places));
    let rescaling = match (kind, constant, is_first) {
        (Times, Some(factor), _) => so_far.times(factor),
        (Over, Some(divisor), true) => so_far.times(1.0 / divisor),
        (Plus, Some(term), _) => so_far.plus(term),
        (Minus, Some(term), true) => so_far.plus(-term),
        (Minus, Some(term), false) => so_far.times(-1.0).plus(term),
        (Negated, None, _) => so_far.times(-1.0),
        (Rounded, places, true) => to_places(places.unwrap_or(0.0)),
        (Fitted, Some(modifier), true) => to_places(scale_of(modifier as i32).into()),
        (Cast, None, _) => so_far,
        _ => return None,
    };
    let is_single = [expr, operand].iter().any(|it| it.type_oid() == pg_sys::FLOAT4OID);
    let stored = match expr.type_oid() {
        pg_sys::INT2OID | pg_sys::INT4OID | pg_sys::INT8OID if matches!(kind, Cast | Over) => {
            rescaling.rounded(1.0)
        }
        _ => rescaling,
    };
    // A `float4` becomes a `numeric` of six digits, and a `float8` one of fifteen.
    Some((inner, if is_single { stored.stored(1e-5, 1e-37) } else { stored.stored(1e-13, 1e-300) }))
}

fn is_computed_as_numeric(expr: Expr, steps: usize) -> bool {
    use WrapperKind::*;
    let expr = expr.unlabelled();
    expr.type_oid() == pg_sys::NUMERICOID
        && match expr.function().and_then(kind_of) {
            Some(Cast) => false,
            Some(Rounded | Fitted | Negated) if steps > 0 => {
                is_computed_as_numeric(expr.arguments()[0], steps - 1)
            }
            _ => true,
        }
}

/// A type modifier of `numeric` has a signed scale in its last eleven bits.
fn scale_of(modifier: i32) -> i32 {
    (((modifier - pg_sys::VARHDRSZ as i32) & 0x7ff) ^ 1024) - 1024
}

fn finite(expr: Expr) -> Option<f64> {
    let Form::Constant(Some(value)) = expr.form() else { return None };
    // SAFETY: a constant is of its type.
    unsafe { fmgr::as_number(expr.type_oid(), value) }.filter(|it| it.is_finite())
}
