//! Every row of a table, as its index would hold it.

use std::ffi::c_void;

use pgrx::pg_sys::{self, Datum, Relation};

use crate::postgres::index::{Index, row_id};
use crate::postgres::memory::Context;
use crate::tree::Key;

/// Shows `visit` each row of a table that belongs in `index`, and returns the number of live rows.
/// With a null `scan`, PostgreSQL picks the rows as for a new index; any other it ends.
///
/// # Safety
/// `table` is the index's open table, and `info` describes the index.
pub unsafe fn scan_for_index<F: FnMut(&Key)>(
    table: Relation,
    index: &Index,
    info: &mut pg_sys::IndexInfo,
    scan: pg_sys::TableScanDesc,
    reports_progress: bool,
    visit: F,
) -> f64 {
    unsafe extern "C-unwind" fn callback<F: FnMut(&Key)>(
        _: Relation,
        pointer: pg_sys::ItemPointer,
        values: *mut Datum,
        nulls: *mut bool,
        _: bool,
        state: *mut c_void,
    ) {
        // SAFETY: PostgreSQL passes a row of the index's columns, and the state given below.
        unsafe {
            pgrx::pgrx_extern_c_guard(|| {
                let (index, scratch, visit) = &mut *state.cast::<(&Index, Context, F)>();
                let outer = Context::current();
                scratch.afresh(|| {
                    index.with_key(values, nulls, row_id(&*pointer), |key| {
                        outer.within(|| visit(key))
                    })
                });
            });
        }
    }

    let mut state = (index, Context::child(), visit);
    // SAFETY: as the caller promises. The state outlives the scan.
    unsafe {
        let (index, argument) = (index.relation(), (&raw mut state).cast());
        let rows = pg_sys::table_index_build_scan(
            table,
            index,
            info,
            true,
            reports_progress,
            Some(callback::<F>),
            argument,
            scan,
        );
        state.1.delete();
        rows
    }
}
