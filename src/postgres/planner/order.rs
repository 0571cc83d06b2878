//! Sort orders that PostgreSQL would not give the index: descending, NULLS FIRST, with more keys,
//! or by a distance that is not written as one of its operators.

use pgrx::pg_sys::{self, EquivalenceMember, List, NodeTag, PathKey, RelOptInfo};

use super::distances::{self, WrittenDistance};
use super::expr::{Expr, sort_family};
use super::planned_index::PlannedIndex;
use super::sample::PageSample;
use crate::geometry::Rescaling;
use crate::postgres::distance::Spelling;
use crate::postgres::keys::{KeyType, strategy};
use crate::postgres::list::{items, list_of};
use crate::postgres::memory;
use crate::search::Order;

/// The query's first sort key, where that is a distance that an index can give.
#[derive(Clone, Copy)]
pub struct LeadingDistance {
    index: PlannedIndex,
    written: WrittenDistance,
    /// The whole expression around the distance.
    value: Expr,
    key: *mut PathKey,
    /// Whether further keys break ties.
    has_more: bool,
}

impl LeadingDistance {
    pub fn of(index: PlannedIndex) -> Option<Self> {
        // SAFETY: the planner is alive, and these are its sort keys.
        unsafe {
            let mut keys = items::<PathKey>((*index.root).query_pathkeys);
            let (key, has_more) = (keys.next()?, keys.next().is_some());
            let (written, value) = sort_distance(index, &*key)?;
            Some(Self { index, written, value, key, has_more })
        }
    }
}

/// The query's first sort key, which is a distance, and one that PostgreSQL will match in its place.
pub struct Reordering {
    wanted: *mut PathKey,
    offered: *mut PathKey,
    /// Of what the query sorts by.
    value_type: pg_sys::Oid,
}

impl Reordering {
    /// `None` if PostgreSQL needs no help, or if none can be given.
    pub fn find(
        LeadingDistance { index, written, value, key: wanted, has_more }: LeadingDistance,
    ) -> Option<Self> {
        // SAFETY: the planner is alive, and this is its sort key.
        let key = unsafe { *wanted };
        let is_plain = !is_descending(&key) && !key.pk_nulls_first;
        // From version 17 on, an index may provide the first keys alone.
        let is_matched = is_plain && (!has_more || cfg!(feature = "since_pg17"));
        let is_origin_first =
            written.is_origin_first && (minds_operand_order(index) || !is_operator(written));
        let value_type = value.type_oid();
        if is_plain && written.is_native && !is_origin_first {
            return (!is_matched).then_some(Self { wanted, offered: wanted, value_type });
        }
        let written = WrittenDistance { is_origin_first, ..written };
        Some(Self { wanted, offered: ascending_twin(index, written, &key)?, value_type })
    }

    /// The sort keys to show PostgreSQL while it makes paths.
    pub fn offered_keys(&self) -> *mut List {
        list_of([self.offered])
    }

    /// Tells the paths made for [`Reordering::offered_keys`] what order they really have.
    pub fn relabel(&self, table: &RelOptInfo) {
        // SAFETY: these are the table's paths and their sort keys. A scan is ordered by operators.
        unsafe {
            for path in items::<pg_sys::Path>(table.pathlist) {
                if items((*path).pathkeys).next() != Some(self.offered) {
                    continue;
                }
                (*path).pathkeys = list_of([self.wanted]);
                // The plan looks up the key's sort operator by the type of the scan's ordering.
                if (*path).type_ == NodeTag::T_IndexPath {
                    let orderings = &mut (*path.cast::<pg_sys::IndexPath>()).indexorderbys;
                    *orderings = list_of(items::<pg_sys::OpExpr>(*orderings).map(|ordering| {
                        memory::allocate(pg_sys::OpExpr {
                            opresulttype: self.value_type,
                            ..*ordering
                        })
                    }));
                }
            }
        }
    }
}

/// The share of rows that a scan in the query's order fetches before the first is sure, if that can be
/// large, and what measuring one of them costs.
pub fn lead(
    LeadingDistance { index, written, key, has_more, .. }: LeadingDistance,
) -> Option<(f64, f64)> {
    // SAFETY: the planner is alive, and this is its sort key.
    let key = unsafe { &*key };
    let distance = written.distance;
    let tie_width = written.rescaling.filter(|_| has_more).map_or(0.0, Rescaling::tie_width);
    let is_rounded = tie_width > 1e-30;
    // A tie-breaker has to see every row that ties with the first.
    let nulls = if has_more && key.pk_nulls_first { 1.0 - index.share_not_null() } else { 0.0 };
    let at_the_front = |sample: &PageSample| {
        let open = sample.open.as_ref()?;
        let (function, value) = distance.likely_arguments(index, open)?;
        // SAFETY: the value is the function's origin.
        let origin = unsafe { function.origin(Some(value), open.dimensions()) };
        let order = Order { farthest: is_farthest(written, key), ..Order::nearest(origin) };
        let may_be_many =
            is_rounded || order.origin.has_outline(true) && (order.farthest || has_more);
        (may_be_many || !order.origin.is_informative())
            .then(|| sample.share_at_the_front(&order, tie_width))?
    };
    let is_in_doubt = (is_rounded || !index.is_point(distance.origin)) && !index.may_hide_rows();
    let share = is_in_doubt
        .then(|| PageSample::with(index, at_the_front))
        .flatten()
        .unwrap_or(0.0)
        .max(nulls);
    let mut cost = pg_sys::QualCost::default();
    // SAFETY: these only look in the catalogs.
    (share > 0.01).then(|| unsafe {
        pg_sys::add_function_cost(index.root, distance.function(), std::ptr::null_mut(), &mut cost);
        (share, cost.per_tuple)
    })
}

/// How many rows an ordered scan must find, if another index could apply the query's filters.
pub fn rows_wanted_beside_a_filter(LeadingDistance { index, .. }: LeadingDistance) -> Option<f64> {
    // SAFETY: the planner is alive.
    index.is_filtered_by_another().then(|| unsafe { (*index.root).limit_tuples.max(1.0) })
}

/// PostGIS's `a <-> b` and `b <-> a` can differ in the last place, which would break up ties.
fn minds_operand_order(index: PlannedIndex) -> bool {
    index.key_type().is_some_and(KeyType::is_postgis)
}

fn is_operator(written: WrittenDistance) -> bool {
    matches!(written.distance.spelling, Spelling::Operator(_))
}

fn is_farthest(written: WrittenDistance, key: &PathKey) -> bool {
    is_descending(key) != written.rescaling.is_some_and(Rescaling::reverses)
}

/// The distance that a sort key stands for, and the whole expression around it.
fn sort_distance(index: PlannedIndex, key: &PathKey) -> Option<(WrittenDistance, Expr)> {
    members(index, key).into_iter().find_map(|member| {
        // SAFETY: a member holds an expression, and this only walks parts of that.
        unsafe {
            let value = Expr::new((*member).em_expr);
            let written = distances::read(index, value)?;
            let mut arguments =
                [written.distance.origin].into_iter().chain(written.distance.option);
            (sort_family(value.type_oid()) == key.pk_opfamily
                && written.distance.is_steady(index)
                && !arguments.any(|it| pg_sys::contain_var_clause(it.as_ptr())))
            .then_some((written, value))
        }
    })
}

/// A key for `key |<>| ROW(...)`, ascending. It is in no list of the planner's, so nothing else matches it.
fn ascending_twin(
    index: PlannedIndex,
    written: WrittenDistance,
    key: &PathKey,
) -> Option<*mut PathKey> {
    let is_negated = written.rescaling.is_some_and(Rescaling::reverses);
    let flags =
        [is_farthest(written, key), key.pk_nulls_first, written.is_origin_first, is_negated];
    let needed = if is_negated { 4 } else { 2 + usize::from(written.is_origin_first) };
    let flags = flags.into_iter().take(needed).map(Expr::boolean);
    let operator = index.planner_operator(strategy::REORDERED)?;
    // SAFETY: the index has its table.
    let tables = unsafe { (*index.info().rel).relids };
    let member = memory::allocate(EquivalenceMember {
        type_: NodeTag::T_EquivalenceMember,
        em_expr: written.distance.packed(operator, pg_sys::FLOAT8OID, flags).as_ptr(),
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
        pk_opfamily: index.sort_family(operator),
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
