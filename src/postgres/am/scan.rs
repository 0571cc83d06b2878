//! Index scans, ordered or not, and bitmap scans.

use std::cell::Cell;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, IndexScanDesc, IndexScanDescData, Relation, ScanKey, ScanKeyData};

use super::bitmap::BitmapBatch;
use super::conditions::Conditions;
use super::covering::Covering;
use super::lookahead::Lookahead;
use super::ordering::{self, ScanOrder};
use super::own_inserts::OwnInserts;
use crate::postgres::compat;
use crate::postgres::error::OrRaise;
use crate::postgres::index::{self, Index};
use crate::postgres::memory::{self, Context};
use crate::postgres::table::RowReader;
use crate::search::{BestFirst, Range};
use crate::tree::{CacheSize, Entry, Forest};

/// A small search's memory serves the connection's next scan.
const MOST_SPARE_BYTES: usize = 32 << 10;
thread_local!(static SPARE_SEARCH: Cell<Option<BestFirst>> = const { Cell::new(None) });

/// After this many searches for each page, copying all leaves costs little beside what they have taken.
const SEARCHES_FOR_A_PAGE: usize = 8;
/// Asking for the index's length is a system call.
const FEWEST_SEARCHES: usize = 128;

/// Belongs to a memory context, since `amendscan` does not run after an error.
struct Scan {
    index: Index,
    conditions: Conditions,
    order: Option<ScanOrder>,
    best_first: BestFirst,
    range: Range,
    /// Made by the first search: the executor names the table and the snapshot after `ambeginscan`.
    rows: Option<RowReader>,
    lookahead: Lookahead,
    covering: Option<Box<Covering>>,
    /// The entry last returned, which the executor may report dead.
    last: Option<Entry>,
    /// It is dropped after whatever holds its copies, so that it can keep their memory.
    forest: Forest,
    own_inserts: OwnInserts,
    is_started: bool,
    searches: u64,
    /// Those since it last marked an entry dead.
    clean_searches: usize,
    /// Holds this state.
    context: Context,
    /// Holds what is made from one search's keys.
    keys_context: Context,
}

/// # Safety
/// `scan` came from [`ambeginscan`], and no other reference to it is in use.
#[inline]
unsafe fn parts<'a>(scan: IndexScanDesc) -> (&'a mut IndexScanDescData, &'a mut Scan) {
    // SAFETY: as the caller promises.
    unsafe { (&mut *scan, &mut *(*scan).opaque.cast()) }
}

/// # Safety
/// `keys` is null or has `count` elements.
#[inline]
unsafe fn key_slice<'a>(keys: ScanKey, count: i32) -> &'a mut [ScanKeyData] {
    if keys.is_null() {
        return &mut [];
    }
    // SAFETY: as the caller promises.
    unsafe { std::slice::from_raw_parts_mut(keys, count as usize) }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn ambeginscan(
    relation: Relation,
    keys: i32,
    orderings: i32,
) -> IndexScanDesc {
    assert!(orderings <= 1, "rtree orders by one distance at a time");
    // SAFETY: PostgreSQL passes an index that stays open until `amendscan`.
    let (scan, index, oid) = unsafe {
        let scan = &mut *pg_sys::RelationGetIndexScan(relation, keys, orderings);
        (scan, Index::open(relation), (*relation).rd_id)
    };
    let context = Context::child();
    scan.opaque = context.within(|| {
        memory::give_to_context(Scan {
            index,
            forest: index::forest(vec![index.member()], CacheSize::SCAN),
            conditions: Conditions::default(),
            order: None,
            best_first: SPARE_SEARCH.take().unwrap_or_default(),
            range: Range::default(),
            rows: None,
            lookahead: Lookahead::default(),
            covering: None,
            last: None,
            own_inserts: OwnInserts::watch(oid),
            is_started: false,
            searches: 0,
            clean_searches: 0,
            context,
            keys_context: Context::child(),
        })
        .cast()
    });
    scan
}

#[pg_guard]
pub unsafe extern "C-unwind" fn amrescan(
    scan: IndexScanDesc,
    keys: ScanKey,
    _key_count: i32,
    orderings: ScanKey,
    _ordering_count: i32,
) {
    // SAFETY: the new keys are null or as many as the scan has, and may be the scan's own.
    unsafe {
        let (scan, state) = parts(scan);
        for (from, to, count) in [
            (keys, scan.keyData, scan.numberOfKeys),
            (orderings, scan.orderByData, scan.numberOfOrderBys),
        ] {
            if !from.is_null() && count > 0 {
                std::ptr::copy(from, to, count as usize);
            }
        }
        state.rows.iter_mut().for_each(RowReader::mark_dead);
        (state.last, state.is_started) = (None, false);
    }
}

#[pg_guard]
pub unsafe extern "C-unwind" fn amgettuple(
    scan: IndexScanDesc,
    _direction: pg_sys::ScanDirection::Type,
) -> bool {
    // SAFETY: PostgreSQL passes a scan that we began.
    let (scan, state) = unsafe { parts(scan) };
    if let Some(last) = state.last.take().filter(|_| scan.kill_prior_tuple) {
        state.rows.iter_mut().for_each(|rows| rows.note_dead(&last));
    }
    while let Some(entry) = state.next(scan) {
        scan.xs_heaptid = state.index.row_pointer(&entry);
        scan.xs_recheck = state.conditions.is_in_doubt(&entry);
        if let (Some(covering), Some(rows)) = (&mut state.covering, &mut state.rows) {
            let is_visible = covering.vouches_for(&state.forest, &entry) || rows.is_visible(&entry);
            match is_visible.then(|| covering.tuple(rows, &entry)).flatten() {
                Some(tuple) => scan.xs_hitup = tuple,
                None => continue,
            }
        }
        state.last = Some(entry);
        return true;
    }
    false
}

#[pg_guard]
pub unsafe extern "C-unwind" fn amgetbitmap(
    scan: IndexScanDesc,
    bitmap: *mut pg_sys::TIDBitmap,
) -> i64 {
    // SAFETY: PostgreSQL passes a scan that we began.
    let (scan, state) = unsafe { parts(scan) };
    let mut batches = [false, true].map(|is_in_doubt| BitmapBatch::new(bitmap, is_in_doubt));
    let mut total = 0;
    while let Some(entry) = state.next(scan) {
        let batch = &mut batches[usize::from(state.conditions.is_in_doubt(&entry))];
        // SAFETY: the bitmap is PostgreSQL's.
        unsafe { batch.add(state.index.row_pointer(&entry)) };
        total += 1;
    }
    // SAFETY: as above.
    batches.iter_mut().for_each(|batch| unsafe { batch.flush() });
    total
}

#[pg_guard]
pub unsafe extern "C-unwind" fn amendscan(scan: IndexScanDesc) {
    // SAFETY: PostgreSQL passes a scan that we began, and does not use it again.
    unsafe {
        let (_, state) = parts(scan);
        state.rows.iter_mut().for_each(RowReader::close);
        if let Some(covering) = state.covering.take() {
            covering.close();
        }
        if state.best_first.bytes() <= MOST_SPARE_BYTES {
            state.best_first.clear();
            SPARE_SEARCH.set(Some(std::mem::take(&mut state.best_first)));
        }
        state.context.delete();
    }
}

/// How many searches a scan has begun. Its keys' values change only from one to the next.
///
/// # Safety
/// `scan` is of an rtree index, and none of its callbacks is running.
#[inline]
pub unsafe fn searches(scan: IndexScanDesc) -> u64 {
    // SAFETY: as the caller promises.
    unsafe { parts(scan) }.1.searches
}

/// Whether the ordering operator would give a number for the row last returned, and raise no error.
///
/// # Safety
/// As for [`searches`].
#[inline]
pub unsafe fn is_last_row_ordinary(scan: IndexScanDesc) -> bool {
    // SAFETY: as the caller promises.
    let Scan { order, last, .. } = unsafe { parts(scan) }.1;
    order
        .as_ref()
        .zip(last.as_ref())
        .is_some_and(|(by, entry)| by.order.origin.is_ordinary(entry.class(), &entry.spot()))
}

impl Scan {
    /// The next entry that passes the conditions.
    #[inline]
    fn next(&mut self, scan: &mut IndexScanDescData) -> Option<Entry> {
        if !self.is_started {
            // SAFETY: the scan is ours, and the executor has filled it in by now.
            unsafe { self.start(scan) };
        }
        let Self { index, forest, conditions, rows, .. } = self;
        self.lookahead.next(rows.as_mut()?, |rows| {
            loop {
                let entry = match &self.order {
                    None => self.range.next(forest, &conditions.filter).or_raise()?,
                    Some(by) => {
                        let ruler = &mut by.ruler(rows);
                        let hit =
                            self.best_first.next_by(forest, &by.order, &conditions.filter, ruler);
                        hit.or_raise()?.entry
                    }
                };
                if (!conditions.has_checks_for(&entry)
                    || conditions.accepts(index, &entry, self.context))
                    && !conditions.quirks.rejects(
                        &conditions.filter.rings,
                        &entry,
                        rows,
                        self.context,
                    )
                {
                    return Some(entry);
                }
                forest.pause();
            }
        })
    }

    /// A join that keeps searching a small index keeps its leaves too. Not while it finds dead rows: the
    /// copies would lack its marks, and it would fetch those rows again and again.
    #[inline]
    fn size_cache(&mut self) {
        if self.rows.as_mut().is_some_and(|rows| std::mem::take(&mut rows.has_marked)) {
            self.forest.forget_leaves();
            self.clean_searches = 0;
        }
        self.clean_searches += 1;
        if self.clean_searches >= FEWEST_SEARCHES && self.clean_searches.is_power_of_two() {
            self.forest.keep_all_leaves(self.clean_searches / SEARCHES_FOR_A_PAGE);
        }
    }

    unsafe fn start(&mut self, scan: &mut IndexScanDescData) {
        let mut limit = 0;
        // SAFETY: the keys, the table and the snapshot are those of a scan of this index.
        let is_mvcc = unsafe {
            compat::count_search(scan);
            if scan.xs_want_itup && self.covering.is_none() {
                scan.xs_hitupdesc = (*scan.indexRelation).rd_att;
                self.covering =
                    Some(Covering::new(&self.index, scan.heapRelation, &self.forest, self.context));
            }
            self.keys_context.afresh(|| {
                self.conditions.set(&self.index, key_slice(scan.keyData, scan.numberOfKeys));
                if let [key] = key_slice(scan.orderByData, scan.numberOfOrderBys) {
                    ScanOrder::set(&mut self.order, &self.index, key, self.context);
                    limit = ordering::announced_limit(key);
                }
            });
            (*scan.xs_snapshot).snapshot_type == pg_sys::SnapshotType::SNAPSHOT_MVCC
        };
        // Any other snapshot, like an exclusion constraint's, sees new rows, even under an old pointer.
        // With no condition there is nothing to check again, and `CLUSTER` would refuse to.
        self.conditions.needs_recheck |= !is_mvcc && scan.numberOfKeys > 0;
        scan.xs_recheckorderby = false;
        if is_mvcc && !self.own_inserts.have_happened() && !compat::may_prune_early() {
            self.size_cache();
        } else {
            self.forest.forget_leaves();
            self.forest.forget();
            self.clean_searches = 0;
        }
        // SAFETY: the table and the snapshot outlive the scan, and the executor's fetch lasts until
        // the last row. Only scans under an MVCC snapshot are ordered or index-only, and a bitmap scan,
        // which has no table, is neither.
        let rows = self.rows.get_or_insert_with(|| unsafe {
            let mut rows =
                RowReader::new(self.index, scan.heapRelation, scan.xs_snapshot, self.context);
            if scan.xs_want_itup {
                rows.share_fetch(scan.xs_heapfetch);
            }
            rows
        });
        // An index-only scan seldom reads the table.
        let fetches = is_mvcc && self.covering.is_none() && rows.is_heap();
        self.best_first.expected_hits = self.lookahead.start(fetches, self.order.is_some(), limit);
        match &self.order {
            Some(by) => self.best_first.start(&by.order, &self.conditions.filter),
            None => self.range.start(&self.forest, &self.conditions.filter),
        }
        (self.is_started, self.searches) = (true, self.searches + 1);
    }
}
