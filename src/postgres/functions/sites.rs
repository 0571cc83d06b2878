//! The `sites` argument of `reverse_knn()`: one point, or an array of them.

use std::ffi::c_char;
use std::ptr::null_mut;
use std::slice::from_raw_parts;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, ArrayType, Datum, Oid};

use super::measure::Origin;
use super::relation::KeyColumn;
use super::source::Source;
use super::value::Value;
use crate::geometry::Metric;
use crate::geometry::enclosing::{Point, padded};
use crate::postgres::compat;
use crate::postgres::error::{OrRaise, raise};
use crate::postgres::fmgr;
use crate::postgres::keys::KeyType;
use crate::postgres::memory::Context;
use crate::tree::Entry;

pub fn refuse_shape(name: &str) -> ! {
    raise(
        Code::ERRCODE_FEATURE_NOT_SUPPORTED,
        format!("reverse_knn takes only points, not {name}"),
        "Give it a point for each shape, such as its centre; for a table, through a view.",
    )
}

/// The sites that are neither NULL nor empty.
#[derive(Default)]
pub struct Sites {
    pub points: Vec<Point>,
    /// Where each stands in the argument, from 1.
    pub positions: Vec<u64>,
    /// Only for PostGIS, whose distances do not follow from the coordinates.
    values: Vec<Value>,
    /// The first of those, whose operator serves them all.
    origin: Option<Origin>,
}

impl Sites {
    /// Raises an error for a site that does not suit the source's keys. The search counts a fixed
    /// amount for each site against its limit, and this adds what PostGIS's values take.
    pub fn read(values: &[Option<Value>], source: &Source, metric: Option<Metric>) -> Self {
        let key = &source.relation.key;
        source.forest.afford(values.len() * size_of::<Point>()).or_raise();
        let (mut sites, mut checked_srid) = (Self::default(), None);
        let (kept, scratch) = (Context::child(), Context::child());
        for (position, value) in (1..).zip(values) {
            compat::check_for_interrupts();
            let Some(value) = value else { continue };
            let point = scratch.afresh(|| match key.key_type {
                KeyType::Geometry(postgis) | KeyType::Geography(postgis) => {
                    let value = value.for_key(key);
                    let origin = Origin::new(value, "a site", source, metric)?;
                    // SAFETY: the origin has checked that the value is of the key's type.
                    let summary = unsafe { postgis.summary(value.datum) };
                    if !summary.is_point() {
                        refuse_shape(summary.type_name);
                    }
                    if checked_srid.replace(summary.srid) != Some(summary.srid) {
                        origin.check_rows(source);
                    }
                    sites.values.push(kept.within(|| value.copied()));
                    Some(padded(&summary.bounds.lo[..2]))
                }
                _ => coordinates(value.for_key(key), source, metric),
            });
            sites.points.extend(point);
            sites.positions.extend(point.map(|_| position));
        }
        source.forest.reserve(kept.bytes() + size_of_val(&sites.values[..])).or_raise();
        sites.origin =
            sites.values.first().and_then(|first| Origin::new(*first, "a site", source, metric));
        sites
    }

    /// PostGIS's distance from a visible row to a site.
    pub fn distance(&self, source: &Source, row: &Entry, site: usize) -> Option<f64> {
        self.origin.as_ref()?.distance_from(self.values[site], source, row)
    }
}

fn coordinates(value: Value, source: &Source, metric: Option<Metric>) -> Option<Point> {
    if value.planar().is_some() && value.type_oid != pg_sys::POINTOID {
        refuse_shape(&fmgr::type_name(value.type_oid));
    }
    let origin = Origin::new(value, "a site", source, metric)?;
    let place = origin.ruler.origin();
    Some(padded(&place.lo[..place.axes]))
}

/// Takes the argument apart into a value for each site. The result is in the current memory context.
pub fn values(argument: Value, key: &KeyColumn) -> Vec<Option<Value>> {
    let argument = match argument.text() {
        Some(text) if text.to_bytes().trim_ascii_start().starts_with(b"{") => {
            Value::parse(text, array_type_of(text.to_bytes(), key))
        }
        _ => argument,
    };
    // SAFETY: it only looks in the catalogs.
    let element_type = unsafe { pg_sys::get_element_type(argument.type_oid) };
    if element_type == pg_sys::InvalidOid {
        return vec![Some(argument)];
    }
    // SAFETY: the argument is an array of that type, and was expanded when it was copied or parsed.
    let array = unsafe { Array::read(argument.datum.cast_mut_ptr(), element_type) };
    match array.lengths {
        [] => Vec::new(),
        _ if key.key_type != KeyType::Array || !array.is_numeric => array.elements(),
        [_, columns] => array.rows(*columns),
        _ => vec![Some(argument)],
    }
}

/// PostGIS separates the elements of its arrays with colons, and drivers do so with commas.
fn array_type_of(text: &[u8], key: &KeyColumn) -> Oid {
    match key.key_type {
        KeyType::Array => pg_sys::FLOAT8ARRAYOID,
        // SAFETY: it only looks in the catalogs.
        _ if key.key_type.is_postgis() && text.contains(&b':') => unsafe {
            pg_sys::get_array_type(key.type_oid)
        },
        _ => pg_sys::TEXTARRAYOID,
    }
}

/// An array taken apart, in the current memory context.
struct Array<'a> {
    lengths: &'a [i32],
    datums: &'a [Datum],
    nulls: &'a [bool],
    element_type: Oid,
    is_numeric: bool,
    /// The element type's length, whether it is passed by value, and its alignment.
    storage: (i16, bool, c_char),
}

impl Array<'_> {
    /// # Safety
    /// `array` is an expanded array of this type, and outlives the result.
    unsafe fn read(array: *mut ArrayType, element_type: Oid) -> Self {
        let (mut length, mut is_by_value, mut alignment) = (0, false, 0);
        let (mut datums, mut nulls, mut count) = (null_mut(), null_mut(), 0);
        // SAFETY: as the caller promises. An array's lengths follow its header.
        unsafe {
            pg_sys::get_typlenbyvalalign(
                element_type,
                &mut length,
                &mut is_by_value,
                &mut alignment,
            );
            pg_sys::deconstruct_array(
                array,
                element_type,
                length.into(),
                is_by_value,
                alignment,
                &mut datums,
                &mut nulls,
                &mut count,
            );
            Self {
                lengths: from_raw_parts(array.add(1).cast(), (*array).ndim as usize),
                datums: from_raw_parts(datums, count as usize),
                nulls: from_raw_parts(nulls, count as usize),
                element_type,
                is_numeric: pg_sys::TypeCategory(element_type) as u8 == pg_sys::TYPCATEGORY_NUMERIC,
                storage: (length, is_by_value, alignment),
            }
        }
    }

    fn elements(&self) -> Vec<Option<Value>> {
        // SAFETY: it only looks in the catalogs.
        let type_oid = unsafe { pg_sys::getBaseType(self.element_type) };
        let elements = self.datums.iter().zip(self.nulls);
        elements
            .map(|(datum, is_null)| (!is_null).then_some(Value { datum: *datum, type_oid }))
            .collect()
    }

    /// Each row of a matrix as an array of its own.
    fn rows(&self, mut columns: i32) -> Vec<Option<Value>> {
        let ((length, is_by_value, alignment), width) = (self.storage, columns as usize);
        // SAFETY: it only looks in the catalogs.
        let type_oid = unsafe { pg_sys::get_array_type(self.element_type) };
        let row = |(datums, nulls): (&[Datum], &[bool])| {
            compat::check_for_interrupts();
            // SAFETY: both have `columns` elements, of that type, and are only read.
            let array = unsafe {
                let (datums, nulls) = (datums.as_ptr().cast_mut(), nulls.as_ptr().cast_mut());
                pg_sys::construct_md_array(
                    datums,
                    nulls,
                    1,
                    &mut columns,
                    &mut 1,
                    self.element_type,
                    length.into(),
                    is_by_value,
                    alignment,
                )
            };
            Some(Value { datum: array.into(), type_oid })
        };
        self.datums.chunks(width).zip(self.nulls.chunks(width)).map(row).collect()
    }
}
