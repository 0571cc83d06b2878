//! What each column of an index is for.

use pgrx::pg_sys::{self, Relation};
use pgrx::{PgSqlErrorCode as Code, pg_guard};

use super::{KeyCopy, Payload, definition};
use crate::geometry::{MAX_AXES, MAX_DIMENSIONS};
use crate::postgres::error::raise;
use crate::postgres::keys::label::LabelType;
use crate::postgres::keys::postgis::PostGis;
use crate::postgres::keys::{KeyType, cube};
use crate::postgres::{compat, fmgr};
use crate::tree::Spec;

const MAX_FILTER_COLUMNS: usize = 8;

#[derive(Clone, Copy)]
pub struct IndexColumns {
    pub key_type: KeyType,
    /// Whether the key's type could hold shapes, but its declaration allows only points.
    pub is_declared_point: bool,
    labels: [Option<LabelType>; MAX_FILTER_COLUMNS],
    pub payload: Payload,
    /// Whether no column is ever toasted, so that reading a row allocates nothing.
    pub converts_in_place: bool,
}

impl IndexColumns {
    /// Raises an error if the columns cannot be indexed.
    ///
    /// # Safety
    /// `index` is an open rtree index.
    pub unsafe fn of(index: Relation) -> Self {
        // SAFETY: as the caller promises. There is an operator class for each key column.
        let (attributes, class_types) = unsafe {
            let key_columns = (*(*index).rd_index).indnkeyatts as usize;
            (
                compat::attributes((*index).rd_att),
                std::slice::from_raw_parts((*index).rd_opcintype, key_columns),
            )
        };
        let refuse = |column: usize, role: &str, hint: &str| -> ! {
            // SAFETY: a name ends in a zero.
            let name = unsafe { fmgr::lossy(attributes[column].attname.data.as_ptr()) };
            let type_name = fmgr::type_name(attributes[column].atttypid);
            let message =
                format!("column \"{name}\" of type {type_name} cannot be {role} of an rtree index");
            raise(Code::ERRCODE_FEATURE_NOT_SUPPORTED, message, hint)
        };
        // SAFETY: as above.
        let order_hint = || unsafe { definition::hint_for_columns(index, class_types) };
        let key_type = KeyType::of_class(class_types[0])
            .unwrap_or_else(|| refuse(0, "the first column", &order_hint()));

        let mut labels = [None; MAX_FILTER_COLUMNS];
        let most = match key_type {
            KeyType::Cube => MAX_AXES - MAX_DIMENSIONS - key_type.own_labels(),
            _ => MAX_FILTER_COLUMNS,
        };
        if class_types.len() > 1 + most {
            let message = format!("an rtree index can have at most {most} filter columns");
            raise(
                Code::ERRCODE_TOO_MANY_COLUMNS,
                message,
                "Keep the ones that exclude the most rows.",
            );
        }
        for column in 1..class_types.len() {
            labels[column - 1] = LabelType::of(class_types[column])
                .or_else(|| refuse(column, "a filter column", &order_hint()));
        }
        if let Some(column) =
            (class_types.len()..attributes.len()).find(|at| attributes[*at].attlen <= 0)
        {
            refuse(column, "an included column", "INCLUDE takes only types of fixed width.");
        }
        let key = &attributes[0];
        Self {
            key_type,
            is_declared_point: match key_type {
                KeyType::Cube => cube::is_earth(key.atttypid),
                _ => {
                    key_type.is_postgis() && PostGis::is_declared_point(key.atttypid, key.atttypmod)
                }
            },
            labels,
            // SAFETY: as above.
            payload: Payload::new(unsafe { KeyCopy::of(key_type, index) }, attributes),
            converts_in_place: attributes.iter().all(|attribute| attribute.attlen > 0),
        }
    }

    /// The filter columns, which follow the key.
    #[inline]
    pub fn labels(&self) -> impl Iterator<Item = LabelType> {
        self.labels.iter().map_while(|label| *label)
    }

    pub(super) fn spec(&self, dimensions: usize, is_for_points: bool, max_entries: u16) -> Spec {
        let of_key = if is_for_points { KeyType::spec_for_points } else { KeyType::spec };
        let mut spec = Spec {
            max_entries,
            payload_bytes: self.payload.bytes(),
            ..of_key(self.key_type, dimensions)
        };
        for label in self.labels() {
            spec.ranged_labels |= u16::from(label.is_time()) << spec.labels;
            spec.labels += 1;
        }
        spec
    }
}

/// Whether the key is no expression.
///
/// # Safety
/// `index` is open.
pub(super) unsafe fn is_on_a_column(index: Relation) -> bool {
    // SAFETY: an index has a first column.
    unsafe { *(*(*index).rd_index).indkey.values.as_ptr() != 0 }
}

/// A static, so that the function has one address by which to know this access method.
pub static CAN_RETURN: pg_sys::amcanreturn_function = Some(amcanreturn);

/// Whether an index-only scan can return a column. The planner asks this even of an index that is
/// not built yet.
#[pg_guard]
unsafe extern "C-unwind" fn amcanreturn(index: Relation, number: i32) -> bool {
    let column = number as usize - 1;
    // SAFETY: PostgreSQL passes an open index and one of its columns, counted from 1.
    unsafe {
        match column {
            0 => KeyType::of(*(*index).rd_opcintype)
                .is_some_and(|key_type| KeyCopy::of(key_type, index) != KeyCopy::None),
            _ => compat::attributes((*index).rd_att)[column].attlen > 0,
        }
    }
}
