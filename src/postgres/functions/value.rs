//! Arguments that can be of any type, or of none yet.

use std::ffi::CStr;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, Datum, Oid};

use super::relation::KeyColumn;
use crate::geometry::Figure;
use crate::postgres::fmgr::Call;
use crate::postgres::keys::planar::Planar;

/// A value that is not NULL, with its type, which is no domain.
#[derive(Clone, Copy)]
pub struct Value {
    pub datum: Datum,
    pub type_oid: Oid,
}

impl Value {
    /// A copy of an argument, in the current memory context.
    pub fn of_argument(call: Call, position: usize) -> Option<Self> {
        let datum = call.argument(position)?;
        // SAFETY: it only looks in the catalogs.
        let type_oid = unsafe { pg_sys::getBaseType(call.argument_type(position)) };
        Some(Self { datum, type_oid }.copied())
    }

    /// Expanded and copied into the current memory context.
    pub fn copied(self) -> Self {
        // SAFETY: the datum is of this type.
        let datum = unsafe {
            match storage(self.type_oid) {
                (-1, _) => pg_sys::pg_detoast_datum_copy(self.datum.cast_mut_ptr()).into(),
                (_, true) => self.datum,
                (-2, _) => pg_sys::pstrdup(self.datum.cast_mut_ptr()).into(),
                (length, _) => {
                    let copy = pg_sys::palloc(length as usize);
                    copy.copy_from_nonoverlapping(self.datum.cast_mut_ptr(), length as usize);
                    copy.into()
                }
            }
        };
        Self { datum, ..self }
    }

    /// The text of an untyped literal or parameter, or of a string.
    pub fn text(&self) -> Option<&CStr> {
        // SAFETY: `unknown` is a C string, and the others are stored as `text` is.
        unsafe {
            Some(CStr::from_ptr(match self.type_oid {
                pg_sys::UNKNOWNOID => self.datum.cast_mut_ptr(),
                pg_sys::TEXTOID | pg_sys::VARCHAROID | pg_sys::BPCHAROID => {
                    pg_sys::text_to_cstring(self.datum.cast_mut_ptr())
                }
                _ => return None,
            }))
        }
    }

    /// Raises the type's own error for bad input.
    pub fn parse(text: &CStr, type_oid: Oid) -> Self {
        let (mut input, mut parameter) = (pg_sys::InvalidOid, pg_sys::InvalidOid);
        // SAFETY: it is the type's input function, which may write only to its own copy of the text.
        let datum = unsafe {
            pg_sys::getTypeInputInfo(type_oid, &mut input, &mut parameter);
            pg_sys::OidInputFunctionCall(input, pg_sys::pstrdup(text.as_ptr()), parameter, -1)
        };
        Self { datum, type_oid }
    }

    /// Reads text as the geometric type that it looks like. Other values stay as they are.
    pub fn as_planar(self) -> Self {
        self.text().map_or(self, |text| Self::parse(text, planar_type_of(text.to_bytes())))
    }

    /// Reads text as something to measure `key` from, and applies the casts that an operator would.
    pub fn for_key(self, key: &KeyColumn) -> Self {
        match (key.is_planar(), self.text()) {
            (true, _) => self.as_planar(),
            (false, Some(text)) => Self::parse(text, key.type_oid),
            (false, None) => self.cast(key.type_oid).unwrap_or(self),
        }
    }

    fn cast(self, type_oid: Oid) -> Option<Self> {
        if self.type_oid == type_oid {
            return Some(self);
        }
        let (length, is_by_value) = storage(self.type_oid);
        // SAFETY: the constant describes this value, and evaluating an expression gives a constant.
        unsafe {
            let (none, from) = (pg_sys::InvalidOid, self.type_oid);
            let constant =
                pg_sys::makeConst(from, -1, none, length.into(), self.datum, false, is_by_value);
            let cast = pg_sys::coerce_to_target_type(
                null_mut(),
                constant.cast(),
                from,
                type_oid,
                -1,
                pg_sys::CoercionContext::COERCION_IMPLICIT,
                pg_sys::CoercionForm::COERCE_IMPLICIT_CAST,
                -1,
            );
            let cast = std::ptr::NonNull::new(cast)?.as_ptr().cast();
            let result = &*pg_sys::evaluate_expr(cast, type_oid, -1, none).cast::<pg_sys::Const>();
            (!result.constisnull).then_some(Self { datum: result.constvalue, type_oid })
        }
    }

    /// `None` unless it is one of PostgreSQL's own geometric types.
    pub fn planar(&self) -> Option<Planar<'_>> {
        // SAFETY: the datum is of this type.
        unsafe { Planar::read(self.type_oid, self.datum) }
    }

    /// The points that a finite planar value covers. `None` for a line, and for other types.
    pub fn figure(&self) -> Option<Figure> {
        self.planar()?.figure()
    }
}

/// A type's length, and whether it is passed by value.
fn storage(type_oid: Oid) -> (i16, bool) {
    let (mut length, mut is_by_value) = (0, false);
    // SAFETY: it only looks in the catalogs.
    unsafe { pg_sys::get_typlenbyval(type_oid, &mut length, &mut is_by_value) };
    (length, is_by_value)
}

/// Goes by the opening bracket and by how many numbers there are.
pub fn planar_type_of(text: &[u8]) -> Oid {
    let numbers = 1 + text.iter().filter(|byte| **byte == b',').count();
    match (text.trim_ascii_start().first(), numbers) {
        (Some(b'{'), _) => pg_sys::LINEOID,
        (Some(b'['), 4) => pg_sys::LSEGOID,
        (Some(b'['), _) => pg_sys::PATHOID,
        (Some(b'<'), _) | (_, 3) => pg_sys::CIRCLEOID,
        (_, ..=2) => pg_sys::POINTOID,
        (_, 4) => pg_sys::BOXOID,
        _ => pg_sys::POLYGONOID,
    }
}
