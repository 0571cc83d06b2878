//! Adding a row to an index.

use pgrx::pg_guard;
use pgrx::pg_sys::{self, Datum, Relation};

use super::own_inserts;
use crate::postgres::error::OrRaise;
use crate::postgres::index::{Index, row_id};
use crate::postgres::memory::Context;
use crate::postgres::table::find_dead_rows;
use crate::tree::{DropCandidate, Key};

#[pg_guard]
#[allow(clippy::too_many_arguments, reason = "PostgreSQL's signature")]
pub unsafe extern "C-unwind" fn aminsert(
    index: Relation,
    values: *mut Datum,
    nulls: *mut bool,
    pointer: pg_sys::ItemPointer,
    table: Relation,
    _unique_check: pg_sys::IndexUniqueCheck::Type,
    _is_unchanged: bool,
    _info: *mut pg_sys::IndexInfo,
) -> bool {
    // SAFETY: PostgreSQL passes an open index, its open table and a row of its columns.
    unsafe {
        own_inserts::note((*index).rd_id);
        let mut index = Index::open(index);
        index.buffers = index.buffers.for_insert(table);
        let check = |leaf, rows: &mut [DropCandidate]| find_dead_rows(&index, table, leaf, rows);
        let add = |key: &Key| index.tree().insert(key, &mut { check });
        let insert = || index.with_key(values, nulls, row_id(&*pointer), add).or_raise();
        if index.columns.converts_in_place {
            insert();
        } else {
            // The caller's context can last for the whole statement.
            let scratch = Context::child();
            scratch.within(insert);
            scratch.delete();
        }
    }
    false
}
