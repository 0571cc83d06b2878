//! Reading a relation through SQL, as the caller and under the caller's snapshot.
//!
//! It runs the executor as a SQL-language function does. Unlike a cursor, that belongs to the query
//! that made the call, and so ends exactly when that does.

use std::ffi::{CString, c_char};
use std::ptr::null_mut;
use std::rc::Rc;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, DestReceiver, HeapTupleData, QueryDesc, TupleDesc, TupleTableSlot};

use super::circumstances::Circumstances;
use super::conversion::Conversion;
use super::home::Home;
use super::lineage::Lineage;
use super::relation::SourceRelation;
use crate::postgres::fmgr::{self, name_of};
use crate::postgres::functions::set::Scope;
use crate::postgres::{compat, index};

/// The query for what a call needs of a relation, rewritten. It is in the scope's memory context.
pub struct SelectQuery {
    pub tree: *mut pg_sys::Query,
    pub circumstances: Rc<Circumstances>,
    text: *const c_char,
}

pub struct Select {
    pub circumstances: Rc<Circumstances>,
    query: *mut QueryDesc,
    conversion: Conversion,
    has_homes: bool,
    is_finished: bool,
}

#[repr(C)]
struct Receiver<'a> {
    base: DestReceiver,
    take: &'a mut dyn FnMut(*mut TupleTableSlot) -> bool,
}

impl SelectQuery {
    pub fn of(relation: &SourceRelation, scope: &Scope) -> Self {
        // SAFETY: the text is one SELECT, which rules cannot turn into more.
        in_scope(scope, || unsafe {
            let text = pg_sys::pstrdup(select_from(relation).as_ptr());
            let parsed = pg_sys::list_nth(pg_sys::pg_parse_query(text), 0).cast();
            let rewritten =
                pg_sys::pg_analyze_and_rewrite_fixedparams(parsed, text, null_mut(), 0, null_mut());
            let tree = pg_sys::list_nth(rewritten, 0).cast();
            Self { tree, circumstances: Circumstances::of(tree), text }
        })
    }

    /// In the current memory context.
    pub fn copy(&self) -> Self {
        // SAFETY: the tree is a query.
        let tree = unsafe { pg_sys::copyObjectImpl(self.tree.cast()).cast() };
        Self { tree, circumstances: self.circumstances.clone(), text: self.text }
    }

    pub fn plan(self, scope: &Scope) -> *mut pg_sys::PlannedStmt {
        // SAFETY: the query is rewritten, from the text.
        in_scope(scope, || unsafe { scope.statement.plan(self.tree, self.text) })
    }

    /// Checks the privileges, and opens the tables until the scope closes. Unless `runs_through`, the
    /// plan's cost says nothing of the work that it will do.
    pub fn start(self, runs_through: bool, scope: &Scope) -> *mut QueryDesc {
        let (text, plan) = (self.text, self.plan(scope));
        // SAFETY: the text and the plan are in the scope's context, and the query ends before that goes.
        in_scope(scope, || unsafe {
            if !runs_through {
                (*plan).jitFlags = 0;
            }
            let (no_snapshot, nowhere) = (null_mut(), pg_sys::None_Receiver);
            let query = pg_sys::CreateQueryDesc(
                plan,
                text,
                scope.snapshot,
                no_snapshot,
                nowhere,
                null_mut(),
                null_mut(),
                0,
            );
            pg_sys::ExecutorStart(query, pg_sys::EXEC_FLAG_SKIP_TRIGGERS as i32);
            scope.statement.adopt(query);
            scope.on_close(move || {
                pg_sys::PushActiveSnapshot((*query).snapshot);
                pg_sys::ExecutorFinish(query);
                pg_sys::ExecutorEnd(query);
                pg_sys::PopActiveSnapshot();
                pg_sys::FreeQueryDesc(query);
            });
            query
        })
    }
}

fn in_scope<T>(scope: &Scope, action: impl FnOnce() -> T) -> T {
    // SAFETY: the snapshot is registered. An error pops it by itself.
    unsafe { pg_sys::PushActiveSnapshot(scope.snapshot) };
    let result = scope.context.within(action);
    // SAFETY: it was pushed above.
    unsafe { pg_sys::PopActiveSnapshot() };
    result
}

impl Select {
    pub fn start(relation: &SourceRelation, scope: &Scope) -> Self {
        let query = SelectQuery::of(relation, scope);
        // SAFETY: the query is rewritten.
        let lineage = relation.has_homes.then(|| unsafe { Lineage::of(query.tree) }.ok()).flatten();
        scope.context.within(|| lineage.iter().for_each(Lineage::select_homes));
        let (circumstances, query) = (query.circumstances.clone(), query.start(true, scope));
        // SAFETY: the result has the relation's columns, under their own names.
        let conversion = unsafe { Conversion::new((*query).tupDesc, relation) };
        Self { circumstances, query, conversion, has_homes: lineage.is_some(), is_finished: false }
    }

    /// Shows a read that needs no query to any extension that audits or restricts reads. Such a hook
    /// expects to be called as a query starts, so one is started.
    pub fn announce(relation: &SourceRelation, scope: &Scope) {
        // SAFETY: a backend has one thread.
        if unsafe { pg_sys::ExecutorCheckPerms_hook }.is_some() {
            SelectQuery::of(relation, scope).start(false, scope);
        }
    }

    pub fn is_finished(&self) -> bool {
        self.is_finished
    }

    /// Shows `take` the next rows, until it returns `false` or there are no more.
    pub fn run(&mut self, mut take: impl FnMut(&mut HeapTupleData, Option<Home>) -> bool) {
        let mut wants_more = true;
        let mut receiver = Receiver {
            base: DestReceiver {
                receiveSlot: Some(receive),
                rStartup: Some(start_up),
                rShutdown: Some(do_nothing),
                rDestroy: Some(do_nothing),
                mydest: pg_sys::CommandDest::DestNone,
            },
            take: &mut |slot| {
                // SAFETY: the executor passes rows of the query's descriptor.
                wants_more = unsafe {
                    let home = self.has_homes.then(|| home_in(slot));
                    self.conversion.with_row(slot, |tuple| take(tuple, home))
                };
                wants_more
            },
        };
        // SAFETY: the query is started, and the receiver is taken away again before it goes.
        unsafe {
            (*self.query).dest = (&raw mut receiver).cast();
            pg_sys::PushActiveSnapshot((*self.query).snapshot);
            compat::run_executor(self.query);
            pg_sys::PopActiveSnapshot();
            (*self.query).dest = pg_sys::None_Receiver;
        }
        self.is_finished = wants_more;
    }
}

/// From the last two columns, which [`Lineage::select_homes`] added.
unsafe fn home_in(slot: *mut TupleTableSlot) -> Home {
    // SAFETY: they are an `oid` and a `tid`, and never NULL.
    unsafe {
        let last = (*(*slot).tts_tupleDescriptor).natts;
        let [table, place] = [last - 1, last].map(|it| pg_sys::slot_getattr(slot, it, &mut false));
        Home { table: fmgr::as_oid(table), place: index::row_id(&*place.cast_mut_ptr()) }
    }
}

/// Names are kept as bytes, since the database's encoding need not be UTF-8.
fn select_from(relation: &SourceRelation) -> CString {
    // SAFETY: the relation is open, and these take and return C strings.
    let (columns, table) = unsafe {
        let bytes = |text| std::ffi::CStr::from_ptr(text).to_bytes();
        let quoted = |name| bytes(pg_sys::quote_identifier(name_of(name).as_ptr()));
        let schema = pg_sys::get_namespace_name((*(*relation.raw).rd_rel).relnamespace);
        (
            Vec::from_iter(relation.needed().map(|(_, column)| quoted(&column.attname))),
            bytes(pg_sys::quote_qualified_identifier(schema, relation.name().as_ptr())),
        )
    };
    CString::new([b"SELECT ", &columns.join(&b", "[..])[..], b" FROM ", table].concat())
        .expect("names hold no zeros")
}

#[pg_guard]
unsafe extern "C-unwind" fn receive(slot: *mut TupleTableSlot, to: *mut DestReceiver) -> bool {
    // SAFETY: only a `Receiver` has this callback.
    unsafe { ((*to.cast::<Receiver>()).take)(slot) }
}

extern "C-unwind" fn start_up(_: *mut DestReceiver, _: i32, _: TupleDesc) {}

extern "C-unwind" fn do_nothing(_: *mut DestReceiver) {}
