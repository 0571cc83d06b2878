//! Distance operators in scan keys: `ORDER BY`, and the forms that the planner hook adds.

use pgrx::pg_sys::{self, Datum, ScanKeyData};

use super::packed::PackedKey;
use crate::geometry::Distance;
use crate::postgres::distance::{DistanceFunction, DistanceLimit, Exact};
use crate::postgres::fmgr;
use crate::postgres::index::Index;
use crate::postgres::keys::strategy;
use crate::postgres::memory::Context;
use crate::postgres::table::RowReader;
use crate::search::{Filter, Order, Ruler};
use crate::tree::Entry;

#[inline]
pub fn argument(key: &ScanKeyData) -> Option<Datum> {
    (key.sk_flags as u32 & pg_sys::SK_ISNULL == 0).then_some(key.sk_argument)
}

/// The upper half of a key's flags belongs to the access method.
const LIMIT_SHIFT: u32 = 16;

/// Tells a scan how many rows the query will take, which only steers how far it reads ahead.
pub fn announce_limit(key: &mut ScanKeyData, rows: i64) {
    key.sk_flags |= (rows.clamp(0, i16::MAX.into()) as i32) << LIMIT_SHIFT;
}

/// 0 if none has been announced.
#[inline]
pub fn announced_limit(key: &ScanKeyData) -> usize {
    (key.sk_flags >> LIMIT_SHIFT) as usize
}

/// What a scan's `ORDER BY` key asks for.
pub struct ScanOrder {
    pub order: Order,
    function: DistanceFunction,
    value: Option<Datum>,
}

impl ScanOrder {
    /// A rescan changes only the origin, so it keeps the function of the `earlier` order. A new one
    /// belongs to `context`.
    ///
    /// # Safety
    /// `key` is such a key of a scan of `index`.
    #[inline]
    pub unsafe fn set(
        earlier: &mut Option<Self>,
        index: &Index,
        key: &ScanKeyData,
        context: Context,
    ) {
        // SAFETY: as the caller promises.
        let packed =
            (key.sk_strategy == strategy::REORDERED).then(|| unsafe { PackedKey::of(key) });
        let [farthest, nulls_first, is_origin_first, is_negated] =
            packed.as_ref().map_or([false; 4], |packed| {
                packed.rest.map(|flag| flag.value.is_some_and(|flag| flag.value() as u8 != 0))
            });
        let new = || match &packed {
            None => {
                let exact = Exact::Function(key.sk_func.fn_oid);
                DistanceFunction::of_strategy(index, key.sk_strategy, key.sk_subtype, exact)
            }
            Some(packed) => {
                DistanceFunction::spelled(index, packed.spelling(index), is_origin_first)
            }
        };
        let mut function = earlier.take().map_or_else(|| context.within(new), |it| it.function);
        let value = packed.as_ref().map_or(argument(key), |packed| packed.origin);
        function.option = packed.and_then(|packed| packed.option);
        // SAFETY: the operator class, or the planner, pairs the key's type with this one.
        let origin = unsafe { function.origin(value, index.dimensions()) };
        let order = Order { origin, farthest, nulls_first, is_negated, wants_distances: false };
        *earlier = Some(Self { order, function, value });
    }

    #[inline]
    pub fn ruler<'a>(&'a self, rows: &'a mut RowReader) -> impl Ruler {
        RowRuler { by: self, rows }
    }
}

struct RowRuler<'a> {
    by: &'a ScanOrder,
    rows: &'a mut RowReader,
}

impl Ruler for RowRuler<'_> {
    /// `None` if the row had to be fetched and is invisible. A row that the operator refuses comes next.
    fn measure(&mut self, entry: &Entry) -> Option<Distance> {
        let ScanOrder { order, function, value } = self.by;
        let refused = if order.farthest { Distance::INFINITY } else { Distance::ZERO };
        function.in_scratch(|| {
            // SAFETY: the key is the entry's.
            let distance = unsafe { function.try_measure(entry, self.rows.key(entry)?, (*value)?) };
            Some(distance.map_or(refused, Into::into))
        })
    }

    fn estimate(&mut self, entry: &Entry) -> Option<[f64; 2]> {
        let ScanOrder { order, function, .. } = self.by;
        // SAFETY: the key is the entry's, and the origin the function's.
        unsafe { function.estimate(&order.origin, entry, || self.rows.key(entry)) }
    }
}

/// Adds a distance bound to a filter. `function` keeps its distance from one search to the next, which
/// it can since a bound never calls it. Returns the origin of the ring that it added, if that prunes.
///
/// # Safety
/// `key` is a [`strategy::WITHIN`] or [`strategy::BEYOND`] key of a scan of `index`.
pub unsafe fn add_bound(
    filter: &mut Filter,
    index: &Index,
    key: &ScanKeyData,
    function: &mut Option<DistanceFunction>,
) -> Option<Datum> {
    // SAFETY: as the caller promises. The value is of the operator's right type.
    unsafe {
        let packed = PackedKey::of(key);
        let [radius, stretch, boxes, _] = packed.rest;
        let Some((radius, rescaling)) = radius.radius() else {
            filter.exclude_all();
            return None;
        };
        let (is_within, stretch) =
            (key.sk_strategy == strategy::WITHIN, stretch.value.map(fmgr::as_float8));
        let function = function
            .get_or_insert_with(|| DistanceFunction::spelled(index, packed.spelling(index), false));
        function.option = packed.option;
        let boxes = boxes.value.map(|number| number.value() as u16);
        let limit = DistanceLimit { is_within, radius, stretch, rescaling, boxes };
        limit.narrow(filter, index, function, packed.origin).then_some(packed.origin)?
    }
}
