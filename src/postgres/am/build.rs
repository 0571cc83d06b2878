//! `CREATE INDEX`.

use std::ffi::c_char;
use std::ptr::null_mut;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, IndexBuildResult, IndexInfo, Relation};

use super::{options, parallel};
use crate::postgres::index::Index;
use crate::postgres::storage::{Buffers, TempFiles};
use crate::postgres::table::scan_for_index;
use crate::postgres::{memory, settings};
use crate::tree::{Block, Packer, Page, Pages, Sink};

/// What `pg_stat_progress_create_index` shows. Phase 1 is PostgreSQL's own.
#[derive(Clone, Copy)]
pub enum Phase {
    Scanning = 2,
    Packing,
    Logging,
}

fn report(parameter: u32, value: i64) {
    // SAFETY: it only writes to this backend's progress slot.
    unsafe { pg_sys::pgstat_progress_update_param(parameter as i32, value) };
}

impl Phase {
    fn begin(self) {
        report(pg_sys::PROGRESS_CREATEIDX_SUBPHASE, self as i64);
    }
}

#[pg_guard]
pub extern "C-unwind" fn ambuildphasename(phase: i64) -> *mut c_char {
    let names = [c"initializing", c"scanning table", c"packing", c"writing WAL"];
    let name = usize::try_from(phase - 1).ok().and_then(|position| names.get(position));
    name.map_or(null_mut(), |name| name.as_ptr().cast_mut())
}

/// Writes pages, and reports the rows in them as done.
pub struct ReportingSink {
    buffers: Buffers,
    done: u64,
    total: u64,
    /// How many processes write at this rate.
    processes: u64,
}

impl ReportingSink {
    /// Begins the packing phase.
    pub fn new(index: &Index, total: u64, processes: usize) -> Self {
        Phase::Packing.begin();
        report(pg_sys::PROGRESS_CREATEIDX_TUPLES_TOTAL, total as i64);
        Self { buffers: index.buffers, done: 0, total, processes: processes as u64 }
    }
}

impl Sink for ReportingSink {
    fn append(&mut self, page: &Page) -> Block {
        self.done += page.rows() as u64 * self.processes;
        report(pg_sys::PROGRESS_CREATEIDX_TUPLES_DONE, self.done.min(self.total) as i64);
        self.buffers.append(page)
    }

    fn overwrite(&mut self, block: Block, page: &Page) {
        self.buffers.overwrite(block, page);
    }
}

/// A packer with its share of `maintenance_work_mem`.
pub fn packer(index: &Index, processes: usize) -> Packer<'static> {
    // SAFETY: the index is open.
    let fill_percent = unsafe { options::of(index.relation()) }.fill_percent();
    Packer::new(
        index.layout,
        fill_percent,
        &TempFiles,
        settings::maintenance_memory_bytes() / processes,
    )
}

#[pg_guard]
pub unsafe extern "C-unwind" fn ambuild(
    table: Relation,
    index: Relation,
    info: *mut IndexInfo,
) -> *mut IndexBuildResult {
    // SAFETY: PostgreSQL passes an open index, its open table and its description.
    let (index, info) = unsafe { (options::define(index), &mut *info) };
    assert_eq!(index.buffers.block_count(), 0, "the index already holds data");
    Packer::write_empty(&index.layout, &mut { index.buffers });

    Phase::Scanning.begin();
    // SAFETY: as above.
    let result = unsafe { parallel::build(table, &index, info) }.unwrap_or_else(|| {
        let (mut packer, mut rows) = (packer(&index, 1), 0);
        // SAFETY: as above.
        let heap_tuples = unsafe {
            scan_for_index(table, &index, info, null_mut(), true, |key| {
                packer.add(key);
                rows += 1;
            })
        };
        packer.finish(&mut ReportingSink::new(&index, rows, 1));
        IndexBuildResult { heap_tuples, index_tuples: rows as f64 }
    });
    Phase::Logging.begin();
    index.buffers.log_all();
    memory::allocate(result)
}

#[pg_guard]
pub unsafe extern "C-unwind" fn ambuildempty(index: Relation) {
    // SAFETY: PostgreSQL passes an open index.
    let index = unsafe { options::define(index) };
    let mut init_fork = index.buffers.init_fork();
    Packer::write_empty(&index.layout, &mut init_fork);
    init_fork.log_all();
}
