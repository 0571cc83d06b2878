//! `float8[]` as a point.

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, ArrayType, Datum};

use crate::postgres::compat::check_for_interrupts;
use crate::postgres::error::raise;
use crate::postgres::fmgr;

/// A one-dimensional array without NULLs, up to its first element.
#[derive(Clone, Copy, bytemuck::Pod, bytemuck::Zeroable)]
#[repr(C)]
pub struct ArrayHeader {
    length_word: u32,
    dimensions: i32,
    null_bitmap_end: i32,
    element_type: u32,
    pub elements: i32,
    pub lower_bound: i32,
}

impl ArrayHeader {
    pub fn new(elements: usize, lower_bound: i32) -> Self {
        Self {
            length_word: fmgr::length_word(size_of::<Self>() + 8 * elements),
            dimensions: 1,
            null_bitmap_end: 0,
            element_type: pg_sys::FLOAT8OID.into(),
            elements: elements as i32,
            lower_bound,
        }
    }
}

/// What [`read`] raises.
pub const REFUSALS: &[Code] = &[
    Code::ERRCODE_ARRAY_ELEMENT_ERROR,
    Code::ERRCODE_INVALID_PARAMETER_VALUE,
    Code::ERRCODE_NULL_VALUE_NOT_ALLOWED,
];

/// An array's header and elements. Raises an error unless it is a point, of `expected` dimensions if given.
///
/// # Safety
/// `value` is a `float8[]`, and it and the current memory context live for `'a`.
pub unsafe fn read<'a>(value: Datum, expected: Option<usize>) -> (ArrayHeader, &'a [f64]) {
    // SAFETY: an expanded array starts with `ArrayType`, and one of one dimension with `ArrayHeader`.
    // Its elements follow that, or its NULL bitmap, and are aligned.
    unsafe {
        let array = pg_sys::pg_detoast_datum(value.cast_mut_ptr()).cast::<ArrayType>();
        let hint = "A point is a flat array with one number for each dimension.";
        if (*array).ndim > 1 {
            let message = format!(
                "array is nested ({} dimensions), where a point is expected",
                (*array).ndim
            );
            raise(Code::ERRCODE_ARRAY_ELEMENT_ERROR, message, hint);
        }
        let length =
            if (*array).ndim == 0 { 0 } else { (*array.cast::<ArrayHeader>()).elements as usize };
        if length == 0 || expected.is_some_and(|expected| expected != length) {
            let expected = expected.map_or("at least 1".into(), |expected| expected.to_string());
            let message =
                format!("array has length {length}, where {expected} dimensions are expected");
            raise(Code::ERRCODE_INVALID_PARAMETER_VALUE, message, hint);
        }
        let header = *array.cast::<ArrayHeader>();
        if header.null_bitmap_end != 0 && pg_sys::array_contains_nulls(array) {
            raise(
                Code::ERRCODE_NULL_VALUE_NOT_ALLOWED,
                "array has a NULL element, where a point is expected",
                hint,
            );
        }
        let first = (header.null_bitmap_end as usize).max(size_of::<ArrayHeader>());
        (header, std::slice::from_raw_parts(array.byte_add(first).cast(), length))
    }
}

/// # Safety
/// As for [`read`].
pub unsafe fn coordinates<'a>(value: Datum, expected: Option<usize>) -> &'a [f64] {
    // SAFETY: as the caller promises.
    unsafe { read(value, expected) }.1
}

/// The length of each of an array's dimensions.
///
/// # Safety
/// `value` is an array, and it and the current memory context live for `'a`.
pub unsafe fn lengths<'a>(value: Datum) -> &'a [i32] {
    // SAFETY: the lengths follow an expanded array's header.
    unsafe {
        let array = pg_sys::pg_detoast_datum(value.cast_mut_ptr()).cast::<ArrayType>();
        std::slice::from_raw_parts(array.add(1).cast(), (*array).ndim as usize)
    }
}

/// An array's elements or, with `as_rows`, each row of a matrix as an array of its own.
///
/// # Safety
/// `value` is an array, and it and the current memory context outlive the result and its items.
pub unsafe fn elements(value: Datum, as_rows: bool) -> impl Iterator<Item = Option<Datum>> {
    let (mut element, mut is_null) = (Datum::null(), false);
    // SAFETY: as the caller promises.
    unsafe {
        let array = pg_sys::pg_detoast_datum(value.cast_mut_ptr()).cast();
        let cursor = pg_sys::array_create_iterator(array, as_rows.into(), std::ptr::null_mut());
        std::iter::from_fn(move || {
            check_for_interrupts();
            pg_sys::array_iterate(cursor, &mut element, &mut is_null)
                .then(|| (!is_null).then_some(element))
        })
    }
}

/// Whether [`read`] would accept the value.
///
/// # Safety
/// As for [`read`].
pub unsafe fn is_point(value: Datum, dimensions: usize) -> bool {
    // SAFETY: as the caller promises.
    unsafe {
        let array = pg_sys::pg_detoast_datum(value.cast_mut_ptr());
        lengths(array.into()) == [dimensions as i32] && !pg_sys::array_contains_nulls(array.cast())
    }
}
