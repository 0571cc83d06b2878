//! A build shared with PostgreSQL's parallel workers, in two rounds.
//!
//! First each process scans part of the table into files of its own. Then space is divided into as
//! many regions, and each process reads all those files and packs the leaves of the regions it claims.
//! The leader packs the levels above alone.

use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::SeqCst};

use pgrx::pg_guard;
use pgrx::pg_sys::{self, IndexBuildResult, IndexInfo, Oid, ParallelContext, Relation};

use super::build::{ReportingSink, packer};
use crate::geometry::KeyClass;
use crate::postgres::index::Index;
use crate::postgres::storage::{TempFile, TempFiles};
use crate::postgres::table::scan_for_index;
use crate::tree::{Record, RecordWriter, Sample, Shape, Splitter, Spool, read_chunks};

const SHARED_KEY: u64 = 1;
const SCAN_KEY: u64 = 2;
const FILES_KEY: u64 = 3;
const SAMPLE_RECORDS: usize = 2048;

/// In shared memory.
#[derive(Default)]
struct Shared {
    table: Oid,
    index: Oid,
    is_concurrent: bool,
    is_scanned: AtomicBool,
    /// The processes that took part in the scan, and so also the number of regions.
    scanners: AtomicUsize,
    regions_claimed: AtomicUsize,
    live_rows: AtomicU64,
    indexed_rows: AtomicU64,
    has_broken_hot_chain: AtomicBool,
}

/// One process's view of the build.
struct Participant<'a> {
    shared: &'a Shared,
    scan: pg_sys::ParallelTableScanDesc,
    files: *mut pg_sys::SharedFileSet,
    table: Relation,
    index: &'a Index,
    is_leader: bool,
}

/// Builds the trees with workers. `None`, with nothing done, if the table or the settings call for none.
///
/// # Safety
/// The arguments are `ambuild`'s.
pub unsafe fn build(
    table: Relation,
    index: &Index,
    info: &mut IndexInfo,
) -> Option<IndexBuildResult> {
    // SAFETY: this follows PostgreSQL's protocol for a parallel context. Its memory is used only
    // before `DestroyParallelContext`, which an abort also calls.
    unsafe {
        let workers = Some(planned_workers(table, index, info)).filter(|workers| *workers > 0)?;
        pg_sys::EnterParallelMode();
        let snapshot = match info.ii_Concurrent {
            true => pg_sys::RegisterSnapshot(pg_sys::GetTransactionSnapshot()),
            false => &raw mut pg_sys::SnapshotAnyData,
        };
        let context = pg_sys::CreateParallelContext(
            c"nearest".as_ptr(),
            c"nearest_build_worker".as_ptr(),
            workers,
        );
        let scan_bytes = pg_sys::table_parallelscan_estimate(table, snapshot);
        let parts = [
            (SHARED_KEY, size_of::<Shared>()),
            (SCAN_KEY, scan_bytes),
            (FILES_KEY, size_of::<pg_sys::SharedFileSet>()),
        ];
        let result = allocate(context, parts).then(|| {
            let toc = (*context).toc;
            let (table_oid, index_oid) = ((*table).rd_id, (*index.relation()).rd_id);
            let shared = Shared {
                table: table_oid,
                index: index_oid,
                is_concurrent: info.ii_Concurrent,
                ..Shared::default()
            };
            pg_sys::shm_toc_lookup(toc, SHARED_KEY, false).cast::<Shared>().write(shared);
            let leader = Participant::new(toc, table, index, true);
            pg_sys::table_parallelscan_initialize(table, leader.scan, snapshot);
            pg_sys::SharedFileSetInit(leader.files, (*context).seg);
            leader.lead(context, info)
        });
        if info.ii_Concurrent {
            pg_sys::UnregisterSnapshot(snapshot);
        }
        pg_sys::DestroyParallelContext(context);
        pg_sys::ExitParallelMode();
        result
    }
}

/// Before version 17, PostgreSQL plans workers for B-trees only.
unsafe fn planned_workers(table: Relation, index: &Index, info: &IndexInfo) -> i32 {
    // SAFETY: the table and the index are open.
    unsafe {
        if cfg!(feature = "since_pg17") {
            return info.ii_ParallelWorkers;
        }
        // A truncated table's index is rebuilt where no worker can start, even at commit.
        let is_empty =
            pg_sys::RelationGetNumberOfBlocksInFork(table, pg_sys::ForkNumber::MAIN_FORKNUM) == 0;
        if is_empty || pg_sys::IsInParallelMode() || !pg_sys::ActiveSnapshotSet() {
            return 0;
        }
        pg_sys::plan_create_index_workers((*table).rd_id, (*index.relation()).rd_id)
    }
}

/// Makes the context's shared memory, with a part of the given size under each key. Returns false if
/// none was to be had.
unsafe fn allocate(context: *mut ParallelContext, parts: [(u64, usize); 3]) -> bool {
    // SAFETY: the context is new. This is `shm_toc_estimate_chunk` and `shm_toc_estimate_keys`.
    unsafe {
        for (_, bytes) in parts {
            (*context).estimator.space_for_chunks +=
                bytes.next_multiple_of(pg_sys::ALIGNOF_BUFFER as usize);
            (*context).estimator.number_of_keys += 1;
        }
        pg_sys::InitializeParallelDSM(context);
        for (key, bytes) in parts {
            pg_sys::shm_toc_insert(
                (*context).toc,
                key,
                pg_sys::shm_toc_allocate((*context).toc, bytes),
            );
        }
        !(*context).seg.is_null()
    }
}

#[pg_guard]
#[unsafe(no_mangle)]
pub unsafe extern "C-unwind" fn nearest_build_worker(
    segment: *mut pg_sys::dsm_segment,
    toc: *mut pg_sys::shm_toc,
) {
    // SAFETY: the leader filled in the shared memory, and holds the same locks in our lock group.
    unsafe {
        let shared = &*pg_sys::shm_toc_lookup(toc, SHARED_KEY, false).cast::<Shared>();
        let (table_lock, index_lock) = match shared.is_concurrent {
            true => (pg_sys::ShareUpdateExclusiveLock as i32, pg_sys::RowExclusiveLock as i32),
            false => (pg_sys::ShareLock as i32, pg_sys::AccessExclusiveLock as i32),
        };
        let table = pg_sys::table_open(shared.table, table_lock);
        let index = Index::read(pg_sys::index_open(shared.index, index_lock));
        let worker = Participant::new(toc, table, &index, false);
        pg_sys::SharedFileSetAttach(worker.files, segment);
        if shared.is_scanned.load(SeqCst) {
            worker.pack_regions();
        } else {
            worker.scan_table();
        }
        pg_sys::index_close(index.relation(), index_lock);
        pg_sys::table_close(table, table_lock);
    }
}

impl<'a> Participant<'a> {
    /// # Safety
    /// The shared memory, with [`Shared`] written, and `table` outlive the result. The scan and the
    /// files are initialised and attached before its methods are called.
    unsafe fn new(
        toc: *mut pg_sys::shm_toc,
        table: Relation,
        index: &'a Index,
        is_leader: bool,
    ) -> Self {
        // SAFETY: as the caller promises.
        unsafe {
            let part = |key| pg_sys::shm_toc_lookup(toc, key, false);
            let shared = &*part(SHARED_KEY).cast();
            Self {
                shared,
                scan: part(SCAN_KEY).cast(),
                files: part(FILES_KEY).cast(),
                table,
                index,
                is_leader,
            }
        }
    }

    /// The leader works in both rounds, so the build ends even if no worker ever starts.
    unsafe fn lead(&self, context: *mut ParallelContext, info: &mut IndexInfo) -> IndexBuildResult {
        // SAFETY: the context is initialised, and no worker runs when it is initialised again.
        unsafe {
            pg_sys::LaunchParallelWorkers(context);
            self.scan_table();
            pg_sys::WaitForParallelWorkersToFinish(context);
            self.shared.is_scanned.store(true, SeqCst);
            pg_sys::ReinitializeParallelDSM(context);
            pg_sys::LaunchParallelWorkers(context);
            self.pack_regions();
            pg_sys::WaitForParallelWorkersToFinish(context);
        }
        let mut upper_levels = packer(self.index, 1);
        for class in KeyClass::ALL {
            let name = format!("leaves.{class:?}");
            self.read_all(&name, &self.index.layout.inner, |leaf| {
                upper_levels.add_record(class, leaf)
            });
        }
        upper_levels.finish(&mut { self.index.buffers });
        info.ii_BrokenHotChain |= self.shared.has_broken_hot_chain.load(SeqCst);
        let count = |rows: &AtomicU64| rows.load(SeqCst) as f64;
        IndexBuildResult {
            heap_tuples: count(&self.shared.live_rows),
            index_tuples: count(&self.shared.indexed_rows),
        }
    }

    fn scan_table(&self) {
        let (number, shape) = (self.shared.scanners.fetch_add(1, SeqCst), &self.index.layout.leaf);
        let mut files = self.writers("rows", number);
        let (mut sample, mut words, mut rows) =
            (Sample::new(SAMPLE_RECORDS), vec![0.0; shape.record_words], 0);
        // SAFETY: the table and the index are open, and the scan is initialised.
        let (live_rows, info) = unsafe {
            let info = &mut *pg_sys::BuildIndexInfo(self.index.relation());
            info.ii_Concurrent = self.shared.is_concurrent;
            let scan = pg_sys::table_beginscan_parallel(self.table, self.scan);
            let live_rows =
                scan_for_index(self.table, self.index, info, scan, self.is_leader, |key| {
                    let record =
                        Record::write(shape, &key.bounds, key.row, key.payload, &mut words);
                    files[key.class as usize].push(record);
                    if key.class == KeyClass::Finite {
                        sample.offer(record.words);
                    }
                    rows += 1;
                });
            (live_rows, info)
        };
        drop(files.map(RecordWriter::finish));
        self.create("sample", number).write(sample.words());
        self.shared.live_rows.fetch_add(live_rows as u64, SeqCst);
        self.shared.indexed_rows.fetch_add(rows, SeqCst);
        self.shared.has_broken_hot_chain.fetch_or(info.ii_BrokenHotChain, SeqCst);
    }

    fn pack_regions(&self) {
        let (regions, shape) = (self.shared.scanners.load(SeqCst), &self.index.layout.leaf);
        let mut sample = Vec::new();
        self.read_all("sample", shape, |record| sample.extend_from_slice(record.words));
        // Every process gets the same regions, since it reads the same sample.
        let splitter = Splitter::new(shape, KeyClass::Finite, &sample, regions);
        let mut sink =
            ReportingSink::new(self.index, self.shared.indexed_rows.load(SeqCst), regions);
        let claims = std::iter::repeat_with(|| self.shared.regions_claimed.fetch_add(1, SeqCst));
        for region in claims.take_while(|region| *region < regions) {
            let mut packer = packer(self.index, regions);
            for class in
                KeyClass::ALL.into_iter().filter(|class| *class == KeyClass::Finite || region == 0)
            {
                self.read_all(&format!("rows.{class:?}"), shape, |row| {
                    if class != KeyClass::Finite || splitter.region_of(&row) == region {
                        packer.add_record(class, row);
                    }
                });
            }
            let mut files = self.writers("leaves", region);
            packer.finish_leaves(&mut sink, &mut |class, leaf| files[class as usize].push(leaf));
            drop(files.map(RecordWriter::finish));
        }
    }

    fn create(&self, name: &str, number: usize) -> Box<dyn Spool> {
        // SAFETY: this process is attached to the files.
        Box::new(unsafe { TempFile::create_in(self.files, &format!("{name}.{number}")) })
    }

    fn writers(&self, name: &str, number: usize) -> [RecordWriter; 4] {
        KeyClass::ALL
            .map(|class| RecordWriter::new(self.create(&format!("{name}.{class:?}"), number)))
    }

    /// Reads the file of this name from each scanner or region.
    fn read_all(&self, name: &str, shape: &Shape, mut visit: impl FnMut(Record)) {
        for number in 0..self.shared.scanners.load(SeqCst) {
            // SAFETY: this process is attached to the files.
            let file = unsafe { TempFile::open_in(self.files, &format!("{name}.{number}")) };
            read_chunks(Box::new(file), shape, &TempFiles, |words| {
                Record::all(shape, words).for_each(&mut visit)
            });
        }
    }
}
