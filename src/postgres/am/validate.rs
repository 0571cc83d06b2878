//! Checking operator classes, and answering questions about an index's properties.

use std::ffi::c_char;

use pgrx::pg_sys::panic::ErrorReport;
use pgrx::pg_sys::{self, FormData_pg_amop, Oid, SysCacheIdentifier};
use pgrx::{PgLogLevel, PgSqlErrorCode as Code, pg_guard};

use crate::postgres::fmgr;
use crate::postgres::keys::KeyType;
use crate::postgres::keys::label::LabelType;
use crate::postgres::keys::strategy::{self, Comparison, Predicate};

/// The rows of a catalog that belong to an operator family.
///
/// # Safety
/// `T` is the fixed part of the rows in `cache`, whose first key is the family.
unsafe fn members<T: Copy>(cache: SysCacheIdentifier::Type, family: Oid) -> Vec<T> {
    // SAFETY: as the caller promises. The rows are copied before the list is released.
    unsafe {
        let list = pg_sys::SearchSysCacheList(cache as i32, 1, family.into(), 0.into(), 0.into());
        let rows = (*list).members.as_slice((*list).n_members as usize).iter();
        let rows =
            rows.map(|row| *pg_sys::heap_tuple_get_struct::<T>(&raw mut (**row).tuple)).collect();
        pg_sys::ReleaseCatCacheList(list);
        rows
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn amvalidate(class: Oid) -> bool {
    // SAFETY: these look in the catalogs, with the row type that goes with each cache.
    let (input_type, operators, functions) = unsafe {
        let family = pg_sys::get_opclass_family(class);
        (
            pg_sys::get_opclass_input_type(class),
            members::<FormData_pg_amop>(SysCacheIdentifier::AMOPSTRATEGY, family),
            members::<pg_sys::FormData_pg_amproc>(SysCacheIdentifier::AMPROCNUM, family),
        )
    };
    let type_name = fmgr::type_name(input_type);
    let is_spatial = KeyType::of_class(input_type).is_some();
    let mut faults = Vec::new();
    if !is_spatial && LabelType::of(input_type).is_none() {
        faults.push("is for a type that rtree cannot index".to_string());
    }
    if !functions.is_empty() {
        faults.push("has support functions, which rtree does not use".to_string());
    }
    let is_essential = |operator: &FormData_pg_amop| {
        let strategy = operator.amopstrategy as u16;
        let is_equality = Comparison::of(strategy) == Some(Comparison::Equal);
        operator.amoplefttype == input_type
            && if is_spatial { strategy::metric(strategy).is_some() } else { is_equality }
    };
    if !operators.iter().any(is_essential) {
        faults.push(format!(
            "lacks {} operator",
            if is_spatial { "a distance" } else { "an equality" }
        ));
    }
    for operator in operators.iter().filter(|operator| !suits_its_strategy(operator, is_spatial)) {
        // SAFETY: `format_operator` returns a C string.
        let name = unsafe { fmgr::lossy(pg_sys::format_operator(operator.amopopr)) };
        faults.push(format!(
            "has operator {name}, which does not suit strategy {}",
            operator.amopstrategy
        ));
    }
    for fault in &faults {
        let message = format!("rtree operator class for type {type_name} {fault}");
        ErrorReport::new(Code::ERRCODE_INVALID_OBJECT_DEFINITION, message, "amvalidate")
            .report(PgLogLevel::INFO);
    }
    faults.is_empty()
}

fn suits_its_strategy(operator: &FormData_pg_amop, is_spatial: bool) -> bool {
    let strategy = operator.amopstrategy as u16;
    // SAFETY: it only looks in the catalogs.
    let result = unsafe { pg_sys::get_op_rettype(operator.amopopr) };
    let orders = operator.amoppurpose as u8 == pg_sys::AMOP_ORDER
        && result == pg_sys::FLOAT8OID
        // SAFETY: as above.
        && unsafe { pg_sys::get_opfamily_member(operator.amopsortfamily, result, result, 1) } != pg_sys::InvalidOid;
    let filters = operator.amoppurpose as u8 == pg_sys::AMOP_SEARCH && result == pg_sys::BOOLOID;
    let is_planners =
        (operator.amoplefttype, operator.amoprighttype) == (pg_sys::INTERNALOID, pg_sys::RECORDOID);
    match (is_spatial, strategy) {
        (true, strategy::WITHIN | strategy::BEYOND) => filters && is_planners,
        (true, strategy::REORDERED) => orders && is_planners,
        (true, _) if strategy::metric(strategy).is_some() => orders,
        (true, _) => filters && Predicate::of(strategy).is_some(),
        (false, _) => {
            let sides =
                LabelType::of(operator.amoplefttype).zip(LabelType::of(operator.amoprighttype));
            let allows = |comparison| {
                sides.is_some_and(|(left, _)| left.is_ordered() || comparison == Comparison::Equal)
            };
            filters && Comparison::of(strategy).is_some_and(allows)
        }
    }
}

/// Only the first column orders by distance. PostgreSQL works out the other properties itself.
#[pg_guard]
pub unsafe extern "C-unwind" fn amproperty(
    _index: Oid,
    column: i32,
    property: pg_sys::IndexAMProperty::Type,
    _name: *const c_char,
    result: *mut bool,
    _is_null: *mut bool,
) -> bool {
    let is_answered = column > 0 && property == pg_sys::IndexAMProperty::AMPROP_DISTANCE_ORDERABLE;
    if is_answered {
        // SAFETY: PostgreSQL passes somewhere to put the answer.
        unsafe { *result = column == 1 };
    }
    is_answered
}
