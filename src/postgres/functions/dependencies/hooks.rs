//! The hooks that start a [`Statement`] and keep its relations as they were.
//!
//! Every statement of the session passes through these. pgrx would catch their errors and raise them anew,
//! without some of their fields. So only our own work is guarded, and the frames hold nothing to drop.

use std::ffi::{CStr, c_char};
use std::rc::Rc;
use std::sync::OnceLock;

use pgrx::pg_sys::{self, NodeTag, Oid, ParamListInfo, PlannerInfo, QueryDesc};
use pgrx::pgrx_extern_c_guard as guarded;

use super::first_use;
use super::planning::reads_in;
use super::statement::Statement;
use crate::postgres::executor::raw::standard_ExecutorStart;
use crate::postgres::list::{items, list_of};

// pgrx's binding is guarded.
unsafe extern "C-unwind" {
    fn standard_ProcessUtility(
        command: *mut pg_sys::PlannedStmt,
        text: *const c_char,
        is_read_only: bool,
        context: pg_sys::ProcessUtilityContext::Type,
        parameters: ParamListInfo,
        environment: *mut pg_sys::QueryEnvironment,
        receiver: *mut pg_sys::DestReceiver,
        completion: *mut pg_sys::QueryCompletion,
    );
}

/// A table that a call's query knows by this name is planned as if it had no index, as are its partitions.
pub const ROW_BY_ROW: &CStr = c"*ROW BY ROW*";

struct Hooks {
    start: pg_sys::ExecutorStart_hook_type,
    relation_info: pg_sys::get_relation_info_hook_type,
    utility: pg_sys::ProcessUtility_hook_type,
}

static EARLIER: OnceLock<Hooks> = OnceLock::new();

pub fn register() {
    // SAFETY: a backend has one thread.
    EARLIER.get_or_init(|| unsafe {
        Hooks {
            start: (&raw mut pg_sys::ExecutorStart_hook).replace(Some(start)),
            relation_info: (&raw mut pg_sys::get_relation_info_hook).replace(Some(relation_info)),
            utility: (&raw mut pg_sys::ProcessUtility_hook).replace(Some(guard_utility)),
        }
    });
}

unsafe extern "C-unwind" fn start(query: *mut QueryDesc, flags: i32) {
    // SAFETY: PostgreSQL passes a query with its plan and its snapshot.
    unsafe {
        EARLIER.get().and_then(|hooks| hooks.start).unwrap_or(standard_ExecutorStart)(query, flags);
        guarded(|| {
            let reads = Vec::from_iter(reads_in((*(*query).plannedstmt).rtable));
            if !reads.is_empty() {
                first_use::check_start(&*query, &reads);
                Rc::new(Statement::new(&reads)).adopt(query);
            }
        });
    }
}

unsafe extern "C-unwind" fn relation_info(
    root: *mut PlannerInfo,
    oid: Oid,
    is_parent: bool,
    table: *mut pg_sys::RelOptInfo,
) {
    // SAFETY: the arguments are passed on as they came.
    unsafe {
        if let Some(earlier) = EARLIER.get().and_then(|hooks| hooks.relation_info) {
            earlier(root, oid, is_parent, table);
        }
        guarded(|| leave_out_late(root, oid, table));
    }
}

/// Hides from a call's query the indexes and partitions that came after its statement began.
unsafe fn leave_out_late(root: *mut PlannerInfo, oid: Oid, table: *mut pg_sys::RelOptInfo) {
    // SAFETY: PostgreSQL has listed and locked the table's indexes. A child is in the array.
    unsafe {
        let Some(statement) = Statement::planning(root) else { return };
        let entry = &**(*root).simple_rte_array.add((*table).relid as usize);
        if CStr::from_ptr((*entry.eref).aliasname) == ROW_BY_ROW {
            (*table).indexlist = std::ptr::null_mut();
        }
        for place in (0..pg_sys::list_length((*table).indexlist)).rev() {
            let info = pg_sys::list_nth((*table).indexlist, place).cast::<pg_sys::IndexOptInfo>();
            let index = pg_sys::RelationIdGetRelation((*info).indexoid);
            if !index.is_null() {
                if statement.may_outlive(index) {
                    (*table).indexlist = pg_sys::list_delete_nth_cell((*table).indexlist, place);
                }
                pg_sys::RelationClose(index);
            }
        }
        if (*table).reloptkind == pg_sys::RelOptKind::RELOPT_OTHER_MEMBER_REL {
            let link = *(*root).append_rel_array.add((*table).relid as usize);
            if statement.is_late_child((*link).parent_reloid, oid) {
                pg_sys::mark_dummy_rel(table);
            }
        }
    }
}

/// PostgreSQL refuses to truncate, rewrite, alter or drop a table that this session has open. So the
/// tables of running statements are opened around those commands. `CREATE INDEX` does no harm.
unsafe extern "C-unwind" fn guard_utility(
    command: *mut pg_sys::PlannedStmt,
    text: *const c_char,
    is_read_only: bool,
    context: pg_sys::ProcessUtilityContext::Type,
    parameters: ParamListInfo,
    environment: *mut pg_sys::QueryEnvironment,
    receiver: *mut pg_sys::DestReceiver,
    completion: *mut pg_sys::QueryCompletion,
) {
    // SAFETY: the arguments are passed on as they came. An error closes the relations by itself.
    unsafe {
        let opened = guarded(|| {
            let in_use = may_take_rows_away(command, context).then(Statement::relations_in_use);
            let all = in_use.into_iter().flatten().map(|oid| pg_sys::RelationIdGetRelation(oid));
            list_of(all.filter(|relation| !relation.is_null()))
        });
        let run = EARLIER.get().and_then(|hooks| hooks.utility).unwrap_or(standard_ProcessUtility);
        run(command, text, is_read_only, context, parameters, environment, receiver, completion);
        guarded(|| items(opened).for_each(|relation| pg_sys::RelationClose(relation)));
    }
}

unsafe fn may_take_rows_away(
    command: *mut pg_sys::PlannedStmt,
    context: pg_sys::ProcessUtilityContext::Type,
) -> bool {
    // SAFETY: a utility command has its statement, and the rest only reads the transaction's state.
    unsafe {
        let is_such_a_command = matches!(
            (*(*command).utilityStmt).type_,
            NodeTag::T_AlterTableStmt
                | NodeTag::T_ClusterStmt
                | NodeTag::T_DiscardStmt
                | NodeTag::T_DropOwnedStmt
                | NodeTag::T_DropStmt
                | NodeTag::T_RefreshMatViewStmt
                | NodeTag::T_TruncateStmt
                | NodeTag::T_ViewStmt
        );
        // Otherwise it may commit halfway, which would close the relations.
        let is_top_level = context == pg_sys::ProcessUtilityContext::PROCESS_UTILITY_TOPLEVEL;
        is_such_a_command && (!is_top_level || pg_sys::IsTransactionBlock())
    }
}
