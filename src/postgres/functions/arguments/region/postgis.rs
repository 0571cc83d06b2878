//! A region that is a PostGIS value. Its own `ST_Covers` decides what is inside.

use std::cell::RefCell;
use std::ffi::CStr;

use pgrx::pg_sys::{self, Oid};

use super::{refuse_coordinates, refuse_type};
use crate::geometry::{KeyClass, Origin, Rect};
use crate::postgres::fmgr::Function;
use crate::postgres::functions::arguments::metric::in_another_srid;
use crate::postgres::functions::sources::Source;
use crate::postgres::keys::KeyType;
use crate::postgres::keys::postgis::PostGis;
use crate::postgres::keys::strategy::Predicate;
use crate::postgres::keys::value::Value;
use crate::postgres::list::list_of;
use crate::postgres::memory::Context;
use crate::search::Filter;
use crate::tree::Entry;

pub struct PostGisRegion {
    value: Value,
    postgis: PostGis,
    /// `ST_Covers`, which keeps an index of the region's edges, and the cast that keys need first.
    functions: RefCell<(Function, Option<Function>)>,
    /// GEOS takes a line without length to be covered by any shape whose box it is in.
    covers_only_what_it_touches: bool,
    scratch: Context,
}

impl PostGisRegion {
    /// With its bounds. Raises PostGIS's error for a visible row in another SRID, wherever it lies.
    pub fn new(value: Value, region_type: KeyType, sources: &[&Source]) -> (Rect, Self) {
        let key = sources[0].relation.key;
        let postgis = region_type.postgis().expect("the region is PostGIS's");
        let is_on_the_globe = matches!(region_type, KeyType::Geography(_));
        let suits = key.key_type == region_type || !is_on_the_globe && key.key_type.is_postgis();
        if !suits || sources.iter().any(|source| source.relation.key.key_type != key.key_type) {
            refuse_type(value);
        }
        // SAFETY: the value is of this type.
        let summary = unsafe { postgis.summary(value.datum) };
        if summary.class == KeyClass::NonFinite {
            refuse_coordinates();
        }
        let covers = function(postgis, c"st_covers", &[value.type_oid; 2]);
        let cast =
            (key.key_type != region_type).then(|| function(postgis, c"geometry", &[key.type_oid]));
        let is_point = sources.iter().all(|source| source.relation.has_declared_points());
        let region = Self {
            value,
            postgis,
            functions: RefCell::new((covers, cast)),
            covers_only_what_it_touches: is_on_the_globe || is_point,
            scratch: Context::child(),
        };
        for source in sources {
            in_another_srid(source, summary.srid).for_each(|row| _ = region.contains(source, &row));
        }

        let mut bounds = Rect::planar([f64::NEG_INFINITY; 2], [f64::INFINITY; 2]);
        if summary.class == KeyClass::Empty {
            bounds = Rect::empty(2);
        } else if !is_on_the_globe {
            let mut filter = Filter::default();
            // SAFETY: the value is a geometry.
            unsafe { postgis.narrow(&mut filter, Predicate::Inside, value.datum, false) };
            for window in filter.places {
                (bounds.lo[window.axis], bounds.hi[window.axis]) = (window.min, window.max);
            }
        }
        (bounds, region)
    }

    /// What every row inside is at distance 0 from.
    pub fn outline(&self) -> Option<Origin> {
        // SAFETY: the value is of this type.
        let origin = || unsafe { self.postgis.origin(self.value.datum, false) };
        self.covers_only_what_it_touches.then(|| origin().for_covering())
    }

    pub fn contains(&self, source: &Source, entry: &Entry) -> bool {
        let (covers, cast) = &mut *self.functions.borrow_mut();
        // SAFETY: the cast takes a key, and `ST_Covers` two values of the region's type.
        let verdict = || unsafe {
            let key = source.key(entry).datum;
            covers
                .call(self.value.datum, cast.as_mut().map_or(Some(key), |cast| cast.call_on(key))?)
        };
        source.is_visible(entry)
            && self.scratch.afresh(verdict).is_some_and(|it| it.value() as u8 != 0)
    }
}

/// One of PostGIS's functions, from its own schema.
fn function(postgis: PostGis, name: &CStr, arguments: &[Oid]) -> Function {
    // SAFETY: these only build a list of two names and look in the catalogs.
    Function::new(unsafe {
        let schema = pg_sys::get_func_namespace(pg_sys::get_opcode(postgis.distance_operator()));
        let names = [pg_sys::get_namespace_name(schema), name.as_ptr().cast_mut()];
        let names = list_of(names.map(|name| pg_sys::makeString(name)));
        pg_sys::LookupFuncName(names, arguments.len() as i32, arguments.as_ptr(), false)
    })
}
