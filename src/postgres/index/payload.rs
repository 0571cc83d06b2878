//! The column values that a leaf entry carries for index-only scans.
//!
//! A payload is a NULL flag for each carried column, then their values in order, without padding.

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Datum, FormData_pg_attribute, Relation};

use crate::geometry::{Extent, KeyClass, stored};
use crate::postgres::error::raise;
use crate::postgres::keys::postgis::{PostGis, point_of};
use crate::postgres::keys::{KeyType, array, cube};
use crate::postgres::{compat, fmgr};
use crate::tree::{Entry, MAX_PAYLOAD_BYTES};

const MAX_COLUMNS: usize = pg_sys::INDEX_MAX_KEYS as usize;
const MAX_VALUE_BYTES: usize = MAX_PAYLOAD_BYTES - MAX_COLUMNS / 8;

/// How the key itself can be had from an entry.
#[derive(Clone, Copy, PartialEq)]
pub enum KeyCopy {
    None,
    Point,
    Box,
    /// From the coordinates, with the array's lower bound carried.
    Array,
    Carried,
    /// Only a finite key, and with its corners in order. That serves the operators, but no query's output.
    Cube,
    /// In a column that is declared to hold points. An odd value must be read from its row.
    PostGisPoint {
        is_geography: bool,
    },
    /// The same, in an index whose entries do not show which values are odd.
    FromRow,
}

impl KeyCopy {
    /// Only an index with included columns spends room on its key.
    ///
    /// # Safety
    /// `index` is open, and has keys of this type.
    pub unsafe fn of(key_type: KeyType, index: Relation) -> Self {
        // SAFETY: as the caller promises.
        let (form, key) = unsafe { (&*(*index).rd_index, &compat::attributes((*index).rd_att)[0]) };
        // SAFETY: as above.
        let is_column = unsafe { super::columns::is_on_a_column(index) };
        let has_included_columns = form.indnatts > form.indnkeyatts;
        match key_type {
            KeyType::Point => Self::Point,
            KeyType::Box => Self::Box,
            KeyType::Cube => Self::Cube,
            KeyType::Array if has_included_columns => Self::Array,
            KeyType::Circle | KeyType::Lseg if has_included_columns => Self::Carried,
            KeyType::Geometry(_) | KeyType::Geography(_)
                if is_column && PostGis::is_declared_flat_point(key.atttypid, key.atttypmod) =>
            {
                Self::PostGisPoint { is_geography: matches!(key_type, KeyType::Geography(_)) }
            }
            _ => Self::None,
        }
    }

    /// Whether an index-only scan must read the row for a key that its entry cannot rebuild.
    pub fn may_need_row(self) -> bool {
        matches!(self, Self::PostGisPoint { .. } | Self::FromRow)
    }
}

/// Room for the largest key that can be rebuilt.
pub type KeyBuffer = [f64; cube::MAX_WORDS];

#[derive(Clone, Copy, Default)]
struct Field {
    /// 0 for a column that is not carried.
    bytes: u16,
    at: u16,
    flag: u8,
    is_by_value: bool,
}

#[derive(Clone, Copy)]
pub struct Payload {
    pub key_copy: KeyCopy,
    fields: [Field; MAX_COLUMNS],
    columns: usize,
    bytes: u16,
}

impl Payload {
    pub(super) fn new(key_copy: KeyCopy, attributes: &[FormData_pg_attribute]) -> Self {
        let width = |column: usize| match (column, key_copy) {
            (0, KeyCopy::Array) => size_of::<i32>(),
            (0, _) if key_copy != KeyCopy::Carried => 0,
            _ => attributes[column].attlen.max(0) as usize,
        };
        let carried = || (0..attributes.len()).filter(|column| width(*column) > 0);
        let value_bytes: usize = carried().map(width).sum();
        if value_bytes > MAX_VALUE_BYTES {
            raise(
                Code::ERRCODE_PROGRAM_LIMIT_EXCEEDED,
                format!(
                    "filter and included columns take {value_bytes} bytes a row, and rtree allows {MAX_VALUE_BYTES}"
                ),
                "Include fewer or narrower columns.",
            );
        }
        let mut fields = [Field::default(); MAX_COLUMNS];
        let mut at = carried().count().div_ceil(8) as u16;
        for (column, flag) in carried().zip(0..) {
            let bytes = width(column) as u16;
            fields[column] = Field { bytes, at, flag, is_by_value: attributes[column].attbyval };
            at += bytes;
        }
        Self { key_copy, fields, columns: attributes.len(), bytes: at }
    }

    pub(super) fn bytes(&self) -> u16 {
        self.bytes
    }

    /// Fills a zeroed payload.
    ///
    /// # Safety
    /// `value` gives each column's value, of the column's type.
    pub(super) unsafe fn write(&self, value: impl Fn(usize) -> Option<Datum>, payload: &mut [u8]) {
        for (column, field) in
            self.fields[..self.columns].iter().enumerate().filter(|(_, field)| field.bytes > 0)
        {
            let Some(value) = value(column) else {
                payload[usize::from(field.flag / 8)] |= 1 << (field.flag % 8);
                continue;
            };
            let target = &mut payload[field.at.into()..][..field.bytes.into()];
            if column == 0 && self.key_copy == KeyCopy::Array {
                // SAFETY: the key is an array.
                target.copy_from_slice(
                    &unsafe { array::read(value, None) }.0.lower_bound.to_ne_bytes(),
                );
            } else if field.is_by_value {
                let low_bytes = if cfg!(target_endian = "little") { 0 } else { 8 - target.len() };
                target.copy_from_slice(&value.value().to_ne_bytes()[low_bytes..][..target.len()]);
            } else {
                // SAFETY: a value passed by reference points to as many bytes as its type is wide.
                target.copy_from_slice(unsafe {
                    std::slice::from_raw_parts(value.cast_mut_ptr(), target.len())
                });
            }
        }
    }

    /// A carried column's value as it lies in a tuple. `None` if it is NULL or not carried.
    #[inline]
    pub fn value<'a>(&self, entry: &'a Entry, column: usize) -> Option<&'a [u8]> {
        let (field, payload) = (self.fields[column], entry.node().payload(entry.slot));
        (field.bytes > 0 && payload[usize::from(field.flag / 8)] >> (field.flag % 8) & 1 == 0)
            .then(|| &payload[field.at.into()..][..field.bytes.into()])
    }

    /// The key as it lies in a tuple, rebuilt in `buffer`. `None` if it is NULL or cannot be rebuilt.
    #[inline]
    pub fn key<'a>(&self, entry: &Entry, buffer: &'a mut KeyBuffer) -> Option<&'a [u8]> {
        if entry.class() == KeyClass::Null {
            return None;
        }
        let spot = entry.spot();
        let words = match self.key_copy {
            KeyCopy::Cube if entry.class() == KeyClass::Finite => {
                cube::rebuild(&spot, entry.node().shape.dimensions, buffer)
            }
            KeyCopy::None | KeyCopy::Cube | KeyCopy::FromRow => return None,
            KeyCopy::PostGisPoint { is_geography } => {
                let point = stored::bare_point(point_of(entry)?, spot.lo(2) as i32, is_geography);
                let bytes: &mut [u8] = bytemuck::cast_slice_mut(&mut buffer[..4]);
                bytes[..4].copy_from_slice(&fmgr::length_word(32).to_ne_bytes());
                bytes[4..].copy_from_slice(&point);
                4
            }
            KeyCopy::Point => {
                buffer[..2].copy_from_slice(&[spot.lo(0), spot.lo(1)]);
                2
            }
            KeyCopy::Box => {
                buffer[..4].copy_from_slice(&[spot.hi(0), spot.hi(1), spot.lo(0), spot.lo(1)]);
                4
            }
            KeyCopy::Array => {
                let dimensions = entry.node().shape.dimensions;
                let header = array::ArrayHeader::new(
                    dimensions,
                    bytemuck::pod_read_unaligned(self.value(entry, 0)?),
                );
                let (head, elements) = buffer.split_at_mut(size_of_val(&header) / 8);
                bytemuck::cast_slice_mut(head).copy_from_slice(bytemuck::bytes_of(&header));
                (0..dimensions).for_each(|axis| elements[axis] = spot.lo(axis));
                head.len() + dimensions
            }
            KeyCopy::Carried => {
                let value = self.value(entry, 0)?;
                bytemuck::cast_slice_mut(&mut buffer[..])[..value.len()].copy_from_slice(value);
                value.len() / 8
            }
        };
        Some(bytemuck::cast_slice(&buffer[..words]))
    }
}
