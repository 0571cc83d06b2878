//! Distance operators in scan keys: `ORDER BY`, and the forms that the planner hook adds.

use pgrx::pg_sys::{self, Datum, Oid, ScanKeyData};

use crate::geometry::{Distance, Metric, Ruler};
use crate::postgres::fmgr;
use crate::postgres::index::Index;
use crate::postgres::keys::strategy;
use crate::search::{Order, Ring};

/// Below these PostGIS raises an error, and above them it finds even an empty shape near. Either way
/// it must see every row.
const POSTGIS_TOLERANCES: std::ops::Range<f64> = 0.0..f32::MAX as f64;

/// One side of a distance operator, with the index's key as the other.
#[derive(Clone, Copy)]
pub struct Origin {
    pub value: Option<Datum>,
    type_oid: Oid,
    metric: Metric,
    /// The operator, if it is not the scan key's own.
    pub operator: Option<Oid>,
    /// Whether the operator, which is then its own commutator, is to get the origin on its left.
    pub is_first: bool,
}

impl Origin {
    #[inline]
    fn ruler(&self, index: &Index) -> Ruler {
        // SAFETY: the operator class pairs the key's type with this one.
        unsafe {
            index.columns.key_type.ruler(self.metric, index.dimensions(), self.type_oid, self.value)
        }
    }
}

#[inline]
pub fn argument(key: &ScanKeyData) -> Option<Datum> {
    (key.sk_flags as u32 & pg_sys::SK_ISNULL == 0).then_some(key.sk_argument)
}

/// The order that an `ORDER BY` key asks for.
///
/// # Safety
/// `key` is such a key of a scan of `index`.
#[inline]
pub unsafe fn order(index: &Index, key: &ScanKeyData) -> (Order, Origin) {
    let (origin, farthest, nulls_first) = match strategy::metric(key.sk_strategy) {
        Some(metric) => (
            Origin {
                value: argument(key),
                type_oid: key.sk_subtype,
                metric,
                operator: None,
                is_first: false,
            },
            false,
            false,
        ),
        None => {
            assert_eq!(key.sk_strategy, strategy::REORDERED, "unknown ordering strategy");
            // SAFETY: as the caller promises.
            let (origin, flags) = unsafe { unpack(index, key) };
            let [farthest, nulls_first, is_first] =
                flags.map(|flag| flag.is_some_and(|flag| flag.value() as u8 != 0));
            (Origin { is_first, ..origin }, farthest, nulls_first)
        }
    };
    (Order { ruler: origin.ruler(index), farthest, nulls_first, wants_distances: false }, origin)
}

/// The ring of a distance bound, or `None` if its radius is NULL.
///
/// # Safety
/// `key` is a [`strategy::WITHIN`] or [`strategy::BEYOND`] key of a scan of `index`.
pub unsafe fn ring(index: &Index, key: &ScanKeyData) -> Option<Ring> {
    // SAFETY: as the caller promises.
    let (origin, [radius, stretch, _]) = unsafe { unpack(index, key) };
    let radius = fmgr::as_float8(radius?);
    let radius = match stretch.map(fmgr::as_float8) {
        None => Distance::new(radius),
        Some(factor) if POSTGIS_TOLERANCES.contains(&radius) => Distance::new(radius * factor),
        Some(_) => {
            return Some(Ring { ruler: Ruler::blind(), min: Distance::ZERO, max: Distance::NULL });
        }
    };
    let (min, max) = if key.sk_strategy == strategy::WITHIN {
        (Distance::ZERO, radius)
    } else {
        (radius, Distance::NAN)
    };
    Some(Ring { ruler: origin.ruler(index), min, max })
}

/// Takes apart `ROW(distance operator, origin, ...)`. Only the planner hook can make a key of these
/// strategies, since their operators take `internal` on the left.
unsafe fn unpack(index: &Index, key: &ScanKeyData) -> (Origin, [Option<Datum>; 3]) {
    // SAFETY: the argument is a row, never NULL, whose operator orders by the index's first column.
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

        let operator = fmgr::as_oid(values[0]);
        let (mut number, mut left, mut type_oid) = (0, pg_sys::InvalidOid, pg_sys::InvalidOid);
        let family = *(*index.relation()).rd_opfamily;
        pg_sys::get_op_opfamily_properties(
            operator,
            family,
            true,
            &mut number,
            &mut left,
            &mut type_oid,
        );
        let metric = strategy::metric(number as u16).expect("the operator is a distance");
        (
            Origin { value: field(1), type_oid, metric, operator: Some(operator), is_first: false },
            [2, 3, 4].map(field),
        )
    }
}
