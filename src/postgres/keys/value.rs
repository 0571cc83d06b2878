//! A key or an origin, with its type.

use pgrx::pg_sys::{self, Datum, Oid};

use super::planar::Planar;

/// A value that is not NULL, with its type, which is no domain.
#[derive(Clone, Copy)]
pub struct Value {
    pub datum: Datum,
    pub type_oid: Oid,
}

impl Value {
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

    /// `None` unless it is one of PostgreSQL's own geometric types.
    pub fn planar(&self) -> Option<Planar<'_>> {
        // SAFETY: the datum is of this type.
        unsafe { Planar::read(self.type_oid, self.datum) }
    }
}

/// A type's length, and whether it is passed by value.
pub fn storage(type_oid: Oid) -> (i16, bool) {
    let (mut length, mut is_by_value) = (0, false);
    // SAFETY: it only looks in the catalogs.
    unsafe { pg_sys::get_typlenbyval(type_oid, &mut length, &mut is_by_value) };
    (length, is_by_value)
}
