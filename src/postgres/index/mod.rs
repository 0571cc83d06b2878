//! An open rtree index: its columns, its layout and its pages.

mod columns;
mod definition;
mod payload;

use std::rc::Rc;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Datum, Relation};

pub use self::columns::{CAN_RETURN, IndexColumns};
pub use self::payload::{KeyBuffer, KeyCopy, Payload};
use super::error::{OrRaise, corrupted, raise};
use super::keys::windows::KeyBounds;
use super::keys::{KeyType, UNMARKED_GEOMETRY};
use super::settings;
use super::storage::Buffers;
use crate::geometry::Extent;
use crate::tree::{
    CacheSize, Entry, Fault, Forest, Key, Layout, MAX_PAYLOAD_BYTES, META_BLOCK, Pages, RowId,
    Spec, Tree, meta,
};

/// What the relation cache keeps. It is plain data, since PostgreSQL frees it whenever it likes.
#[derive(Clone, Copy)]
pub struct Index {
    relation: Relation,
    pub columns: IndexColumns,
    pub layout: Layout,
    pub buffers: Buffers,
}

impl Index {
    /// Opens an index that has been built.
    ///
    /// # Safety
    /// `relation` is an rtree index that stays open for as long as the result is used.
    #[inline]
    pub unsafe fn open(relation: Relation) -> Self {
        // SAFETY: the cache entry is null or was written below.
        unsafe {
            if let Some(cached) = (*relation).rd_amcache.cast::<Self>().as_ref() {
                return Self { relation, buffers: Buffers::new(relation), ..*cached };
            }
            let index = Self::read(relation);
            let cached = pg_sys::MemoryContextAlloc((*relation).rd_indexcxt, size_of::<Self>());
            cached.cast::<Self>().write(index);
            (*relation).rd_amcache = cached;
            index
        }
    }

    /// Like [`Index::open`], but always reads and checks the meta page.
    ///
    /// # Safety
    /// As for [`Index::open`].
    pub unsafe fn read(relation: Relation) -> Self {
        // SAFETY: as the caller promises.
        let buffers = unsafe { Buffers::new(relation) };
        let layout = meta::read(&buffers).or_raise();
        // SAFETY: as above.
        let mut columns = unsafe { IndexColumns::of(relation) };
        let Spec { dimensions, is_boxed, max_entries, .. } = layout.spec;
        let is_planar = !matches!(columns.key_type, KeyType::Array | KeyType::Cube);
        let dimensions = if is_planar { 2 } else { dimensions.into() };
        let mut expected = columns.spec(dimensions, !is_boxed, max_entries);
        if matches!(columns.key_type, KeyType::Geometry(_))
            && layout.spec.key_type == UNMARKED_GEOMETRY
        {
            expected.key_type = UNMARKED_GEOMETRY;
            if columns.payload.key_copy.may_need_row() {
                columns.payload.key_copy = KeyCopy::FromRow;
            }
        }
        if expected != layout.spec {
            corrupted(&buffers.name(), META_BLOCK, Fault::BadMeta);
        }
        Self { relation, columns, layout, buffers }
    }

    /// Describes an index about to be built, from its definition. Raises an error if that is not valid.
    ///
    /// # Safety
    /// As for [`Index::open`].
    pub unsafe fn define(
        relation: Relation,
        dimensions: impl FnOnce(&IndexColumns) -> usize,
        max_entries: u16,
    ) -> Self {
        // SAFETY: as the caller promises. What was cached described an earlier build.
        unsafe {
            if !(*relation).rd_amcache.is_null() {
                pg_sys::pfree(std::mem::take(&mut (*relation).rd_amcache));
            }
            let columns = IndexColumns::of(relation);
            let spec = columns.spec(dimensions(&columns), columns.is_declared_point, max_entries);
            let layout = Layout::new(spec).expect("columns and options are within the limits");
            Self { relation, columns, layout, buffers: Buffers::new(relation) }
        }
    }

    pub fn relation(&self) -> Relation {
        self.relation
    }

    pub fn dimensions(&self) -> usize {
        self.layout.leaf.dimensions
    }

    pub fn key_bounds(&self) -> KeyBounds {
        KeyBounds {
            key_type: self.columns.key_type,
            dimensions: self.dimensions(),
            are_marked: self.layout.spec.key_type != UNMARKED_GEOMETRY,
        }
    }

    pub fn is_on_a_column(&self) -> bool {
        // SAFETY: the index is open.
        unsafe { columns::is_on_a_column(self.relation) }
    }

    /// Whether PostGIS keys may be other than points.
    pub fn has_edges(&self) -> bool {
        self.layout.spec.is_boxed && !self.columns.is_declared_point
    }

    pub fn tree(&self) -> Tree<'_, Buffers> {
        Tree { store: &self.buffers, layout: &self.layout }
    }

    /// This index as one tree of a [`Forest`].
    pub fn member(&self) -> (Rc<dyn Pages>, Layout) {
        (Rc::new(self.buffers), self.layout)
    }

    /// Shows `action` a row as the tree takes it. It may allocate in the current memory context.
    ///
    /// # Safety
    /// `values` and `nulls` hold one element for each of the index's columns, of the column's type.
    #[inline]
    pub unsafe fn with_key<T>(
        &self,
        values: *const Datum,
        nulls: *const bool,
        row: RowId,
        action: impl FnOnce(&Key) -> T,
    ) -> T {
        // SAFETY: as the caller promises.
        unsafe {
            let value = |column: usize| (!*nulls.add(column)).then(|| *values.add(column));
            let (class, mut bounds) = self.columns.key_type.position(value(0), self.dimensions());
            if !self.layout.spec.is_boxed
                && self.columns.key_type.own_labels() > 0
                && !bounds.is_point(self.dimensions())
            {
                self.refuse_shape();
            }
            if self.layout.spec.key_type == UNMARKED_GEOMETRY
                && !bounds.is_point(2)
                && let Some((postgis, value)) = self.columns.key_type.postgis().zip(value(0))
            {
                postgis.unpad_point(value, &mut bounds);
            }
            for (column, label) in (1..).zip(self.columns.labels()) {
                bounds.push_axis(
                    label.number(value(column), *(*self.relation).rd_indcollation.add(column)),
                );
            }
            if self.layout.leaf.payload_bytes == 0 {
                return action(&Key { class, bounds, row, payload: &[] });
            }
            let mut payload = [0; MAX_PAYLOAD_BYTES];
            self.columns.payload.write(value, &mut payload);
            action(&Key { class, bounds, row, payload: &payload[..self.layout.leaf.payload_bytes] })
        }
    }

    #[cold]
    fn refuse_shape(&self) -> ! {
        raise(
            Code::ERRCODE_FEATURE_NOT_SUPPORTED,
            format!(
                "index \"{}\" was built for points, and has no room for a shape",
                self.buffers.name()
            ),
            match self.columns.is_declared_point {
                true => "Give the column a type that allows shapes, and create the index again.",
                false => "Rebuild it with REINDEX, after which it takes any shape.",
            },
        )
    }

    /// Where an entry's row is. Raises an error for a pointer that the table must not be given.
    #[inline]
    pub fn row_pointer(&self, entry: &Entry) -> pg_sys::ItemPointerData {
        let row = entry.row();
        if !is_valid_row(row) {
            corrupted(&self.buffers.name(), entry.node().link.block, Fault::BadRow);
        }
        item_pointer(row)
    }
}

/// Reading the invalid block would extend the table.
#[inline]
pub fn is_valid_row(row: RowId) -> bool {
    row.block() != pg_sys::InvalidBlockNumber
        && (1..=pg_sys::MaxOffsetNumber).contains(&row.offset())
}

#[inline]
pub fn item_pointer(row: RowId) -> pg_sys::ItemPointerData {
    let ip_blkid =
        pg_sys::BlockIdData { bi_hi: (row.block() >> 16) as u16, bi_lo: row.block() as u16 };
    pg_sys::ItemPointerData { ip_blkid, ip_posid: row.offset() }
}

#[inline]
pub fn row_id(pointer: &pg_sys::ItemPointerData) -> RowId {
    let block = u32::from(pointer.ip_blkid.bi_hi) << 16 | u32::from(pointer.ip_blkid.bi_lo);
    RowId::new(block, pointer.ip_posid)
}

/// A reader of some trees, for a snapshot that is already taken and that outlives it.
pub fn forest(trees: Vec<(Rc<dyn Pages>, Layout)>, cache: CacheSize) -> Forest {
    let mut forest = Forest::new(trees, cache, settings::max_memory_bytes());
    // SAFETY: it only reads the transaction's state.
    forest.trusts_dead_marks = !unsafe { pg_sys::TransactionStartedDuringRecovery() };
    forest
}

/// Whether `relation` is an index, or a partitioned index, of this access method.
///
/// # Safety
/// `relation` is open.
pub unsafe fn is_rtree(relation: Relation) -> bool {
    // SAFETY: as the caller promises. Other access methods can have any name, but not our callbacks.
    let theirs = unsafe { (*relation).rd_indam.as_ref() }.and_then(|routine| routine.amcanreturn);
    theirs.zip(CAN_RETURN).is_some_and(|(theirs, ours)| std::ptr::fn_addr_eq(theirs, ours))
}

/// Whether the index was built over broken HOT chains that this transaction may still see the old
/// ends of. The planner leaves such an index alone, and so must everything else.
///
/// # Safety
/// `index` is open.
pub unsafe fn is_newer_than_snapshot(index: Relation) -> bool {
    // SAFETY: an open index has its `pg_index` row.
    unsafe {
        let built_by = pg_sys::htup::HeapTupleHeaderGetXmin((*(*index).rd_indextuple).t_data);
        (*(*index).rd_index).indcheckxmin
            && !pg_sys::TransactionIdPrecedes(built_by, pg_sys::TransactionXmin)
    }
}
