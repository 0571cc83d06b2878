//! Arguments that can be of any type, or of none yet.

use std::ffi::CStr;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, Oid};

use crate::postgres::fmgr::Call;
use crate::postgres::functions::sources::KeyColumn;
use crate::postgres::keys::value::{Value, storage};

impl Value {
    /// A copy of an argument, in the current memory context.
    pub fn of_argument(call: Call, position: usize) -> Option<Self> {
        let datum = call.argument(position)?;
        // SAFETY: it only looks in the catalogs.
        let type_oid = unsafe { pg_sys::getBaseType(call.argument_type(position)) };
        Some(Self { datum, type_oid }.copied())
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
