//! Returning a set, and giving back what a call holds however it ends.
//!
//! In `FROM`, the executor wants all rows at once, in a store that spills past `work_mem`. In a select
//! list it asks for one row at a time.

use std::cell::{Cell, RefCell};
use std::rc::Rc;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_guard;
use pgrx::pg_sys::{
    self, Datum, ExprDoneCond, ReturnSetInfo, SetFunctionReturnMode as Mode, Snapshot,
};

use super::circumstances::Circumstances;
use super::last_search::{self, Report};
use super::loaded::{Loaded, LoadedCache};
use super::policy_watch::PolicyWatch;
use super::relation::Relation;
use super::tables::Statement;
use crate::postgres::compat;
use crate::postgres::error::raise;
use crate::postgres::fmgr::Call;
use crate::postgres::memory::{self, Context};

/// A function's rows, of `N` columns. Dropping it must not touch anything of PostgreSQL's.
pub trait Answer<const N: usize> {
    /// The values are of the declared types, and none is toasted out of line.
    /// They may be in the current memory context, which lasts until the next call.
    fn next(&mut self) -> Option<[Datum; N]>;
    fn report(&self) -> Report;
}

/// What lasts from a call's first row to its last.
pub struct Scope {
    pub statement: Rc<Statement>,
    pub snapshot: Snapshot,
    pub context: Context,
    /// The bytes of the tables that the call holds in memory.
    pub loaded_bytes: Cell<usize>,
    /// Outlives the call, for the next one from the same place in the query.
    pub cache: LoadedCache,
    watches: RefCell<Vec<PolicyWatch>>,
    closers: RefCell<Vec<Box<dyn FnOnce()>>>,
}

impl Scope {
    /// Runs `close` when the call ends or is cut short, last added first. After an error it is not
    /// run, because PostgreSQL then releases everything itself.
    pub fn on_close(&self, close: impl FnOnce() + 'static) {
        self.closers.borrow_mut().push(Box::new(close));
    }

    /// Notes that the answer rests on rows read through SQL. `rows` are all of them, if they are held.
    pub fn watch(
        &self,
        relation: &Relation,
        read_in: &Rc<Circumstances>,
        rows: Option<&Rc<Loaded>>,
    ) {
        if read_in.has_policies {
            let watch = PolicyWatch::new(relation.clone(), read_in.clone(), rows.cloned());
            self.watches.borrow_mut().push(watch);
        }
    }
}

/// One place in a query that calls a function. It belongs to the query's memory context.
struct Site<const N: usize> {
    statement: Rc<Statement>,
    descriptor: pg_sys::TupleDesc,
    context: Context,
    cache: LoadedCache,
    scope: Option<Scope>,
    caller: pg_sys::Oid,
    answer: Option<Box<dyn Answer<N>>>,
}

/// The body of a set-returning function. `start` runs before the first row, in the scope's memory
/// context, and gives `None` if there can be no rows.
#[inline]
pub fn stream<const N: usize, A: Answer<N> + 'static>(
    call: Call,
    start: impl FnOnce(&Scope) -> Option<A>,
) -> Datum {
    // SAFETY: the call is valid. `fn_extra` is null or this function's `Site`, which nothing else
    // uses meanwhile, and the executor runs the shutdown callback before it frees that.
    unsafe {
        let (fcinfo, set) = (call.raw(), result_set(call));
        let extra = &raw mut (*(*fcinfo).flinfo).fn_extra;
        if (*extra).is_null() {
            let context = Context::of((*(*fcinfo).flinfo).fn_mcxt);
            *extra = context.within(|| memory::give_to_context(Site::<N>::new(call))).cast();
        }
        let (site, argument) = (&mut *(*extra).cast::<Site<N>>(), Datum::from(*extra));
        if let Some(scope) = &site.scope {
            scope.watches.borrow_mut().iter_mut().for_each(|watch| watch.check(scope));
        } else {
            site.open(start);
            if (*set).allowedModes & Mode::SFRM_Materialize_Preferred as i32 != 0 {
                site.store_all(&mut *set);
                site.close();
                return Datum::null();
            }
            pg_sys::RegisterExprContextCallback((*set).econtext, Some(shut_down::<N>), argument);
        }
        if let Some(mut values) = site.next() {
            let mut nulls = [false; N];
            let row =
                pg_sys::heap_form_tuple(site.descriptor, values.as_mut_ptr(), nulls.as_mut_ptr());
            (*set).isDone = ExprDoneCond::ExprMultipleResult;
            return (*row).t_data.into();
        }
        pg_sys::UnregisterExprContextCallback((*set).econtext, Some(shut_down::<N>), argument);
        site.close();
        ((*set).isDone, (*fcinfo).isnull) = (ExprDoneCond::ExprEndResult, true);
        Datum::null()
    }
}

#[inline]
fn result_set(call: Call) -> *mut ReturnSetInfo {
    // SAFETY: the call is valid, and `resultinfo` is null or a node.
    unsafe {
        let info = (*call.raw()).resultinfo;
        if info.is_null() || (*info).type_ != pg_sys::NodeTag::T_ReturnSetInfo {
            raise(
                Code::ERRCODE_FEATURE_NOT_SUPPORTED,
                "set-valued function called in context that cannot accept a set",
                "Call it in FROM or in a select list.",
            );
        }
        info.cast()
    }
}

/// Called when the executor wants no more rows: after a `LIMIT`, or before a rescan.
#[pg_guard]
unsafe extern "C-unwind" fn shut_down<const N: usize>(site: Datum) {
    // SAFETY: `stream` registered this with its site, and is not running.
    unsafe { (*site.cast_mut_ptr::<Site<N>>()).close() };
}

impl<const N: usize> Site<N> {
    fn new(call: Call) -> Self {
        let (descriptor, context) = (call.row_descriptor(N), Context::current());
        Self {
            // SAFETY: a set-returning call has an expression context.
            statement: unsafe { Statement::of((*(*result_set(call)).econtext).ecxt_estate) },
            descriptor,
            context,
            cache: LoadedCache::default(),
            scope: None,
            caller: pg_sys::InvalidOid,
            answer: None,
        }
    }

    fn open<A: Answer<N> + 'static>(&mut self, start: impl FnOnce(&Scope) -> Option<A>) {
        last_search::clear();
        // SAFETY: it only reads a variable.
        self.caller = unsafe { pg_sys::GetUserId() };
        let scope = Scope {
            statement: self.statement.clone(),
            // SAFETY: a query that is running has an active snapshot.
            snapshot: unsafe { pg_sys::RegisterSnapshot(pg_sys::GetActiveSnapshot()) },
            context: self.context.within(Context::child),
            loaded_bytes: Cell::new(0),
            cache: self.cache.clone(),
            watches: RefCell::default(),
            closers: RefCell::default(),
        };
        self.answer = scope.context.within(|| start(&scope)).map(|answer| Box::new(answer) as _);
        self.scope = Some(scope);
    }

    #[inline]
    fn next(&mut self) -> Option<[Datum; N]> {
        compat::check_for_interrupts();
        let answer = self.answer.as_mut()?;
        let values = answer.next();
        last_search::set(answer.report(), self.caller);
        values
    }

    fn store_all(&mut self, set: &mut ReturnSetInfo) {
        let Some(scope) = &self.scope else { return };
        let row_context = scope.context.within(Context::child);
        let is_scrollable = set.allowedModes & Mode::SFRM_Materialize_Random as i32 != 0;
        // SAFETY: the executor frees the store and the descriptor, and expects them in this context.
        unsafe {
            Context::of((*set.econtext).ecxt_per_query_memory).within(|| {
                set.returnMode = Mode::SFRM_Materialize;
                set.setResult =
                    pg_sys::tuplestore_begin_heap(is_scrollable, false, pg_sys::work_mem);
                set.setDesc = pg_sys::CreateTupleDescCopy(self.descriptor);
            });
        }
        while let Some(mut values) = row_context.afresh(|| self.next()) {
            let mut nulls = [false; N];
            // SAFETY: an answer's values are of the declared types.
            unsafe {
                let (values, nulls) = (values.as_mut_ptr(), nulls.as_mut_ptr());
                pg_sys::tuplestore_putvalues(set.setResult, set.setDesc, values, nulls);
            }
        }
    }

    fn close(&mut self) {
        self.answer = None;
        let Some(scope) = self.scope.take() else { return };
        scope.closers.take().into_iter().rev().for_each(|close| close());
        // SAFETY: both were made by `open`, and everything that used them is gone.
        unsafe {
            pg_sys::UnregisterSnapshot(scope.snapshot);
            scope.context.delete();
        }
    }
}
