//! Returning a set, and giving back what a call holds however it ends.
//!
//! In `FROM`, the executor wants all rows at once, in a store that spills past `work_mem`. In a select
//! list it asks for one row at a time.

mod last_search;
mod obstacle;
mod scope;
mod spill;

use std::rc::Rc;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_guard;
use pgrx::pg_sys::{self, Datum, ExprDoneCond, ReturnSetInfo, SetFunctionReturnMode as Mode};

pub use self::last_search::Report;
pub use self::obstacle::Obstacle;
use self::scope::Legacy;
pub use self::scope::Scope;
pub use self::spill::Spill;
use crate::postgres::compat;
use crate::postgres::error::raise;
use crate::postgres::fmgr::Call;
use crate::postgres::functions::dependencies::Statement;
use crate::postgres::memory::{self, Context};

/// A function's rows, of `N` columns. Dropping it must not touch anything of PostgreSQL's.
pub trait RowSet<const N: usize> {
    /// The values are of the declared types, and none is toasted out of line.
    /// They may be in the current memory context, which lasts until the next call.
    fn next(&mut self, scope: &Scope) -> Option<[Datum; N]>;
    fn report(&self) -> Report;
}

/// One place in a query that calls a function. It belongs to the query's memory context.
struct CallSite<const N: usize> {
    statement: Rc<Statement>,
    descriptor: pg_sys::TupleDesc,
    legacy: Rc<Legacy>,
    /// Whether the executor says when the query ends, so that scopes can stay open until then.
    is_told_the_end: bool,
    scope: Option<Scope>,
    caller: pg_sys::Oid,
    answer: Option<Box<dyn RowSet<N>>>,
}

/// The body of a set-returning function. `start` runs before the first row, in the scope's memory
/// context, and gives `None` if there can be no rows.
#[inline]
pub fn return_set<const N: usize, A: RowSet<N> + 'static>(
    call: Call,
    start: impl FnOnce(&Scope) -> Option<A>,
) -> Datum {
    // SAFETY: the call is valid. `fn_extra` is null or this function's `CallSite`, which nothing else
    // uses meanwhile, and the executor runs the shutdown callbacks before it frees that.
    unsafe {
        let (fcinfo, set) = (call.raw(), result_set(call));
        let extra = &raw mut (*(*fcinfo).flinfo).fn_extra;
        if (*extra).is_null() {
            let context = Context::of((*(*fcinfo).flinfo).fn_mcxt);
            *extra = context.within(|| memory::give_to_context(CallSite::<N>::new(call))).cast();
            if (*(*extra).cast::<CallSite<N>>()).is_told_the_end {
                // The function's own context is shut down by every rescan too.
                let own = pg_sys::CreateExprContext((*(*set).econtext).ecxt_estate);
                pg_sys::RegisterExprContextCallback(own, Some(end_query::<N>), (*extra).into());
            }
        }
        let (site, argument) = (&mut *(*extra).cast::<CallSite<N>>(), Datum::from(*extra));
        if let Some(scope) = &site.scope {
            scope.resume();
        } else {
            let is_streaming = (*set).allowedModes & Mode::SFRM_Materialize_Preferred as i32 == 0;
            site.open(is_streaming, start);
            if !is_streaming {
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
    // SAFETY: `return_set` registered this with its site, and is not running.
    unsafe { (*site.cast_mut_ptr::<CallSite<N>>()).close() };
}

#[pg_guard]
unsafe extern "C-unwind" fn end_query<const N: usize>(site: Datum) {
    // SAFETY: as above.
    let site = unsafe { &mut *site.cast_mut_ptr::<CallSite<N>>() };
    site.close();
    site.legacy.close_scopes();
}

impl<const N: usize> CallSite<N> {
    fn new(call: Call) -> Self {
        // SAFETY: a set-returning call has an expression context, whose state is null or valid.
        let (statement, is_told_the_end) = unsafe {
            let state = (*(*result_set(call)).econtext).ecxt_estate;
            let context = (*(*call.raw()).flinfo).fn_mcxt;
            (Statement::of(state), state.as_ref().is_some_and(|it| it.es_query_cxt == context))
        };
        Self {
            statement,
            descriptor: call.row_descriptor(N),
            legacy: Legacy::new(),
            is_told_the_end,
            scope: None,
            caller: pg_sys::InvalidOid,
            answer: None,
        }
    }

    fn open<A: RowSet<N> + 'static>(
        &mut self,
        is_streaming: bool,
        start: impl FnOnce(&Scope) -> Option<A>,
    ) {
        last_search::clear();
        // SAFETY: it only reads a variable.
        self.caller = unsafe { pg_sys::GetUserId() };
        let scope = Scope::open(self.statement.clone(), self.legacy.clone(), is_streaming);
        self.answer = scope.context.within(|| start(&scope)).map(|answer| Box::new(answer) as _);
        self.scope = Some(scope);
    }

    #[inline]
    fn next(&mut self) -> Option<[Datum; N]> {
        compat::check_for_interrupts();
        let answer = self.answer.as_mut()?;
        let values = answer.next(self.scope.as_ref()?);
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
        self.scope.take().iter().for_each(Scope::close);
        if !self.is_told_the_end {
            self.legacy.close_scopes();
        }
    }
}
