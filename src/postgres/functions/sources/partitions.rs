//! A table with its partitions or children, and their rtree indexes.

use pgrx::pg_sys::ffi::pg_guard_ffi_boundary;
use pgrx::pg_sys::{self, Oid, Relation};

use super::wanted::Wanted;
use crate::postgres::functions::dependencies;
use crate::postgres::functions::set::{Obstacle, Scope};
use crate::postgres::index;
use crate::postgres::list::oids;

// pgrx has no binding for this.
unsafe extern "C-unwind" {
    fn PredicateLockRelation(relation: Relation, snapshot: pg_sys::Snapshot);
}

const LOCK: i32 = pg_sys::AccessShareLock as i32;
const KEEP_LOCK: i32 = pg_sys::NoLock as i32;

/// Everything in it is open until the scope closes.
pub struct Partitions {
    /// The table itself comes first.
    members: Vec<Member>,
}

pub struct Member {
    pub table: Relation,
    /// The valid rtree indexes that will last.
    indexes: Vec<Relation>,
    /// Whether it has others.
    has_unready_index: bool,
    /// Whether it is the only member.
    is_alone: bool,
}

impl Partitions {
    /// `table` must be locked.
    pub fn open((table, with_descendants): (Oid, bool), scope: &Scope) -> Self {
        let open = |all: &[Oid]| {
            // SAFETY: each list is of locked tables.
            Vec::from_iter(
                all.iter().map(|oid| unsafe { Member::open(*oid, all.len() == 1, scope) }),
            )
        };
        let mut members = match scope.statement.hierarchy(table) {
            _ if !with_descendants => open(&[table]),
            Some(planned) => open(planned),
            None => open(&dependencies::with_descendants(table)),
        };
        // As for the planner, children that are other sessions' temporary tables do not exist.
        members.retain(|member| member.oid() == table || !member.is_another_sessions());
        Self { members }
    }

    pub fn table(&self) -> Relation {
        self.members[0].table
    }

    pub fn holding_rows(&self) -> impl Iterator<Item = &Member> {
        self.members.iter().filter(|member| member.kind() != pg_sys::RELKIND_PARTITIONED_TABLE)
    }

    /// Whether `tableoid` and `ctid` tell its rows apart.
    pub fn is_local(&self) -> bool {
        self.members.iter().all(|member| member.kind() != pg_sys::RELKIND_FOREIGN_TABLE)
    }

    pub fn has_index_on(&self, key: &Wanted) -> bool {
        self.members.iter().any(|member| member.indexes_on(key).next().is_some())
    }
}

impl Member {
    /// # Safety
    /// The table is locked.
    unsafe fn open(oid: Oid, is_alone: bool, scope: &Scope) -> Self {
        // SAFETY: as the caller promises. Each relation is closed once.
        unsafe {
            let table = pg_sys::table_open(oid, KEEP_LOCK);
            let (mut indexes, mut has_unready_index) = (Vec::new(), false);
            for oid in oids(pg_sys::RelationGetIndexList(table)) {
                let index = pg_sys::index_open(oid, LOCK);
                let is_ready =
                    (*(*index).rd_index).indisvalid && !scope.statement.may_outlive(index);
                if is_ready && index::is_rtree(index) {
                    scope.on_close(move || pg_sys::index_close(index, KEEP_LOCK));
                    indexes.push(index);
                } else {
                    has_unready_index |= index::is_rtree(index);
                    pg_sys::index_close(index, LOCK);
                }
            }
            scope.on_close(move || pg_sys::table_close(table, KEEP_LOCK));
            Self { table, indexes, has_unready_index, is_alone }
        }
    }

    /// The indexes that a search can go by. There are none only if the table has no rows.
    pub fn serving(&self, wanted: &Wanted) -> Result<Vec<Relation>, Obstacle> {
        if !self.has_readable_pages() {
            return Err(Obstacle::NotStored(self.oid()));
        }
        let mut obstacle = Obstacle::NoIndex as fn(Oid) -> Obstacle;
        if self.has_unready_index {
            obstacle = Obstacle::UnreadyIndex;
        }
        let mut serving = Vec::new();
        // SAFETY: the table and its indexes are open.
        unsafe {
            for index in self.indexes_on(wanted) {
                if index::is_newer_than_snapshot(index)
                    || pg_sys::ReindexIsProcessingIndex((*index).rd_id)
                {
                    obstacle = Obstacle::UnreadyIndex;
                } else if !wanted.is_all_in(self.table, index) {
                    obstacle = Obstacle::PartialIndex;
                } else {
                    serving.push(index);
                }
            }
            // The parent of children is often empty, and then has no index.
            let main = pg_sys::ForkNumber::MAIN_FORKNUM;
            if serving.is_empty()
                && (self.is_alone || pg_sys::RelationGetNumberOfBlocksInFork(self.table, main) > 0)
            {
                return Err(obstacle(self.oid()));
            }
        }
        Ok(serving)
    }

    /// Takes what `SERIALIZABLE` needs. A writer checks the table before its entry is in the index,
    /// so the indexes are locked too.
    pub fn lock_predicates(&self, snapshot: pg_sys::Snapshot) {
        for relation in self.indexes.iter().chain([&self.table]) {
            // SAFETY: the relation is open, and the snapshot registered.
            unsafe { pg_guard_ffi_boundary(|| PredicateLockRelation(*relation, snapshot)) };
        }
    }

    /// Its pages and its rows, as the planner would estimate them.
    pub fn size(&self) -> [f64; 2] {
        let (mut pages, mut rows) =
            (self.class().relpages.max(0) as u32, self.class().reltuples.into());
        if self.has_readable_pages() {
            let no_widths = std::ptr::null_mut();
            // SAFETY: the table is open, and has a file.
            unsafe {
                pg_sys::estimate_rel_size(self.table, no_widths, &mut pages, &mut rows, &mut 0.0)
            };
        }
        [pages.into(), f64::max(rows, 0.0)]
    }

    pub fn oid(&self) -> Oid {
        self.class().oid
    }

    fn class(&self) -> &pg_sys::FormData_pg_class {
        // SAFETY: the table is open.
        unsafe { &*(*self.table).rd_rel }
    }

    fn kind(&self) -> u8 {
        self.class().relkind as u8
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
        [pg_sys::RELKIND_RELATION, pg_sys::RELKIND_MATVIEW].contains(&self.kind())
            && class.relispopulated
            && !self.is_another_sessions()
            // SAFETY: it only reads shared memory.
            && !(is_unlogged && unsafe { pg_sys::RecoveryInProgress() })
    }

    fn indexes_on(&self, key: &Wanted) -> impl Iterator<Item = Relation> {
        // SAFETY: the table and its indexes are open.
        self.indexes
            .iter()
            .copied()
            .filter(move |index| unsafe { key.is_key_of(self.table, *index) })
    }
}
