//! Rows in the form of the row type that the caller named.

use pgrx::pg_sys::{self, Datum, HeapTupleData, TupleDesc, TupleTableSlot};

use super::relation::SourceRelation;
use crate::postgres::compat;
use crate::postgres::fmgr::name_of;
use crate::postgres::table::ColumnReader;

/// Turns the rows of a table, a partition or a query into rows of a relation's type.
pub struct Conversion {
    descriptor: TupleDesc,
    /// Where each of the relation's columns comes from. `None` gives NULL.
    sources: Vec<Option<usize>>,
    /// The columns that are not stored, by their positions in the relation.
    computed: Vec<(usize, ColumnReader)>,
    is_identity: bool,
}

impl Conversion {
    /// Matches columns by name.
    ///
    /// # Safety
    /// `from` is valid, and has each needed column with the relation's type for it.
    pub unsafe fn new(from: TupleDesc, relation: &SourceRelation) -> Self {
        // SAFETY: as the caller promises.
        let from = unsafe { compat::attributes(from) };
        let mut sources = vec![None; relation.attributes().len()];
        for (position, column) in relation.needed() {
            // The search starts where the column most likely is.
            let mut places = (position..from.len()).chain(0..position.min(from.len()));
            sources[position] =
                places.find(|place| name_of(&from[*place].attname) == name_of(&column.attname));
        }
        let is_identity = sources.iter().copied().eq((0..from.len()).map(Some));
        Self { descriptor: relation.descriptor(), sources, computed: Vec::new(), is_identity }
    }

    /// For rows as they are stored in the relation, or in a partition or child of it.
    ///
    /// # Safety
    /// `table` is such a table and is open. The current memory context outlives the result.
    pub unsafe fn of_table(table: pg_sys::Relation, relation: &SourceRelation) -> Self {
        // SAFETY: as the caller promises. A partition or child has all the columns of its parent.
        unsafe {
            let mut conversion = Self::new((*table).rd_att, relation);
            for (position, _) in relation.needed() {
                let expression = compat::virtual_column(table, conversion.source_of(position));
                conversion
                    .computed
                    .extend(expression.map(|e| (position, ColumnReader::of_expression(e))));
            }
            conversion.is_identity &= conversion.computed.is_empty();
            conversion
        }
    }

    /// Where a column of the relation comes from.
    fn source_of(&self, position: usize) -> usize {
        self.sources[position].expect("a needed column has a source")
    }

    /// Shows `action` the row in `slot`. Its values may still be toasted out of line.
    ///
    /// # Safety
    /// `slot` holds a row of the descriptor that this converts from.
    #[inline]
    pub unsafe fn with_row<T>(
        &self,
        slot: *mut TupleTableSlot,
        action: impl FnOnce(&mut HeapTupleData) -> T,
    ) -> T {
        // SAFETY: as the caller promises.
        unsafe {
            if let Some(tuple) = self.as_stored(slot) {
                return action(&mut *tuple);
            }
            let tuple = self.formed(slot);
            let result = action(&mut *tuple);
            pg_sys::heap_freetuple(tuple);
            result
        }
    }

    /// `None` if the row has to be converted, or was written before a column was added.
    #[inline]
    unsafe fn as_stored(&self, slot: *mut TupleTableSlot) -> Option<pg_sys::HeapTuple> {
        // SAFETY: a slot with these operations starts as a heap tuple's does. Its tuple may be null.
        unsafe {
            if !self.is_identity || (*slot).tts_ops != &raw const pg_sys::TTSOpsBufferHeapTuple {
                return None;
            }
            let tuple = (*slot.cast::<pg_sys::HeapTupleTableSlot>()).tuple;
            let columns =
                u32::from((*tuple.as_ref()?.t_data).t_infomask2) & pg_sys::HEAP_NATTS_MASK;
            (columns as usize == self.sources.len()).then_some(tuple)
        }
    }

    unsafe fn formed(&self, slot: *mut TupleTableSlot) -> pg_sys::HeapTuple {
        // SAFETY: every source is a column of the slot, of the right type.
        unsafe {
            pg_sys::slot_getallattrs(slot);
            let field = |source: &Option<usize>| {
                source.map_or((Datum::null(), true), |place| {
                    (*(*slot).tts_values.add(place), *(*slot).tts_isnull.add(place))
                })
            };
            let (mut values, mut nulls): (Vec<_>, Vec<_>) = self.sources.iter().map(field).unzip();
            for (position, reader) in &self.computed {
                let value = reader.read(slot);
                (values[*position], nulls[*position]) =
                    (value.unwrap_or(Datum::null()), value.is_none());
            }
            pg_sys::heap_form_tuple(self.descriptor, values.as_mut_ptr(), nulls.as_mut_ptr())
        }
    }
}
