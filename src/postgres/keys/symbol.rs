//! Knowing another extension's function by its code, whatever its name and schema.

use pgrx::pg_sys::{self, Oid};

use crate::postgres::fmgr::lossy;

/// The code behind a strict and immutable C function, which only a superuser can declare.
#[derive(PartialEq)]
pub struct Symbol {
    pub library: String,
    pub name: String,
    pub arguments: Vec<Oid>,
}

impl Symbol {
    pub fn of(function: Oid) -> Option<Self> {
        const C_LANGUAGE: u32 = 13;
        let cache = pg_sys::SysCacheIdentifier::PROCOID as i32;
        // SAFETY: the catalog row is a `pg_proc` one, and is not used after its release. A C function
        // has both texts.
        unsafe {
            let row = pg_sys::SearchSysCache1(cache, function.into());
            let form = pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_proc>(row).as_ref()?;
            let text = |column: u32| {
                let value = pg_sys::SysCacheGetAttr(cache, row, column as i16, &mut false);
                lossy(pg_sys::text_to_cstring(value.cast_mut_ptr()))
            };
            let is_pure =
                form.proisstrict && form.provolatile as u8 == pg_sys::PROVOLATILE_IMMUTABLE;
            let symbol = (is_pure && form.prolang.to_u32() == C_LANGUAGE).then(|| Self {
                library: text(pg_sys::Anum_pg_proc_probin),
                name: text(pg_sys::Anum_pg_proc_prosrc),
                arguments: form.proargtypes.values.as_slice(form.pronargs as usize).to_vec(),
            });
            pg_sys::ReleaseSysCache(row);
            symbol
        }
    }
}
