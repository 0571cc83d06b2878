//! Making an analysed query lock, and depend on, the tables that its calls name.
//!
//! Each table gets an *anchor*: the subquery `SELECT FROM t`, in the range table but not in `FROM`.
//! It is never planned or printed. But the rewriter, the plan cache and `pg_depend` go by the range
//! table, and so treat the table as they would in `FROM`.

use std::cell::Cell;
use std::ffi::CStr;
use std::ptr::null_mut;
use std::sync::OnceLock;

use pgrx::pg_sys::{self, Datum, NodeTag, Oid, ParseState, Query, RangeTblEntry};
use pgrx::{is_a, pgrx_extern_c_guard};

use super::trees::{plannable, table_arguments};
use super::{ask_to_retry, plpgsql, reanalysis};
use crate::postgres::list::{items, list_of};
use crate::postgres::{compat, memory};

const ANCHOR: &CStr = c"*SEARCHED*";
const LOCK: i32 = pg_sys::AccessShareLock as i32;

static EARLIER_HOOK: OnceLock<pg_sys::post_parse_analyze_hook_type> = OnceLock::new();

thread_local! {
    /// Whether any relation has changed since the last call was analysed. Other statements leave it set,
    /// because a literal's input function may run one in the middle of a call's analysis.
    static HAS_CHANGES: Cell<bool> = const { Cell::new(true) };
}

pub fn register() {
    // SAFETY: a backend has one thread.
    EARLIER_HOOK.get_or_init(|| unsafe {
        pg_sys::CacheRegisterRelcacheCallback(Some(note_change), Datum::null());
        (&raw mut pg_sys::post_parse_analyze_hook).replace(Some(hook))
    });
}

extern "C-unwind" fn note_change(_: Datum, _: Oid) {
    HAS_CHANGES.set(true);
}

/// Only our own work is guarded, so that the earlier hook's errors pass unchanged.
unsafe extern "C-unwind" fn hook(
    state: *mut ParseState,
    query: *mut Query,
    jumble: *mut pg_sys::JumbleState,
) {
    // SAFETY: PostgreSQL passes a query that it has just analysed. `EXPLAIN` passes its own twice.
    unsafe {
        pgrx_extern_c_guard(|| {
            if !table_arguments(query).is_empty() && anchored(plannable(query)).next().is_none() {
                lock_tables(state, query);
                add_anchors(plannable(query));
                if is_a((*query).utilityStmt, NodeTag::T_CreateTableAsStmt) {
                    anchor_view((*(*query).utilityStmt.cast::<pg_sys::CreateTableAsStmt>()).into);
                }
            }
        });
        if let Some(Some(earlier)) = EARLIER_HOOK.get() {
            earlier(state, query, jumble);
        }
    }
}

/// The parser held no lock when it looked up the names and the columns. So if anything has changed, the
/// query is analysed again, until that finds only tables that were locked beforehand.
unsafe fn lock_tables(state: *mut ParseState, query: *mut Query) {
    // SAFETY: `query` was analysed in `state`.
    unsafe {
        let variables = plpgsql::expression(&*state)
            .map_or_else(Vec::new, |expression| plpgsql::outdated_variables(expression, query));
        let mut locked = relations_of(query);
        loop {
            compat::check_for_interrupts();
            locked.iter().for_each(|oid| pg_sys::LockRelationOid(*oid, LOCK));
            let is_in_doubt = HAS_CHANGES.take() || !variables.is_empty();
            if !is_in_doubt || !reanalysis::replace(state, query, &variables) {
                return;
            }
            let named = relations_of(query);
            if named == locked {
                return;
            }
            locked = named;
        }
    }
}

unsafe fn relations_of(query: *mut Query) -> Vec<Oid> {
    let mut relations = Vec::new();
    // SAFETY: the query is analysed.
    for oid in unsafe { table_arguments(query) }.iter().filter_map(|table| table.relation()) {
        if !relations.contains(&oid) {
            relations.push(oid);
        }
    }
    relations
}

unsafe fn add_anchors(query: *mut Query) {
    // SAFETY: the query is analysed, and an entry at the end of its range table renumbers nothing.
    unsafe {
        for oid in relations_of(query) {
            let (state, name) = (pg_sys::make_parsestate(null_mut()), ANCHOR.as_ptr());
            let alias = pg_sys::makeAlias(name, null_mut());
            let item =
                pg_sys::addRangeTableEntryForSubquery(state, select_from(oid), alias, false, false);
            (*query).rtable = pg_sys::lappend((*query).rtable, (*item).p_rte.cast());
        }
    }
}

/// A materialized view stores a copy of its query, from which `pg_dump` learns the order of refreshes.
///
/// # Safety
/// `into` belongs to a statement that has not yet created its relation.
pub unsafe fn anchor_view(into: *mut pg_sys::IntoClause) {
    // SAFETY: as the caller promises. The anchors go where the copy is, which may be a cached plan.
    unsafe {
        let query: *mut Query = (*into).viewQuery.cast();
        if !query.is_null() && anchored(query).next().is_none() {
            let context = memory::Context::of(pg_sys::GetMemoryChunkContext(query.cast()));
            context.within(|| add_anchors(query));
        }
    }
}

/// The tables that have anchors in the query's own range table.
///
/// # Safety
/// `query` is analysed, and does not change while the result is in use.
pub unsafe fn anchored(query: *mut Query) -> impl Iterator<Item = Oid> {
    // SAFETY: as the caller promises. An entry always has a name.
    unsafe {
        items::<RangeTblEntry>((*query).rtable).filter_map(|entry| {
            let subquery = (*entry).subquery.as_ref()?;
            let name = CStr::from_ptr((*(*entry).eref).aliasname);
            let table = items::<RangeTblEntry>(subquery.rtable).next()?;
            (name == ANCHOR).then(|| (*table).relid)
        })
    }
}

/// `SELECT FROM` a relation, analysed. It locks the relation.
pub fn select_from(oid: Oid) -> *mut Query {
    // SAFETY: the relation is open while it is used, and each node has its tag.
    unsafe {
        let relation = pg_sys::try_relation_open(oid, LOCK);
        if relation.is_null() {
            ask_to_retry();
        }
        let state = pg_sys::make_parsestate(null_mut());
        pg_sys::addRangeTableEntryForRelation(state, relation, LOCK, null_mut(), true, true);
        pg_sys::relation_close(relation, pg_sys::NoLock as i32);
        // A view that is proved empty has its entries checked against its owner, who need not be able to
        // read the table. From 16 on, PostgreSQL asserts that an entry asks for something.
        #[cfg(feature = "pg15")]
        items::<RangeTblEntry>((*state).p_rtable).for_each(|entry| (*entry).requiredPerms = 0);
        let first = pg_sys::RangeTblRef { type_: NodeTag::T_RangeTblRef, rtindex: 1 };
        memory::allocate(Query {
            type_: NodeTag::T_Query,
            commandType: pg_sys::CmdType::CMD_SELECT,
            canSetTag: true,
            rtable: (*state).p_rtable,
            #[cfg(not(feature = "pg15"))]
            rteperminfos: (*state).p_rteperminfos,
            jointree: pg_sys::makeFromExpr(list_of([memory::allocate(first)]), null_mut()),
            ..Default::default()
        })
    }
}
