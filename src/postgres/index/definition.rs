//! The rtree form of a definition whose columns were written for GiST.

use pgrx::pg_sys::{self, Oid, Relation};

use crate::postgres::fmgr;
use crate::postgres::keys::KeyType;

/// # Safety
/// `index` is open, and its key columns have classes for these types.
pub unsafe fn hint_for_columns(index: Relation, class_types: &[Oid]) -> String {
    let written = |column: usize| {
        let function = pg_sys::F_PG_GET_INDEXDEF_OID_INT4_BOOL.into();
        // SAFETY: the function gives the text of a column that the index has.
        unsafe {
            let (oid, number) = ((*index).rd_id.into(), (column as i32 + 1).into());
            let text =
                pg_sys::OidFunctionCall3Coll(function, Oid::INVALID, oid, number, true.into());
            fmgr::lossy(pg_sys::text_to_cstring(text.cast_mut_ptr()))
        }
    };
    let [keys, filters] = [true, false].map(|is_key| {
        let is_wanted =
            |column: &usize| KeyType::of_class(class_types[*column]).is_some() == is_key;
        Vec::from_iter((0..class_types.len()).filter(is_wanted).map(written))
    });
    let form = |key: &String| {
        format!("USING rtree ({})", [std::slice::from_ref(key), &filters[..]].concat().join(", "))
    };
    let forms = Vec::from_iter(keys.iter().map(form)).join(" and ");
    match keys.len() {
        0 => "Put one point or shape column first, and filter columns after it.".into(),
        1 => format!("Put the point or shape first, and filter columns after it: {forms}."),
        _ => format!("Make an index for each point or shape column: {forms}."),
    }
}
