//! Distance operators in scan keys: `ORDER BY`, and the forms that the planner hook adds.

use pgrx::pg_sys::{self, Datum, Oid, ScanKeyData};

use crate::geometry::Distance;
use crate::postgres::distance::{DistanceFunction, Exact, ring_of};
use crate::postgres::fmgr;
use crate::postgres::index::Index;
use crate::postgres::keys::strategy;
use crate::postgres::keys::windows::narrow;
use crate::postgres::memory::Context;
use crate::postgres::table::RowReader;
use crate::search::{Filter, Order};
use crate::tree::Entry;

#[inline]
pub fn argument(key: &ScanKeyData) -> Option<Datum> {
    (key.sk_flags as u32 & pg_sys::SK_ISNULL == 0).then_some(key.sk_argument)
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
        let (operator, value, flags) = match key.sk_strategy {
            // SAFETY: as the caller promises.
            strategy::REORDERED => unsafe { unpack(key) },
            _ => (Oid::INVALID, argument(key), [None; 3]),
        };
        let [farthest, nulls_first, is_origin_first] =
            flags.map(|flag| flag.is_some_and(|flag| flag.value() as u8 != 0));
        let new = || match strategy::metric(key.sk_strategy) {
            Some(metric) => {
                let exact = Exact::Function(key.sk_func.fn_oid);
                DistanceFunction::new(index.columns.key_type, key.sk_subtype, metric, exact)
            }
            None => DistanceFunction::of_operator(index, operator, is_origin_first),
        };
        let function = earlier.take().map_or_else(|| context.within(new), |it| it.function);
        // SAFETY: the operator class pairs the key's type with this one.
        let origin = unsafe { function.origin(value, index.dimensions()) };
        let order = Order { origin, farthest, nulls_first, wants_distances: false };
        *earlier = Some(Self { order, function, value });
    }

    /// `None` if the row had to be fetched and is invisible. A row that the operator refuses comes next.
    pub fn distance(&self, rows: &mut RowReader, entry: &Entry) -> Option<Distance> {
        let refused = if self.order.farthest { Distance::NAN } else { Distance::ZERO };
        self.function.in_scratch(|| {
            // SAFETY: the key is the entry's.
            let distance =
                unsafe { self.function.try_measure(entry, rows.key(entry)?, self.value?) };
            Some(distance.map_or(refused, Into::into))
        })
    }
}

/// Adds a distance bound to a filter.
///
/// # Safety
/// `key` is a [`strategy::WITHIN`] or [`strategy::BEYOND`] key of a scan of `index`.
pub unsafe fn add_bound(filter: &mut Filter, index: &Index, key: &ScanKeyData) {
    // SAFETY: as the caller promises. The value is of the operator's right type.
    unsafe {
        let (operator, value, [radius, stretch, boxes]) = unpack(key);
        let Some(radius) = radius.map(fmgr::as_float8) else { return filter.exclude_all() };
        let (is_within, stretch) =
            (key.sk_strategy == strategy::WITHIN, stretch.map(fmgr::as_float8));
        filter.rings.push(ring_of(index, operator, value, is_within, radius, stretch));
        if let Some((number, value)) = boxes.zip(value) {
            narrow(filter, index.key_bounds(), number.value() as u16, Oid::INVALID, value);
        }
    }
}

/// Takes apart `ROW(distance operator, origin, ...)`. Only the planner hook can make a key of these
/// strategies, since their operators take `internal` on the left.
unsafe fn unpack(key: &ScanKeyData) -> (Oid, Option<Datum>, [Option<Datum>; 3]) {
    // SAFETY: the argument is a row, never NULL.
    unsafe {
        let header = pg_sys::pg_detoast_datum(key.sk_argument.cast_mut_ptr())
            .cast::<pg_sys::HeapTupleHeaderData>();
        let row_type = (*header).t_choice.t_datum;
        let descriptor =
            pg_sys::lookup_rowtype_tupdesc(row_type.datum_typeid, row_type.datum_typmod);
        let (mut values, mut nulls) = ([Datum::null(); 5], [true; 5]);
        assert!((*descriptor).natts <= 5);
        let mut tuple = pg_sys::HeapTupleData {
            t_len: pgrx::varsize(header.cast()) as u32,
            t_data: header,
            ..Default::default()
        };
        pg_sys::heap_deform_tuple(&mut tuple, descriptor, values.as_mut_ptr(), nulls.as_mut_ptr());
        if (*descriptor).tdrefcount >= 0 {
            pg_sys::DecrTupleDescRefCount(descriptor);
        }
        let field = |position: usize| (!nulls[position]).then_some(values[position]);
        (fmgr::as_oid(values[0]), field(1), [2, 3, 4].map(field))
    }
}
