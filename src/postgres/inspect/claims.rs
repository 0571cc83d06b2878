//! What an index and its table each say about rows, put in the order of the rows.

use pgrx::pg_sys::{self, Oid};

use crate::postgres::compat;
use crate::tree::{Block, RowId};

#[derive(Clone, Copy)]
pub struct Claim {
    pub row: RowId,
    pub is_from_table: bool,
    /// Of the values that an entry has, or should have.
    pub fingerprint: u32,
    /// The entry's leaf, or the root that it should be under.
    pub block: Block,
}

/// PostgreSQL's sort, which goes to temporary files past `maintenance_work_mem`. It is given each claim as
/// a `uuid`, which is sixteen bytes that are compared in order.
pub struct Claims(*mut pg_sys::Tuplesortstate);

impl Claims {
    pub fn new() -> Self {
        // SAFETY: the operator is the type's own.
        Self(unsafe {
            let less =
                (*pg_sys::lookup_type_cache(pg_sys::UUIDOID, pg_sys::TYPECACHE_LT_OPR as i32))
                    .lt_opr;
            let (memory, alone) = (pg_sys::maintenance_work_mem, std::ptr::null_mut());
            pg_sys::tuplesort_begin_datum(
                pg_sys::UUIDOID,
                less,
                Oid::INVALID,
                false,
                memory,
                alone,
                0,
            )
        })
    }

    pub fn add(&mut self, Claim { row, is_from_table, fingerprint, block }: Claim) {
        let order = u128::from(row.0 << 1 | u64::from(is_from_table));
        let bytes = (order << 64 | u128::from(fingerprint) << 32 | u128::from(block)).to_be_bytes();
        // SAFETY: the sort copies the sixteen bytes.
        unsafe { pg_sys::tuplesort_putdatum(self.0, bytes.as_ptr().into(), false) };
    }

    /// Of one row's claims, the table's comes last.
    pub fn in_order(self, mut visit: impl FnMut(Claim)) {
        // SAFETY: each value is a copy of sixteen bytes. The sort is not used after its end.
        unsafe {
            pg_sys::tuplesort_performsort(self.0);
            while let Some(value) = compat::next_sorted(self.0) {
                compat::check_for_interrupts();
                let bits = u128::from_be_bytes(*value.cast_mut_ptr());
                pg_sys::pfree(value.cast_mut_ptr());
                let (row, is_from_table) = (RowId((bits >> 65) as u64), bits >> 64 & 1 != 0);
                visit(Claim {
                    row,
                    is_from_table,
                    fingerprint: (bits >> 32) as u32,
                    block: bits as u32,
                });
            }
            pg_sys::tuplesort_end(self.0);
        }
    }
}
