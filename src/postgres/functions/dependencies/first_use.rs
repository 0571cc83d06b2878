//! Queries that were analysed before the library was loaded, and so have no anchors.
//!
//! Those in the plan cache are marked to be analysed again. It is too late for the one whose planning
//! loads the library. That one goes ahead if nothing has changed under it, and otherwise must be retried.

use std::cell::Cell;
use std::ffi::CString;
use std::mem::offset_of;
use std::ptr::null_mut;

use pgrx::pg_sys::{
    self, CachedPlanSource, FieldSelect, NodeTag, Oid, PlannerInfo, QueryDesc, Snapshot,
    SysCacheIdentifier as Cache,
};
use pgrx::{PgSqlErrorCode as Code, is_a};

use super::planning::Read;
use super::trees::{TableArgument, plannable, table_arguments, visit};
use super::{analysis, ask_to_retry, casts, plpgsql};
use crate::postgres::compat;
use crate::postgres::error::unless_refused;
use crate::postgres::fmgr::name_of;

thread_local! {
    /// When the client's statement that loaded the library began.
    static LOADED_BY: Cell<pg_sys::TimestampTz> = const { Cell::new(0) };
    /// Whether a query without anchors has been planned, and has yet to start.
    static IS_UNCHECKED: Cell<bool> = const { Cell::new(false) };
}

pub fn register() {
    // SAFETY: these only read a variable and set flags.
    unsafe {
        LOADED_BY.set(pg_sys::GetCurrentStatementStartTimestamp());
        pg_sys::ResetPlanCache();
    }
}

/// Locks the table, and raises an error if the query no longer says what its text does.
///
/// # Safety
/// `root` is planning the call that has this argument.
pub unsafe fn check_argument(root: &PlannerInfo, table: &TableArgument) {
    // SAFETY: as the caller promises.
    unsafe {
        if LOADED_BY.get() != pg_sys::GetCurrentStatementStartTimestamp() {
            return;
        }
        let levels = || std::iter::successors(Some(root), |level| level.parent_root.as_ref());
        if let Some(oid) = table.relation() {
            if levels().any(|level| analysis::anchored(level.parse).any(|each| each == oid)) {
                return;
            }
            let parsed_with = cached_columns(table.row_type, 0);
            pg_sys::LockRelationOid(oid, pg_sys::AccessShareLock as i32);
            if parsed_with.is_some()
                && (table.relation().is_none()
                    || parsed_with != cached_columns(table.row_type, pg_sys::TYPECACHE_TUPDESC))
            {
                ask_to_retry();
            }
        }
        IS_UNCHECKED.set(true);
        let mut fields = levels().flat_map(|level| fields_of(level.parse, table.row_type));
        if older_snapshots().any(|snapshot| has_changed(Cache::TYPEOID, table.row_type, snapshot))
            || casts::is_outdated_in_command(table)
            || fields.any(|field| has_column_changed(table, &field))
            || cached_queries().into_iter().any(|source| is_outdated(&*source, table))
        {
            ask_to_retry();
        }
    }
}

/// `DECLARE`, `CREATE TABLE AS` and `EXPLAIN` take their snapshot before they plan, and so before the lock.
///
/// # Safety
/// `query` is being started, and its calls read these relations.
pub unsafe fn check_start(query: &QueryDesc, reads: &[Read]) {
    /// How PostgreSQL's receiver for `CREATE TABLE AS` begins.
    #[repr(C)]
    struct IntoRelation(pg_sys::DestReceiver, *mut pg_sys::IntoClause);

    // SAFETY: as the caller promises. A receiver is read as what its kind says it is.
    unsafe {
        if !IS_UNCHECKED.take() {
            return;
        }
        // With one snapshot for the transaction, an earlier lock would have made no difference.
        if pg_sys::XactIsoLevel < pg_sys::XACT_REPEATABLE_READ as i32
            && !query.snapshot.is_null()
            && reads.iter().any(|read| has_changed(Cache::RELOID, read.relation, query.snapshot))
        {
            ask_to_retry();
        }
        if query.dest.as_ref().is_some_and(|to| to.mydest == pg_sys::CommandDest::DestIntoRel) {
            analysis::anchor_view((*query.dest.cast::<IntoRelation>()).1);
        }
    }
}

/// A query that was not kept was analysed with one of these, unless it is part of a utility command.
unsafe fn older_snapshots() -> impl Iterator<Item = Snapshot> {
    // SAFETY: the active portal and its query are running.
    unsafe {
        let portal = pg_sys::ActivePortal.as_ref();
        let all = [
            pg_sys::ActiveSnapshotSet().then(|| pg_sys::GetActiveSnapshot()),
            portal.map(|portal| portal.portalSnapshot),
            portal.and_then(|portal| Some(portal.queryDesc.as_ref()?.snapshot)),
        ];
        all.into_iter().flatten().filter(|snapshot| !snapshot.is_null())
    }
}

/// Whether another transaction has written or deleted a catalog row since the snapshot was taken.
unsafe fn has_changed(cache: Cache::Type, oid: Oid, snapshot: Snapshot) -> bool {
    // SAFETY: the snapshot is an MVCC one, and the row is not used after its release.
    unsafe {
        let row = pg_sys::SearchSysCache1(cache as i32, oid.into());
        if row.is_null() {
            return true;
        }
        let is_newer = is_newer_than(row, snapshot);
        pg_sys::ReleaseSysCache(row);
        is_newer
    }
}

unsafe fn is_newer_than(row: pg_sys::HeapTuple, snapshot: Snapshot) -> bool {
    // SAFETY: the row is held, and the snapshot is an MVCC one.
    unsafe {
        let writer = pg_sys::htup::HeapTupleHeaderGetXmin((*row).t_data);
        !pg_sys::TransactionIdIsCurrentTransactionId(writer)
            && pg_sys::XidInMVCCSnapshot(writer, snapshot)
    }
}

/// A row type's columns, if the type cache has them or `flags` asks it to load them. The parser loads
/// them to look into a row.
fn cached_columns(row_type: Oid, flags: u32) -> Option<Vec<(CString, Oid, i32)>> {
    // SAFETY: the descriptor is copied from before anything can free it.
    unsafe {
        let descriptor = (*pg_sys::lookup_type_cache(row_type, flags as i32)).tupDesc;
        let columns = compat::attributes(std::ptr::NonNull::new(descriptor)?.as_ptr()).iter();
        Some(
            columns
                .map(|each| (name_of(&each.attname).into(), each.atttypid, each.atttypmod))
                .collect(),
        )
    }
}

/// The places where a tree takes a column from a row of some type.
unsafe fn fields_of<T>(tree: *mut T, row_type: Oid) -> Vec<FieldSelect> {
    let mut fields = Vec::new();
    // SAFETY: the tree is analysed, and a node is read as what its tag says it is.
    unsafe {
        visit(tree, &mut |node| {
            if is_a(node, NodeTag::T_FieldSelect) {
                let field = *node.cast::<FieldSelect>();
                fields.extend((pg_sys::exprType(field.arg.cast()) == row_type).then_some(field));
            }
        });
    }
    fields
}

/// Whether the column has been dropped, has another type now, or may have had another name.
fn has_column_changed(table: &TableArgument, field: &FieldSelect) -> bool {
    let Some(oid) = table.relation() else { return true };
    // SAFETY: the catalog row is a `pg_attribute` one, and is not used after its release.
    unsafe {
        let Some(row) = pg_sys::SearchSysCacheAttNum(oid, field.fieldnum).as_mut() else {
            return true;
        };
        let column = &*pg_sys::heap_tuple_get_struct::<pg_sys::FormData_pg_attribute>(row);
        let has_changed = (column.atttypid, column.atttypmod)
            != (field.resulttype, field.resulttypmod)
            || older_snapshots().any(|snapshot| is_newer_than(row, snapshot));
        pg_sys::ReleaseSysCache(row);
        has_changed
    }
}

/// The session's prepared statements of every kind. Only a member of their list can reach it.
fn cached_queries() -> Vec<*mut CachedPlanSource> {
    // SAFETY: the list is a ring. Its head, which is no statement, comes after the newest member.
    unsafe {
        let (text, tag) = (c"".as_ptr(), pg_sys::CommandTag::CMDTAG_UNKNOWN);
        let empty = pg_sys::CreateCachedPlan(null_mut(), text, tag);
        let (no_list, no_context, no_types) = (null_mut(), null_mut(), null_mut());
        pg_sys::CompleteCachedPlan(
            empty,
            no_list,
            no_context,
            no_types,
            0,
            None,
            null_mut(),
            0,
            false,
        );
        pg_sys::SaveCachedPlan(empty);
        let (mut link, mut sources) = ((*(*empty).node.next).next, Vec::new());
        while link != &raw mut (*empty).node {
            sources.push(link.byte_sub(offset_of!(CachedPlanSource, node)).cast());
            link = (*link).next;
        }
        pg_sys::DropCachedPlan(empty);
        sources
    }
}

/// Whether a cached query has this argument, and its text now names another table or other columns.
unsafe fn is_outdated(source: &CachedPlanSource, table: &TableArgument) -> bool {
    // SAFETY: a cached query keeps its trees until it is analysed again.
    unsafe {
        let is_this = |each: &TableArgument| {
            (each.row_type, each.location) == (table.row_type, table.location)
        };
        if source.is_valid
            || table.location < 0
            || source.raw_parse_tree.is_null()
            || !table_arguments(source.query_list).iter().any(is_this)
        {
            return false;
        }
        if source.parserSetup.is_none() {
            return reads_otherwise_now(source, table);
        }
        // A language's own parser hooks work only while its function runs, which this one may not.
        casts::is_outdated_in((*source.raw_parse_tree).stmt, table)
            || plpgsql::cached_expression(source).is_some_and(|expression| {
                !plpgsql::outdated_variables(expression, source.query_list).is_empty()
            })
    }
}

/// Analyses a cached query again, and compares its tables and the columns that it takes from this one.
unsafe fn reads_otherwise_now(source: &CachedPlanSource, table: &TableArgument) -> bool {
    // The query may not be the one being planned, so its errors are not for the client.
    const NO_LONGER_VALID: [Code; 5] = [
        Code::ERRCODE_DATATYPE_MISMATCH,
        Code::ERRCODE_UNDEFINED_COLUMN,
        Code::ERRCODE_UNDEFINED_FUNCTION,
        Code::ERRCODE_UNDEFINED_OBJECT,
        Code::ERRCODE_UNDEFINED_TABLE,
    ];
    // SAFETY: the query has its raw tree and fixed parameters, and anchors end a range table. After a
    // refusal the caller raises an error, which releases whatever the parser held.
    unsafe {
        let reading = |queries: *mut pg_sys::List| {
            let tables = table_arguments(queries).into_iter().map(|each| each.row_type);
            let fields = fields_of(queries, table.row_type).into_iter().map(|each| each.fieldnum);
            (Vec::from_iter(tables), Vec::from_iter(fields))
        };
        let fresh = unless_refused(&NO_LONGER_VALID, || {
            let query = pg_sys::parse_analyze_fixedparams(
                pg_sys::copyObjectImpl(source.raw_parse_tree.cast()).cast(),
                source.query_string,
                source.param_types,
                source.num_params,
                null_mut(),
            );
            let inner = plannable(query);
            let own =
                pg_sys::list_length((*inner).rtable) - analysis::anchored(inner).count() as i32;
            (*inner).rtable = pg_sys::list_truncate((*inner).rtable, own);
            pg_sys::pg_rewrite_query(query)
        });
        fresh.is_none_or(|queries| reading(queries) != reading(source.query_list))
    }
}
