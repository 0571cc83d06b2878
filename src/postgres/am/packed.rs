//! Taking apart the rows that the planner hook packs into scan keys. Only it can make a key of those
//! strategies, since their operators take `internal` on the left.

use pgrx::pg_sys::{self, Datum, Oid, ScanKeyData};

use crate::geometry::Rescaling;
use crate::postgres::compat;
use crate::postgres::distance::{GlobeFunction, Spelling};
use crate::postgres::fmgr;
use crate::postgres::index::Index;

const MAX_FIELDS: usize = 6;

/// `value` is `None` for NULL, and past the end of a row.
#[derive(Clone, Copy, Default)]
pub struct PackedField {
    pub type_oid: Oid,
    pub value: Option<Datum>,
}

/// `ROW(distance, origin, ...)`
pub struct PackedKey {
    name: PackedField,
    /// `None` if any of the distance's arguments is NULL.
    pub origin: Option<Datum>,
    pub option: Option<Datum>,
    pub rest: [PackedField; 4],
}

impl PackedKey {
    /// # Safety
    /// `key` has one of the planner's strategies.
    pub unsafe fn of(key: &ScanKeyData) -> Self {
        // SAFETY: the argument is a row, never NULL, and so is a row within it.
        let [name, origin, rest @ ..] = unsafe { fields(key.sk_argument) };
        let (origin, option) = match origin.value.filter(|_| origin.type_oid == pg_sys::RECORDOID) {
            Some(both) => {
                // SAFETY: as above.
                let [origin, option, ..] = unsafe { fields(both) };
                (option.value.and(origin.value), option.value)
            }
            None => (origin.value, None),
        };
        Self { name, origin, option, rest }
    }

    pub fn spelling(&self, index: &Index) -> Spelling {
        let oid = fmgr::as_oid(self.name.value.expect("the distance is named"));
        if self.name.type_oid == pg_sys::REGOPERATOROID {
            return Spelling::Operator(oid);
        }
        let function = GlobeFunction::recognise(oid, index.columns.key_type);
        Spelling::Function(function.expect("the planner has recognised the function"))
    }
}

impl PackedField {
    /// Reads a number, or `ROW(number, factor, offset, error)`. `None` for NULL.
    ///
    /// # Safety
    /// The field is the radius of a bound.
    pub unsafe fn radius(self) -> Option<(f64, Option<Rescaling>)> {
        // SAFETY: as the caller promises.
        unsafe {
            let number = |field: Self| fmgr::as_number(field.type_oid, field.value?);
            if self.type_oid != pg_sys::RECORDOID {
                return Some((number(self)?, None));
            }
            let [radius, factor, offset, error, ..] = fields(self.value?).map(number);
            Some((radius?, Some(Rescaling { factor: factor?, offset: offset?, error: error? })))
        }
    }
}

/// # Safety
/// `row` is a record.
unsafe fn fields(row: Datum) -> [PackedField; MAX_FIELDS] {
    // SAFETY: as the caller promises. The arrays have room for each field.
    unsafe {
        let header =
            pg_sys::pg_detoast_datum(row.cast_mut_ptr()).cast::<pg_sys::HeapTupleHeaderData>();
        let row_type = (*header).t_choice.t_datum;
        let descriptor =
            pg_sys::lookup_rowtype_tupdesc(row_type.datum_typeid, row_type.datum_typmod);
        let (mut values, mut nulls) = ([Datum::null(); MAX_FIELDS], [true; MAX_FIELDS]);
        assert!((*descriptor).natts as usize <= MAX_FIELDS);
        let mut tuple = pg_sys::HeapTupleData {
            t_len: pgrx::varsize(header.cast()) as u32,
            t_data: header,
            ..Default::default()
        };
        pg_sys::heap_deform_tuple(&mut tuple, descriptor, values.as_mut_ptr(), nulls.as_mut_ptr());
        let mut fields = [PackedField::default(); MAX_FIELDS];
        for (at, attribute) in compat::attributes(descriptor).iter().enumerate() {
            fields[at] = PackedField {
                type_oid: attribute.atttypid,
                value: (!nulls[at]).then_some(values[at]),
            };
        }
        if (*descriptor).tdrefcount >= 0 {
            pg_sys::DecrTupleDescRefCount(descriptor);
        }
        fields
    }
}
