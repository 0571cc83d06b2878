//! The `sites` argument of `reverse_knn()`: one point, or an array of them.

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Oid};

use super::origin::OriginArgument;
use crate::geometry::Metric;
use crate::geometry::enclosing::{Point, padded};
use crate::postgres::compat;
use crate::postgres::error::{OrRaise, raise};
use crate::postgres::fmgr;
use crate::postgres::functions::sources::{KeyColumn, Source};
use crate::postgres::keys::value::Value;
use crate::postgres::keys::{KeyType, array};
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
    origin: Option<OriginArgument>,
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
                    let origin = OriginArgument::new(value, "a site", source, metric)?;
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
        sites.origin = sites
            .values
            .first()
            .and_then(|first| OriginArgument::new(*first, "a site", source, metric));
        sites
    }

    /// PostGIS's distance from a visible row to a site.
    pub fn distance(&self, source: &Source, row: &Entry, site: usize) -> Option<f64> {
        // SAFETY: every site is of the key's type.
        unsafe { self.origin.as_ref()?.distance_from(self.values[site].datum, source, row) }
    }
}

fn coordinates(value: Value, source: &Source, metric: Option<Metric>) -> Option<Point> {
    if value.planar().is_some() && value.type_oid != pg_sys::POINTOID {
        refuse_shape(&fmgr::type_name(value.type_oid));
    }
    let site = OriginArgument::new(value, "a site", source, metric)?;
    let place = site.origin.rect();
    Some(padded(&place.lo[..place.axes]))
}

/// Takes the argument apart into a value for each site. The result is in the current memory context.
pub fn site_values(argument: Value, key: &KeyColumn) -> Vec<Option<Value>> {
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
    // SAFETY: the argument is an array of that type, and the rest only looks in the catalogs.
    unsafe {
        let is_numeric = pg_sys::TypeCategory(element_type) as u8 == pg_sys::TYPCATEGORY_NUMERIC;
        let as_rows = key.key_type == KeyType::Array && is_numeric;
        let type_oid = match array::lengths(argument.datum) {
            [] => return Vec::new(),
            _ if !as_rows => pg_sys::getBaseType(element_type),
            [_, _] => argument.type_oid,
            _ => return vec![Some(argument)],
        };
        let elements = array::elements(argument.datum, as_rows);
        elements.map(|datum| datum.map(|datum| Value { datum, type_oid })).collect()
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
