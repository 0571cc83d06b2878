//! Keeping a running statement's calls to the relations that it was planned with.
//!
//! A call opens its tables anew each time, and much can happen between a cursor's fetches. Locks keep out
//! other sessions, except that they may attach a partition. They do not keep out this one.

use std::cell::RefCell;
use std::ffi::{c_char, c_void};
use std::rc::Rc;

use pgrx::pg_sys::{self, EState, Oid, ParamListInfo, PlannerInfo, QueryDesc, SubTransactionId};
use rustc_hash::FxHashSet;

use super::planning::Read;
use crate::postgres::compat;
use crate::postgres::memory::{self, Context};

pub struct Statement {
    /// Each relation that its calls read, by the table that it is read as a part of.
    hierarchies: Vec<(Oid, Members)>,
    subtransaction: SubTransactionId,
}

#[derive(Default)]
struct Members {
    in_order: Vec<Oid>,
    set: FxHashSet<Oid>,
}

/// Tells one run of a plan from another. The recheck of an updated row has its own state, with the same two.
type Execution = (*mut pg_sys::PlannedStmt, pg_sys::Snapshot);

thread_local! {
    static RUNNING: RefCell<Vec<(Execution, Rc<Statement>)>> = const { RefCell::new(Vec::new()) };
    /// The queries being planned for calls, each known by its list of parameters.
    static PLANNING: RefCell<Vec<(ParamListInfo, Rc<Statement>)>> = const { RefCell::new(Vec::new()) };
}

pub fn register() {
    // SAFETY: the callback only shortens a list.
    unsafe { pg_sys::RegisterSubXactCallback(Some(forget_failed), std::ptr::null_mut()) };
}

/// The memory of a query that failed, as in a SQL function, may last until the transaction ends.
extern "C-unwind" fn forget_failed(
    event: pg_sys::SubXactEvent::Type,
    ended: SubTransactionId,
    _parent: SubTransactionId,
    _: *mut c_void,
) {
    if event == pg_sys::SubXactEvent::SUBXACT_EVENT_ABORT_SUB {
        // The list is gone already if the process is exiting.
        let _ = RUNNING.try_with(|running| {
            running.borrow_mut().retain(|(_, statement)| statement.subtransaction < ended);
        });
    }
}

/// Runs its action when dropped, as it is after an error too.
struct Finally<F: FnMut()>(F);

impl<F: FnMut()> Drop for Finally<F> {
    fn drop(&mut self) {
        (self.0)();
    }
}

impl Statement {
    pub(super) fn new(reads: &[Read]) -> Self {
        let mut hierarchies: Vec<(Oid, Members)> = Vec::new();
        for read in reads {
            let place = hierarchies.iter().position(|(hierarchy, _)| *hierarchy == read.hierarchy);
            let place = place.unwrap_or_else(|| {
                hierarchies.push((read.hierarchy, Members::default()));
                hierarchies.len() - 1
            });
            let members = &mut hierarchies[place].1;
            if members.set.insert(read.relation) {
                members.in_order.push(read.relation);
            }
        }
        // SAFETY: it only reads a variable.
        Self { hierarchies, subtransaction: unsafe { pg_sys::GetCurrentSubTransactionId() } }
    }

    /// The statement that an expression is part of. Without a plan, it is taken to start now.
    ///
    /// # Safety
    /// `state` is null or valid.
    pub unsafe fn of(state: *mut EState) -> Rc<Self> {
        // SAFETY: as the caller promises.
        let run = unsafe { state.as_ref() }.map(|state| (state.es_plannedstmt, state.es_snapshot));
        RUNNING.with_borrow(|running| {
            let found = running.iter().rfind(|(each, _)| Some(*each) == run);
            found.map_or_else(|| Rc::new(Self::new(&[])), |(_, statement)| statement.clone())
        })
    }

    /// Makes the calls in a query part of this statement, until the query ends.
    ///
    /// # Safety
    /// `query` is started.
    pub unsafe fn adopt(self: &Rc<Self>, query: *mut QueryDesc) {
        // SAFETY: as the caller promises.
        let state = unsafe { &*(*query).estate };
        let (run, statement) = ((state.es_plannedstmt, state.es_snapshot), self.clone());
        RUNNING.with_borrow_mut(|running| running.push((run, statement.clone())));
        let forget = Finally(move || {
            // The list is gone already if the process is exiting.
            let _ = RUNNING.try_with(|running| {
                let is_this =
                    |each: &(Execution, _)| each.0 == run && Rc::ptr_eq(&each.1, &statement);
                running.borrow_mut().retain(|each| !is_this(each));
            });
        });
        // SAFETY: the context is alive until the query ends.
        unsafe { Context::of(state.es_query_cxt) }.within(|| memory::give_to_context(forget));
    }

    /// A table and its descendants when the statement was planned. They are all locked.
    #[inline]
    pub fn hierarchy(&self, parent: Oid) -> Option<&[Oid]> {
        let (_, members) = self.hierarchies.iter().find(|(hierarchy, _)| *hierarchy == parent)?;
        Some(&members.in_order)
    }

    /// Whether a rollback to a savepoint could take an index away and leave the statement running.
    ///
    /// # Safety
    /// `index` is open.
    #[inline]
    pub unsafe fn may_outlive(&self, index: pg_sys::Relation) -> bool {
        // SAFETY: as the caller promises.
        unsafe { compat::built_in_subtransaction(index) > self.subtransaction }
    }

    /// Plans a query that reads for a call, without the partitions and indexes that came too late.
    ///
    /// # Safety
    /// `query` is rewritten, from `text`.
    pub unsafe fn plan(
        self: &Rc<Self>,
        query: *mut pg_sys::Query,
        text: *const c_char,
    ) -> *mut pg_sys::PlannedStmt {
        // SAFETY: as the caller promises. The query has no parameters.
        unsafe {
            let parameters = pg_sys::makeParamList(0);
            PLANNING.with_borrow_mut(|planning| planning.push((parameters, self.clone())));
            let _pop = Finally(|| drop(PLANNING.with_borrow_mut(Vec::pop)));
            pg_sys::pg_plan_query(query, text, 0, parameters)
        }
    }

    /// The statement that a query is being planned for, if it is one that reads for a call.
    ///
    /// # Safety
    /// `root` is in use.
    pub(super) unsafe fn planning(root: *mut PlannerInfo) -> Option<Rc<Self>> {
        // SAFETY: as the caller promises.
        let parameters = unsafe { (*(*root).glob).boundParams };
        let last = PLANNING.with_borrow(|planning| planning.last().cloned());
        last.filter(|(list, _)| *list == parameters).map(|(_, statement)| statement)
    }

    /// What the calls of all running statements read.
    pub(super) fn relations_in_use() -> Vec<Oid> {
        RUNNING.with_borrow(|running| {
            let hierarchies = running.iter().flat_map(|(_, statement)| &statement.hierarchies);
            hierarchies.flat_map(|(_, members)| &members.in_order).copied().collect()
        })
    }

    pub(super) fn is_late_child(&self, parent: Oid, child: Oid) -> bool {
        self.hierarchies.iter().any(|(hierarchy, Members { set, .. })| {
            *hierarchy != pg_sys::InvalidOid && set.contains(&parent) && !set.contains(&child)
        })
    }
}
