//! Reading a relation through SQL, as the caller and under the caller's snapshot.
//!
//! It runs the executor as a SQL-language function does. Unlike a cursor, that belongs to the query
//! that made the call, and so ends exactly when that does.

use std::ffi::CString;
use std::ptr::null_mut;
use std::rc::Rc;

use pgrx::pg_guard;
use pgrx::pg_sys::{self, DestReceiver, HeapTupleData, QueryDesc, TupleDesc, TupleTableSlot};

use super::circumstances::Circumstances;
use super::conversion::Conversion;
use super::relation::SourceRelation;
use crate::postgres::compat;
use crate::postgres::fmgr::name_of;
use crate::postgres::functions::set::Scope;

pub struct Select {
    pub circumstances: Rc<Circumstances>,
    query: *mut QueryDesc,
    conversion: Conversion,
    is_finished: bool,
}

#[repr(C)]
struct Receiver<'a> {
    base: DestReceiver,
    take: &'a mut dyn FnMut(*mut TupleTableSlot) -> bool,
}

impl Select {
    pub fn start(relation: &SourceRelation, scope: &Scope) -> Self {
        // SAFETY: the text is one SELECT, which rules cannot turn into more, and it and the plan are
        // in the scope's context. The result has the relation's columns, under their own names.
        scope.context.within(|| unsafe {
            let text = pg_sys::pstrdup(select_from(relation).as_ptr());
            pg_sys::PushActiveSnapshot(scope.snapshot);
            let parsed = pg_sys::list_nth(pg_sys::pg_parse_query(text), 0).cast();
            let rewritten =
                pg_sys::pg_analyze_and_rewrite_fixedparams(parsed, text, null_mut(), 0, null_mut());
            let select = pg_sys::list_nth(rewritten, 0).cast();
            let circumstances = Circumstances::of(select);
            let plan = scope.statement.plan(select, text);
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
            pg_sys::PopActiveSnapshot();
            scope.on_close(move || {
                pg_sys::PushActiveSnapshot((*query).snapshot);
                pg_sys::ExecutorFinish(query);
                pg_sys::ExecutorEnd(query);
                pg_sys::PopActiveSnapshot();
                pg_sys::FreeQueryDesc(query);
            });
            Self {
                circumstances,
                query,
                conversion: Conversion::new((*query).tupDesc, relation),
                is_finished: false,
            }
        })
    }

    pub fn is_finished(&self) -> bool {
        self.is_finished
    }

    /// Shows `take` the next rows, until it returns `false` or there are no more.
    pub fn run(&mut self, mut take: impl FnMut(&mut HeapTupleData) -> bool) {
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
                wants_more = unsafe { self.conversion.with_row(slot, &mut take) };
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
