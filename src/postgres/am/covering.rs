//! Index-only scans: building the tuple, and making sure that VACUUM has not removed its row.

use std::sync::atomic::{Ordering, fence};

use pgrx::pg_sys::{self, HeapTupleData, HeapTupleHeaderData, Relation};

use crate::geometry::KeyClass;
use crate::postgres::compat;
use crate::postgres::error::OrRaise;
use crate::postgres::index::{Index, KeyBuffer};
use crate::postgres::memory::Context;
use crate::postgres::storage::Pinned;
use crate::postgres::table::RowReader;
use crate::tree::{Entry, Forest, MAX_PAYLOAD_BYTES, META_BLOCK};

const COLUMNS: usize = pg_sys::INDEX_MAX_KEYS as usize;
const BITMAP_AT: usize = std::mem::offset_of!(HeapTupleHeaderData, t_bits);
const DATA_AT: usize = (BITMAP_AT + COLUMNS / 8).next_multiple_of(8);
/// With padding before every column.
const TUPLE_WORDS: usize = (DATA_AT + size_of::<KeyBuffer>() + MAX_PAYLOAD_BYTES) / 8 + 1 + COLUMNS;

pub struct Covering {
    table: Relation,
    meta: Pinned,
    visibility_map: pg_sys::Buffer,
    /// Each column's alignment.
    alignments: Vec<usize>,
    tuple: HeapTupleData,
    data: Vec<u64>,
    /// The scan's, and a child of it for a key that is read from its row.
    context: Context,
    scratch: Option<Context>,
}

impl Covering {
    /// Must be made before `forest` reads its first node.
    ///
    /// # Safety
    /// `table` is the index's table, and stays open. `context` outlives the result.
    pub unsafe fn new(
        index: &Index,
        table: Relation,
        forest: &Forest,
        context: Context,
    ) -> Box<Self> {
        let meta = index.buffers.pin(META_BLOCK);
        forest.vacuum_passes.set(meta.vacuum_passes());
        fence(Ordering::Acquire);
        // SAFETY: the index is open.
        let attributes = unsafe { compat::attributes((*index.relation()).rd_att) };
        let alignments = attributes.iter().map(|attribute| match attribute.attalign as u8 {
            pg_sys::TYPALIGN_CHAR => 1,
            pg_sys::TYPALIGN_SHORT => 2,
            pg_sys::TYPALIGN_INT => 4,
            _ => 8,
        });
        let (tuple, data) = (HeapTupleData::default(), vec![0; TUPLE_WORDS]);
        Box::new(Self {
            table,
            meta,
            visibility_map: 0,
            alignments: alignments.collect(),
            tuple,
            data,
            context,
            scratch: None,
        })
    }

    /// Whether the visibility map shows that an entry's row is visible. It cannot if VACUUM may have
    /// removed the row. The order of the reads matters: see `docs/maintainers/concurrency.md`.
    #[inline]
    pub fn vouches_for(&mut self, forest: &Forest, entry: &Entry) -> bool {
        loop {
            let block = entry.row().block();
            // SAFETY: the table is open, and the buffer is invalid or a pinned page of its map.
            let status = unsafe {
                pg_sys::visibilitymap_get_status(self.table, block, &mut self.visibility_map)
            };
            fence(Ordering::Acquire);
            forest.vacuum_passes.set(self.meta.vacuum_passes());
            fence(Ordering::Acquire);
            if u32::from(status) & pg_sys::VISIBILITYMAP_ALL_VISIBLE == 0 {
                return false;
            } else if forest.is_fresh(entry) {
                return !entry.has_departed();
            }
            forest.look_again(entry).or_raise();
        }
    }

    /// The entry as a heap tuple of the index's columns, valid until the next call. A column that the
    /// index cannot return is NULL. `None` if the row proves not to be visible.
    #[inline]
    pub fn tuple(&mut self, rows: &mut RowReader, entry: &Entry) -> Option<pg_sys::HeapTuple> {
        let (payload, mut buffer) = (&rows.index.columns.payload, KeyBuffer::default());
        let mut key = payload.key(entry, &mut buffer);
        if key.is_none() && payload.key_copy.may_need_row() && entry.class() != KeyClass::Null {
            let scratch = *self.scratch.get_or_insert_with(|| self.context.within(Context::child));
            // SAFETY: such a key is of varying length, and is copied before the next is read.
            let bytes = scratch.afresh(|| unsafe {
                let value = pg_sys::pg_detoast_datum(rows.key(entry)?.cast_mut_ptr());
                Some(std::slice::from_raw_parts(value.cast::<u8>(), pgrx::varsize(value)))
            })?;
            self.data.resize(self.data.len().max(TUPLE_WORDS + bytes.len() / 8), 0);
            key = Some(bytes);
        }
        let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut self.data);
        let payload = &rows.index.columns.payload;
        let (mut end, mut present) = (DATA_AT, 0u32);
        for (column, alignment) in self.alignments.iter().enumerate() {
            if let Some(value) = if column == 0 { key } else { payload.value(entry, column) } {
                let start = (end + alignment - 1) & !(alignment - 1);
                end = start + value.len();
                bytes[start..end].copy_from_slice(value);
                present |= 1 << column;
            }
        }
        bytes[BITMAP_AT..][..COLUMNS / 8].copy_from_slice(&present.to_le_bytes());
        let has_nulls = present.count_ones() as usize != self.alignments.len();

        let header = self.data.as_mut_ptr().cast::<HeapTupleHeaderData>();
        // SAFETY: the data is aligned for a tuple's header, and starts with room for one.
        unsafe {
            (*header).t_infomask = if has_nulls { pg_sys::HEAP_HASNULL as u16 } else { 0 };
            (*header).t_infomask2 = self.alignments.len() as u16;
            (*header).t_hoff = DATA_AT as u8;
        }
        (self.tuple.t_len, self.tuple.t_data) = (end as u32, header);
        Some(&mut self.tuple)
    }

    pub fn close(self) {
        self.meta.release();
        if self.visibility_map != 0 {
            // SAFETY: the buffer is pinned, and this is its last use.
            unsafe { pg_sys::ReleaseBuffer(self.visibility_map) };
        }
    }
}
