//! Adding to a plan every relation that a call will read.
//!
//! The planner locks a table's partitions before the statement's snapshot is taken, and a cached plan
//! locks, and depends on, whatever is in its range table. A call's relations get entries there that
//! nothing scans. Their names say which hierarchy each belongs to, for the statement to read back.

use std::ffi::{CStr, CString};
use std::ptr::null_mut;

use pgrx::is_a;
use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, NodeTag, Oid, PlannerInfo, RTEKind, RangeTblEntry};

use super::trees::{arguments_of, table_arguments, visit};
use super::{analysis, first_use};
use crate::postgres::list::{items, oids};
use crate::postgres::{compat, memory};

// pgrx has no binding for this.
unsafe extern "C-unwind" {
    fn find_all_inheritors(
        parent: Oid,
        lock: pg_sys::LOCKMODE,
        parent_counts: *mut *mut pg_sys::List,
    ) -> *mut pg_sys::List;
}

const LOCK: i32 = pg_sys::AccessShareLock as i32;
const PREFIX: &str = "*SEARCHED* ";

/// A relation that a call reads.
#[derive(Clone, Copy, PartialEq)]
pub struct Read {
    pub relation: Oid,
    /// The table that it is read as a part of, which may be itself. Invalid under `ONLY`.
    pub hierarchy: Oid,
}

/// Answers `SupportRequestSimplify`, which comes for every call in a query, wherever it stands.
///
/// # Safety
/// `request` is PostgreSQL's.
pub unsafe fn add_to_plan(request: &pg_sys::SupportRequestSimplify) {
    // SAFETY: as the caller promises. The range table may grow until the planner has made arrays of it,
    // and a request that comes later is a repeat, for an estimate.
    unsafe {
        let Some(root) = request.root.as_mut() else { return };
        if root.parse.is_null() || !root.simple_rel_array.is_null() {
            return;
        }
        for table in arguments_of(&*request.fcall) {
            first_use::check_argument(root, &table);
            let Some(oid) = table.relation() else { continue };
            let whole = Read { relation: oid, hierarchy: oid };
            if !reads_in((*root.parse).rtable).any(|read| read == whole) {
                reads_of(oid).into_iter().for_each(|read| add_entry(root, read));
            }
        }
    }
}

/// Locks and lists a relation, what its definition and policies read, and the descendants of all those.
fn reads_of(named: Oid) -> Vec<Read> {
    let (mut hierarchies, mut reads, mut done) = (vec![named], Vec::new(), 0);
    let mut to_rewrite = vec![named];
    while let Some(oid) = to_rewrite.get(done).copied() {
        done += 1;
        compat::check_for_interrupts();
        // SAFETY: the query is analysed, and a node is read as what its tag says it is.
        unsafe {
            let queries = pg_sys::QueryRewrite(analysis::select_from(oid));
            visit(queries, &mut |node| {
                if is_a(node, NodeTag::T_RangeTblEntry) {
                    let entry = &*node.cast::<RangeTblEntry>();
                    if entry.rtekind == RTEKind::RTE_RELATION && entry.inh {
                        push_new(&mut hierarchies, entry.relid);
                    } else if entry.relid != pg_sys::InvalidOid {
                        reads.push(Read { relation: entry.relid, hierarchy: pg_sys::InvalidOid });
                    }
                }
            });
            for inner in table_arguments(queries).iter().filter_map(|table| table.relation()) {
                push_new(&mut to_rewrite, inner);
                push_new(&mut hierarchies, inner);
            }
        }
    }
    for hierarchy in hierarchies {
        reads.extend(
            with_descendants(hierarchy).into_iter().map(|relation| Read { relation, hierarchy }),
        );
    }
    reads
}

fn push_new(list: &mut Vec<Oid>, oid: Oid) {
    if !list.contains(&oid) {
        list.push(oid);
    }
}

/// A locked relation, and then its partitions or children at any depth, which this locks.
pub fn with_descendants(parent: Oid) -> Vec<Oid> {
    // SAFETY: the result is a list of OIDs.
    unsafe { oids(pg_guard_ffi_boundary(|| find_all_inheritors(parent, LOCK, null_mut()))) }
}

/// The entry asks for no privileges: the call checks those of whoever runs it.
unsafe fn add_entry(root: &mut PlannerInfo, read: Read) {
    let name =
        CString::new(format!("{PREFIX}{}", read.hierarchy.to_u32())).expect("it has no zeros");
    // SAFETY: the query is the planner's own copy. `makeAlias` copies the name.
    unsafe {
        let entry = memory::allocate(RangeTblEntry {
            type_: NodeTag::T_RangeTblEntry,
            rtekind: RTEKind::RTE_RELATION,
            relid: read.relation,
            relkind: pg_sys::get_rel_relkind(read.relation),
            rellockmode: LOCK,
            eref: pg_sys::makeAlias(name.as_ptr(), null_mut()),
            ..Default::default()
        });
        (*root.parse).rtable = pg_sys::lappend((*root.parse).rtable, entry.cast());
    }
}

/// What [`add_to_plan`] has added to a range table.
///
/// # Safety
/// `entries` is a range table, and does not change while the result is in use.
pub unsafe fn reads_in(entries: *mut pg_sys::List) -> impl Iterator<Item = Read> {
    // SAFETY: as the caller promises. An alias that a user wrote is in `alias` too.
    unsafe {
        items::<RangeTblEntry>(entries).filter_map(|entry| {
            let entry = &*entry;
            if entry.rtekind != RTEKind::RTE_RELATION || entry.inFromCl || !entry.alias.is_null() {
                return None;
            }
            let name = CStr::from_ptr(entry.eref.as_ref()?.aliasname).to_str().ok()?;
            let hierarchy: u32 = name.strip_prefix(PREFIX)?.parse().ok()?;
            Some(Read { relation: entry.relid, hierarchy: hierarchy.into() })
        })
    }
}
