//! Going through the pairs of rows that the predicate may pass. It asks its caller for rows, and never
//! runs any of the query's own code.

use std::ptr::null_mut;

use pgrx::pg_sys::{self, Datum, TupleTableSlot, Tuplestorestate};

use super::batch::{InnerBatch, JoinKey};
use crate::postgres::distance::{Judge, POSTGIS_TOLERANCES, Party};
use crate::postgres::executor::{PredicateCall, raw};
use crate::postgres::keys::KeyType;
use crate::postgres::keys::postgis::{PostGis, SpatialPredicate};
use crate::postgres::memory::Context;
use crate::postgres::{compat, fmgr, settings};

#[derive(Clone, Copy)]
pub enum JoinStep {
    WantsInnerRow,
    WantsOuterRow,
    /// It is asked for once both sides have a row.
    WantsRadius,
    /// The pair is in the node's slot.
    Pair {
        surely_passes: bool,
    },
    Finished,
}

#[derive(Clone, Copy, PartialEq)]
enum JoinPhase {
    Loading,
    /// Outer rows come from the outer plan.
    FirstPass,
    /// They come from the store.
    LaterPass,
    Finished,
}

/// Belongs to the query's memory context.
pub struct Pairing {
    postgis: PostGis,
    predicate: SpatialPredicate,
    is_outer_first: bool,
    /// For the outer row and the inner: how many columns, and which is the key.
    columns: [usize; 2],
    keys: [usize; 2],
    /// The radius if it rules any pair out, and the judge. `None` until asked for.
    rule: Option<(Option<f64>, Option<Judge>)>,
    phase: JoinPhase,
    batch: InnerBatch,
    has_more_batches: bool,
    /// The outer rows, if there is more than one batch, and a slot to read them into.
    store: *mut Tuplestorestate,
    stored_row: *mut TupleTableSlot,
    outer: Option<(*mut TupleTableSlot, JoinKey)>,
    /// The inner rows left for that one, once they have been searched for.
    candidates: Vec<u32>,
    has_searched: bool,
    query_context: Context,
    /// For what one row of either side needs.
    scratch: Context,
    /// For `EXPLAIN`: the most of any scan.
    pub most_batches: u32,
    pub most_bytes: usize,
    batches: u32,
}

impl Pairing {
    /// # Safety
    /// The call's sides are columns of a row that has the outer's `columns` and then the inner's.
    /// `stored_row` is for minimal tuples of the outer's.
    pub unsafe fn new(
        call: &PredicateCall,
        columns: [usize; 2],
        stored_row: *mut TupleTableSlot,
    ) -> Self {
        let [left, right] =
            [0, 1].map(|side| call.column(side).expect("a key is a column").varattno as usize - 1);
        Self {
            postgis: call.key_type.postgis().expect("the keys are PostGIS's"),
            predicate: call.predicate,
            is_outer_first: left < right,
            columns,
            keys: [left.min(right), left.max(right) - columns[0]],
            rule: None,
            phase: JoinPhase::Loading,
            batch: InnerBatch::new(),
            has_more_batches: false,
            store: null_mut(),
            stored_row,
            outer: None,
            candidates: Vec::new(),
            has_searched: false,
            query_context: Context::current(),
            scratch: Context::child(),
            most_batches: 0,
            most_bytes: 0,
            batches: 0,
        }
    }

    /// Returns whether the inner plan must be scanned again.
    pub fn restart(&mut self, has_inner_changed: bool) -> bool {
        let is_whole = self.batches == 1 && !self.has_more_batches && !has_inner_changed;
        self.close();
        (self.rule, self.outer) = (None, None);
        if is_whole {
            self.begin_pass();
        } else {
            (self.phase, self.batches) = (JoinPhase::Loading, 0);
            self.batch.clear();
        }
        !is_whole
    }

    pub fn close(&mut self) {
        if !self.store.is_null() {
            // SAFETY: the store is not used again, and its last row is let go of first.
            unsafe {
                pg_sys::ExecClearTuple(self.stored_row);
                pg_sys::tuplestore_end(std::mem::take(&mut self.store));
            }
        }
    }

    /// # Safety
    /// `pair` is a virtual slot for an outer row and an inner.
    #[inline]
    pub unsafe fn step(&mut self, pair: *mut TupleTableSlot) -> JoinStep {
        loop {
            compat::check_for_interrupts();
            if let Some((outer, key)) = &mut self.outer {
                let Some((radius, judge)) = self.rule else { return JoinStep::WantsRadius };
                if !std::mem::replace(&mut self.has_searched, true) {
                    self.batch.candidates(key, radius, &mut self.candidates);
                }
                while let Some(row) = self.candidates.pop() {
                    let mut sides = [&mut key.party, &mut self.batch.parties[row as usize]];
                    if !self.is_outer_first {
                        sides.swap(0, 1);
                    }
                    let verdict = judge.and_then(|it| verdict(it, sides, self.scratch));
                    if verdict != Some(false) {
                        let inner = self.batch.row(row, self.columns[1]);
                        // SAFETY: as the caller promises. All of the outer row has been read.
                        unsafe { join_rows(pair, &**outer, self.columns[0], inner) };
                        return JoinStep::Pair { surely_passes: verdict.is_some() };
                    }
                    compat::check_for_interrupts();
                }
                self.outer = None;
            }
            match self.phase {
                JoinPhase::Loading => return JoinStep::WantsInnerRow,
                JoinPhase::FirstPass => return JoinStep::WantsOuterRow,
                JoinPhase::Finished => return JoinStep::Finished,
                // SAFETY: a later pass has the store, and the slot is for its rows.
                JoinPhase::LaterPass => unsafe {
                    let has_row = self.query_context.within(|| {
                        pg_sys::tuplestore_gettupleslot(self.store, true, false, self.stored_row)
                    });
                    self.take_outer(has_row.then_some(self.stored_row));
                },
            }
        }
    }

    /// A predicate passes no pair if its radius is NULL.
    pub fn take_radius(&mut self, radius: Option<Datum>) {
        let Some(radius) = radius.map(fmgr::as_float8) else {
            (self.outer, self.phase) = (None, JoinPhase::Finished);
            return;
        };
        let judge = Judge::new(self.predicate, radius, KeyType::Geometry(self.postgis));
        let judge = judge.filter(|_| settings::ENABLE_SHORTCUTS.get());
        self.rule = Some((POSTGIS_TOLERANCES.contains(&radius).then_some(radius), judge));
    }

    /// # Safety
    /// `slot` has a row of the inner plan, or is `None` after its last.
    pub unsafe fn take_inner(&mut self, slot: Option<*mut TupleTableSlot>) {
        // SAFETY: as the caller promises.
        unsafe {
            if let Some(slot) = slot.filter(|slot| key_of(*slot, self.keys[1]).is_some()) {
                self.scratch.afresh(|| self.batch.add(&*slot, self.keys[1], self.postgis));
            }
        }
        self.has_more_batches = slot.is_some();
        if slot.is_none() || self.batch.bytes >= settings::hash_memory_bytes() {
            self.batch.pack();
            self.batches += 1;
            self.most_batches = self.most_batches.max(self.batches);
            self.most_bytes = self.most_bytes.max(self.batch.bytes);
            self.begin_pass();
        }
    }

    fn begin_pass(&mut self) {
        // SAFETY: the store is made in the query's memory, and there is one after the first batch.
        self.phase = unsafe {
            if self.batch.parties.is_empty() {
                JoinPhase::Finished
            } else if self.batches > 1 {
                self.query_context.within(|| pg_sys::tuplestore_rescan(self.store));
                JoinPhase::LaterPass
            } else {
                let new = || pg_sys::tuplestore_begin_heap(false, false, pg_sys::work_mem);
                if self.has_more_batches {
                    self.store = self.query_context.within(new);
                }
                JoinPhase::FirstPass
            }
        };
    }

    /// # Safety
    /// `slot` has an outer row until the next is asked for, or is `None` after the last.
    #[inline]
    pub unsafe fn take_outer(&mut self, slot: Option<*mut TupleTableSlot>) {
        let Some(slot) = slot else {
            self.phase = JoinPhase::Finished;
            // No radius has been asked for if there is no outer row.
            if self.has_more_batches && self.rule.is_some() {
                self.phase = JoinPhase::Loading;
                self.batch.clear();
            }
            return;
        };
        // SAFETY: as the caller promises.
        unsafe {
            let Some(value) = key_of(slot, self.keys[0]) else { return };
            if self.phase == JoinPhase::FirstPass && !self.store.is_null() {
                pg_sys::tuplestore_puttupleslot(self.store, slot);
            }
            self.outer = Some((slot, self.scratch.afresh(|| JoinKey::read(self.postgis, value))));
        }
        self.candidates.clear();
        self.has_searched = false;
    }
}

#[inline]
fn verdict(judge: Judge, [left, right]: [&mut Party; 2], scratch: Context) -> Option<bool> {
    match left.may_be_prepared() || right.may_be_prepared() {
        true => scratch.afresh(|| judge.verdict(left, right)),
        false => judge.verdict(left, right),
    }
}

/// Reads all of a row's columns, and gives that one.
#[inline]
unsafe fn key_of(slot: *mut TupleTableSlot, key: usize) -> Option<Datum> {
    // SAFETY: the callers pass a slot that has a row, with such a column.
    unsafe {
        let columns = (*(*slot).tts_tupleDescriptor).natts;
        if i32::from((*slot).tts_nvalid) < columns {
            pg_sys::slot_getsomeattrs_int(slot, columns);
        }
        (!*(*slot).tts_isnull.add(key)).then(|| *(*slot).tts_values.add(key))
    }
}

#[inline]
unsafe fn join_rows(
    pair: *mut TupleTableSlot,
    outer: &TupleTableSlot,
    outer_columns: usize,
    (inner_values, inner_nulls): (&[Datum], &[bool]),
) {
    // SAFETY: the caller passes a virtual slot with room for both rows.
    unsafe {
        let (values, nulls) = ((*pair).tts_values, (*pair).tts_isnull);
        // Rows have few columns, so the writes are volatile to keep them from becoming calls of `memcpy`.
        let put = |column: usize, value, is_null| {
            values.add(column).write_volatile(value);
            nulls.add(column).write_volatile(is_null);
        };
        raw::store_virtual(pair, || {
            (0..outer_columns)
                .for_each(|at| put(at, *outer.tts_values.add(at), *outer.tts_isnull.add(at)));
            (0..inner_values.len())
                .for_each(|at| put(outer_columns + at, inner_values[at], inner_nulls[at]));
        });
    }
}
