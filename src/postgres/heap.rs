//! Reading the table under an index.

use std::ffi::c_void;
use std::ptr::null_mut;

use pgrx::pg_sys::{self, Datum, ItemPointerData, Relation, Snapshot, TupleTableSlot};

use super::index::{Index, row_id};
use super::memory::Context;
use super::storage::prefetch::Unpinned;
use crate::tree::Key;

#[derive(Clone, Copy, PartialEq)]
pub enum Visibility {
    Visible,
    Invisible,
    /// Invisible to every transaction, now and later.
    Dead,
}

/// Reads a table through its access method, which follows HOT chains. It holds pins until
/// [`Heap::close`] or the transaction's abort; dropping it does nothing.
pub struct Heap {
    fetch: *mut pg_sys::IndexFetchTableData,
    slot: *mut TupleTableSlot,
    snapshot: Snapshot,
}

impl Heap {
    /// # Safety
    /// `table`, `snapshot` and the current memory context outlive the result. The snapshot is an MVCC one.
    pub unsafe fn open(table: Relation, snapshot: Snapshot) -> Self {
        // SAFETY: as the caller promises.
        unsafe {
            Self {
                fetch: pg_sys::table_index_fetch_begin(table),
                slot: pg_sys::table_slot_create(table, null_mut()),
                snapshot,
            }
        }
    }

    /// If the row is visible, its version is then in [`Heap::slot`].
    #[inline]
    pub fn fetch(&mut self, mut pointer: ItemPointerData) -> Visibility {
        let (mut call_again, mut is_dead) = (false, false);
        // SAFETY: everything was set up by `open`. An MVCC snapshot sees at most one version.
        let is_visible = unsafe {
            pg_sys::table_index_fetch_tuple(
                self.fetch,
                &mut pointer,
                self.snapshot,
                self.slot,
                &mut call_again,
                &mut is_dead,
            )
        };
        match (is_visible, is_dead) {
            (true, _) => Visibility::Visible,
            (false, false) => Visibility::Invisible,
            (false, true) => Visibility::Dead,
        }
    }

    pub fn slot(&self) -> *mut TupleTableSlot {
        self.slot
    }

    /// Starts loading other rows from the heap page of the row in the slot, so that their cache
    /// misses overlap. It does nothing for another table access method.
    #[inline]
    pub fn prefetch(&self, offsets: impl Iterator<Item = u16>) {
        // SAFETY: a slot with these operations is of this type.
        let buffer = unsafe {
            if (*self.slot).tts_ops != &raw const pg_sys::TTSOpsBufferHeapTuple {
                return;
            }
            (*self.slot.cast::<pg_sys::BufferHeapTupleTableSlot>()).buffer
        };
        if let Some(page) = Unpinned::new(buffer) {
            offsets.for_each(|offset| page.warm_row(offset));
        }
    }

    /// Lets go of the last row and its page.
    pub fn release(&mut self) {
        // SAFETY: everything was set up by `open`.
        unsafe {
            pg_sys::ExecClearTuple(self.slot);
            pg_sys::table_index_fetch_reset(self.fetch);
        }
    }

    pub fn close(self) {
        // SAFETY: everything was set up by `open`, and is not used again.
        unsafe {
            pg_sys::ExecDropSingleTupleTableSlot(self.slot);
            pg_sys::table_index_fetch_end(self.fetch);
        }
    }
}

/// Gets an index's key from a table row: a column, or the value of an expression.
pub enum KeyReader {
    Column(i16),
    Expression(*mut pg_sys::ExprState, *mut pg_sys::ExprContext),
}

impl KeyReader {
    /// # Safety
    /// `index` is open, and the current memory context outlives the result.
    pub unsafe fn new(index: Relation) -> Self {
        // SAFETY: an index whose first column is numbered 0 has that column's expression first.
        unsafe {
            match *(*(*index).rd_index).indkey.values.as_ptr() {
                0 => {
                    let expression =
                        pg_sys::list_nth(pg_sys::RelationGetIndexExpressions(index), 0);
                    Self::of_expression(expression.cast())
                }
                column => Self::Column(column),
            }
        }
    }

    /// # Safety
    /// `expression` is planned, and the current memory context outlives the result.
    pub unsafe fn of_expression(expression: *mut pg_sys::Expr) -> Self {
        // SAFETY: as the caller promises.
        unsafe {
            let state = pg_sys::ExecInitExpr(expression, null_mut());
            Self::Expression(state, pg_sys::CreateStandaloneExprContext())
        }
    }

    /// The key, valid until the slot changes or the current memory context is reset.
    ///
    /// # Safety
    /// `slot` holds a row of the index's table.
    #[inline]
    pub unsafe fn read(&self, slot: *mut TupleTableSlot) -> Option<Datum> {
        let mut is_null = false;
        // SAFETY: as the caller promises.
        let value = unsafe {
            match *self {
                Self::Column(column) => pg_sys::slot_getattr(slot, column.into(), &mut is_null),
                Self::Expression(expression, context) => {
                    (*context).ecxt_scantuple = slot;
                    pg_sys::ExecEvalExpr(expression, context, &mut is_null)
                }
            }
        };
        (!is_null).then_some(value)
    }
}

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
