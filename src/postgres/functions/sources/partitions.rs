//! A table with its partitions or children, and their rtree indexes.

use std::ffi::CStr;

use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, Oid, Relation};

use crate::postgres::compat;
use crate::postgres::fmgr::name_of;
use crate::postgres::functions::dependencies;
use crate::postgres::functions::set::Scope;
use crate::postgres::index::{self, Index};
use crate::postgres::list::oids;
use crate::tree::Forest;

// pgrx has no binding for this.
unsafe extern "C-unwind" {
    fn PredicateLockRelation(relation: Relation, snapshot: pg_sys::Snapshot);
}

const LOCK: i32 = pg_sys::AccessShareLock as i32;
const KEEP_LOCK: i32 = pg_sys::NoLock as i32;

/// Everything in it is open until the scope closes.
pub struct Partitions {
    members: Vec<Member>,
}

struct Member {
    table: Relation,
    /// The valid rtree indexes whose first column is one of the table's, and that will last.
    indexes: Vec<Relation>,
}

impl Partitions {
    /// # Safety
    /// `parent` is open and locked.
    pub unsafe fn open(parent: Relation, scope: &Scope) -> Self {
        // SAFETY: as the caller promises. Either list is of locked tables, parent first.
        unsafe {
            let open = |oid: &Oid| Member::open(*oid, scope);
            let mut members: Vec<Member> = match scope.statement.hierarchy((*parent).rd_id) {
                Some(planned) => planned.iter().map(open).collect(),
                None => dependencies::with_descendants((*parent).rd_id).iter().map(open).collect(),
            };
            // As for the planner, children that are other sessions' temporary tables do not exist.
            members.retain(|member| member.table == parent || !member.is_another_sessions());
            Self { members }
        }
    }

    pub fn has_index_on(&self, column: &CStr) -> bool {
        self.members.iter().any(|member| member.indexes_on(column).next().is_some())
    }

    /// The tables that hold rows, each with an index of all its rows, if every one has such an index.
    pub fn indexes_on(&self, column: &CStr) -> Option<Vec<(Relation, Index)>> {
        let mut found: Vec<(Relation, Index)> = Vec::new();
        for member in self.members.iter().filter(|member| !member.is_partitioned()) {
            if !member.has_readable_pages() {
                return None;
            }
            // SAFETY: the table and its indexes are open.
            unsafe {
                let serves = |index: &Relation| {
                    pg_sys::RelationGetIndexPredicate(*index).is_null()
                        && !index::is_newer_than_snapshot(*index)
                        && !pg_sys::ReindexIsProcessingIndex((**index).rd_id)
                };
                let usable = member.indexes_on(column).filter(serves);
                let main = pg_sys::ForkNumber::MAIN_FORKNUM;
                match usable.min_by_key(|index| (*(**index).rd_index).indnatts) {
                    Some(index) => found.push((member.table, Index::open(index))),
                    // The parent of children is often empty, and then has no index.
                    None if self.members.len() > 1
                        && pg_sys::RelationGetNumberOfBlocksInFork(member.table, main) == 0 => {}
                    None => return None,
                }
            }
        }
        let is_uniform = found.windows(2).all(|two| two[0].1.dimensions() == two[1].1.dimensions());
        (is_uniform && found.len() <= Forest::MAX_TREES).then_some(found)
    }

    /// Takes what `SERIALIZABLE` needs. A writer checks the table before its entry is in the index,
    /// so the indexes are locked too.
    pub fn lock_predicates(&self, snapshot: pg_sys::Snapshot) {
        for member in self.members.iter().filter(|member| !member.is_partitioned()) {
            for relation in member.indexes.iter().chain([&member.table]) {
                // SAFETY: the relation is open, and the snapshot registered.
                unsafe { pg_guard_ffi_boundary(|| PredicateLockRelation(*relation, snapshot)) };
            }
        }
    }
}

impl Member {
    /// # Safety
    /// The table is locked.
    unsafe fn open(oid: Oid, scope: &Scope) -> Self {
        // SAFETY: as the caller promises. Each relation is closed once.
        unsafe {
            let table = pg_sys::table_open(oid, KEEP_LOCK);
            let mut indexes = Vec::new();
            for oid in oids(pg_sys::RelationGetIndexList(table)) {
                let index = pg_sys::index_open(oid, LOCK);
                let form = &*(*index).rd_index;
                if index::is_rtree(index)
                    && form.indisvalid
                    && *form.indkey.values.as_ptr() > 0
                    && !scope.statement.may_outlive(index)
                {
                    scope.on_close(move || pg_sys::index_close(index, KEEP_LOCK));
                    indexes.push(index);
                } else {
                    pg_sys::index_close(index, LOCK);
                }
            }
            scope.on_close(move || pg_sys::table_close(table, KEEP_LOCK));
            Self { table, indexes }
        }
    }

    fn class(&self) -> &pg_sys::FormData_pg_class {
        // SAFETY: the table is open.
        unsafe { &*(*self.table).rd_rel }
    }

    fn is_partitioned(&self) -> bool {
        self.class().relkind as u8 == pg_sys::RELKIND_PARTITIONED_TABLE
    }

    fn is_another_sessions(&self) -> bool {
        // SAFETY: the table is open.
        let is_ours = unsafe { (*self.table).rd_islocaltemp };
        self.class().relpersistence as u8 == pg_sys::RELPERSISTENCE_TEMP && !is_ours
    }

    /// If not, a query either reads it in its own way or raises the right error.
    fn has_readable_pages(&self) -> bool {
        let class = self.class();
        let is_unlogged = class.relpersistence as u8 == pg_sys::RELPERSISTENCE_UNLOGGED;
        [pg_sys::RELKIND_RELATION, pg_sys::RELKIND_MATVIEW].contains(&(class.relkind as u8))
            && class.relispopulated
            && !self.is_another_sessions()
            // SAFETY: it only reads shared memory.
            && !(is_unlogged && unsafe { pg_sys::RecoveryInProgress() })
    }

    fn indexes_on(&self, column: &CStr) -> impl Iterator<Item = Relation> {
        // SAFETY: the table and its indexes are open, and each index starts with one of its columns.
        self.indexes.iter().copied().filter(move |index| unsafe {
            let number = *(*(**index).rd_index).indkey.values.as_ptr() as usize;
            name_of(&compat::attributes((*self.table).rd_att)[number - 1].attname) == column
        })
    }
}
