//! Sort orders that PostgreSQL would not give the index: descending, NULLS FIRST, or with more keys.

use pgrx::pg_sys::{self, EquivalenceMember, List, NodeTag, PathKey, RelOptInfo};

use super::expr::{Expr, Form};
use super::planned_index::{KeyOperation, PlannedIndex};
use super::sample::PageSample;
use crate::postgres::distance::DistanceFunction;
use crate::postgres::keys::{KeyType, strategy};
use crate::postgres::list::{items, list_of};
use crate::postgres::memory;
use crate::search::Order;

/// The query's first sort key, which is a distance, and one that PostgreSQL will match in its place.
pub struct Reordering {
    wanted: *mut PathKey,
    offered: *mut PathKey,
}

impl Reordering {
    /// `None` if no index can help, or if PostgreSQL needs no help.
    pub fn find(indexes: &[PlannedIndex]) -> Option<Self> {
        // SAFETY: the planner is alive, and these are its sort keys.
        let (wanted, key, has_more) = unsafe {
            let mut keys = items::<PathKey>((*indexes.first()?.root).query_pathkeys);
            let wanted = keys.next()?;
            (wanted, *wanted, keys.next().is_some())
        };
        let is_plain = !is_descending(&key) && !key.pk_nulls_first;
        // From version 17 on, an index may provide the first keys alone.
        let is_matched = is_plain && (!has_more || cfg!(feature = "pg18"));
        if is_matched && !indexes.iter().any(|index| minds_operand_order(*index)) {
            return None;
        }
        let (index, (distance, is_turned)) =
            indexes.iter().find_map(|index| Some((*index, sort_distance(*index, &key)?)))?;
        let is_origin_first = is_turned && minds_operand_order(index);
        if is_plain && !is_origin_first {
            return (!is_matched).then_some(Self { wanted, offered: wanted });
        }
        Some(Self { wanted, offered: ascending_twin(index, distance, &key, is_origin_first)? })
    }

    /// The sort keys to show PostgreSQL while it makes paths.
    pub fn offered_keys(&self) -> *mut List {
        list_of([self.offered])
    }

    /// Tells the paths made for [`Reordering::offered_keys`] what order they really have.
    pub fn relabel(&self, table: &RelOptInfo) {
        // SAFETY: these are the table's paths and their sort keys.
        unsafe {
            for path in items::<pg_sys::Path>(table.pathlist) {
                if items((*path).pathkeys).next() == Some(self.offered) {
                    (*path).pathkeys = list_of([self.wanted]);
                }
            }
        }
    }
}

/// The share of rows that a scan in the query's order fetches before the first is sure, if that can be
/// large, and what measuring one of them costs.
pub fn lead(indexes: &[PlannedIndex]) -> Option<(f64, f64)> {
    // SAFETY: the planner is alive, and these are its sort keys.
    let keys = Vec::from_iter(unsafe {
        items::<PathKey>((*indexes.first()?.root).query_pathkeys).map(|key| *key)
    });
    let (key, has_more) = (keys.first()?, keys.len() > 1);
    let (index, (distance, _)) =
        indexes.iter().find_map(|index| Some((*index, sort_distance(*index, key)?)))?;
    // A tie-breaker has to see every row that ties with the first.
    let nulls = if has_more && key.pk_nulls_first { 1.0 - index.share_not_null() } else { 0.0 };
    let at_the_front = |sample: &PageSample| {
        let (open, value) = (sample.open.as_ref()?, index.likely_value(distance.origin)?);
        let function = DistanceFunction::of_operator(open, distance.operator, false);
        // SAFETY: the value is of the operator's right type.
        let origin = unsafe { function.origin(Some(value), open.dimensions()) };
        let order = Order { farthest: is_descending(key), ..Order::nearest(origin) };
        let may_be_many = order.origin.has_outline(true) && (order.farthest || has_more);
        (may_be_many || !order.origin.is_informative())
            .then(|| sample.share_at_the_front(&order))?
    };
    let is_shape = !index.is_point(distance.origin);
    let share =
        is_shape.then(|| PageSample::with(index, at_the_front)).flatten().unwrap_or(0.0).max(nulls);
    let mut cost = pg_sys::QualCost::default();
    // SAFETY: these only look in the catalogs.
    (share > 0.01).then(|| unsafe {
        pg_sys::add_function_cost(
            index.root,
            pg_sys::get_opcode(distance.operator),
            std::ptr::null_mut(),
            &mut cost,
        );
        (share, cost.per_tuple)
    })
}

/// How many rows an ordered scan must find, if another index could apply the query's filters.
pub fn rows_wanted_beside_a_filter(indexes: &[PlannedIndex]) -> Option<f64> {
    let index = indexes.iter().find(|index| leads_with_distance(**index))?;
    // SAFETY: the planner is alive.
    index.is_filtered_by_another().then(|| unsafe { (*index.root).limit_tuples.max(1.0) })
}

/// Whether the query sorts first by a distance that the index can give.
pub fn leads_with_distance(index: PlannedIndex) -> bool {
    // SAFETY: the planner is alive, and these are its sort keys.
    let first = unsafe { items::<PathKey>((*index.root).query_pathkeys).next().map(|key| *key) };
    first.is_some_and(|key| sort_distance(index, &key).is_some())
}

/// PostGIS's `a <-> b` and `b <-> a` can differ in the last place, which would break up ties.
fn minds_operand_order(index: PlannedIndex) -> bool {
    index.key_type().is_some_and(KeyType::is_postgis)
}

/// The distance that a sort key stands for, and whether the query has the indexed column second.
fn sort_distance(index: PlannedIndex, key: &PathKey) -> Option<(KeyOperation, bool)> {
    members(index, key).into_iter().find_map(|member| {
        // SAFETY: a member holds an expression, and this only walks part of that.
        unsafe {
            let written = Expr::new((*member).em_expr);
            let distance = index.distance(written)?;
            let is_turned =
                matches!(written.form(), Form::Operator { left, .. } if left == distance.origin);
            (index.sort_family(distance.operator) == key.pk_opfamily
                && !pg_sys::contain_var_clause(distance.origin.as_ptr()))
            .then_some((distance, is_turned))
        }
    })
}

/// A key for `key |<>| ROW(...)`, ascending. It is in no list of the planner's, so nothing else matches it.
fn ascending_twin(
    index: PlannedIndex,
    distance: KeyOperation,
    key: &PathKey,
    is_origin_first: bool,
) -> Option<*mut PathKey> {
    let flags = [is_descending(key), key.pk_nulls_first].into_iter();
    let flags = flags.chain(is_origin_first.then_some(true)).map(Expr::boolean);
    let operator = index.planner_operator(strategy::REORDERED)?;
    // SAFETY: the index has its table.
    let tables = unsafe { (*index.info().rel).relids };
    let member = memory::allocate(EquivalenceMember {
        type_: NodeTag::T_EquivalenceMember,
        em_expr: distance.packed(operator, pg_sys::FLOAT8OID, flags).as_ptr(),
        em_relids: tables,
        em_datatype: pg_sys::FLOAT8OID,
        ..Default::default()
    });
    let class = memory::allocate(pg_sys::EquivalenceClass {
        type_: NodeTag::T_EquivalenceClass,
        ec_members: list_of([member]),
        ec_relids: tables,
        ..Default::default()
    });
    Some(memory::allocate(PathKey {
        pk_eclass: class,
        #[cfg(not(feature = "pg18"))]
        pk_strategy: pg_sys::BTLessStrategyNumber as i32,
        #[cfg(feature = "pg18")]
        pk_cmptype: pg_sys::CompareType::COMPARE_LT,
        pk_nulls_first: false,
        ..*key
    }))
}

fn is_descending(key: &PathKey) -> bool {
    #[cfg(not(feature = "pg18"))]
    return key.pk_strategy == pg_sys::BTGreaterStrategyNumber as i32;
    #[cfg(feature = "pg18")]
    return key.pk_cmptype == pg_sys::CompareType::COMPARE_GT;
}

/// The expressions that a sort key stands for in the index's table, which may be a partition.
fn members(index: PlannedIndex, key: &PathKey) -> Vec<*mut EquivalenceMember> {
    // SAFETY: the index has its table, and the key its class.
    unsafe {
        let tables = (*index.info().rel).relids;
        #[cfg(not(feature = "pg18"))]
        let all = items::<EquivalenceMember>((*key.pk_eclass).ec_members);
        #[cfg(feature = "pg18")]
        let all = {
            let mut cursor = pg_sys::EquivalenceMemberIterator::default();
            pg_sys::setup_eclass_member_iterator(&mut cursor, key.pk_eclass, tables);
            std::iter::repeat_with(move || pg_sys::eclass_member_iterator_next(&mut cursor))
                .take_while(|member| !member.is_null())
        };
        all.filter(|member| pg_sys::bms_equal((**member).em_relids, tables)).collect()
    }
}
