//! What lasts from a call's first row to its last.

use std::any::Any;
use std::cell::{Cell, OnceCell, RefCell};
use std::rc::Rc;

use pgrx::pg_sys::{self, Snapshot};

use crate::postgres::functions::dependencies::Statement;
use crate::postgres::memory::Context;

/// What one call leaves for the next from the same place in the query.
pub type CallCache = Rc<OnceCell<Box<dyn Any>>>;
type RowCheck = Box<dyn FnMut(&Scope)>;

pub struct Scope {
    pub statement: Rc<Statement>,
    pub snapshot: Snapshot,
    pub context: Context,
    /// The bytes of the tables that the call holds in memory.
    pub loaded_bytes: Cell<usize>,
    cache: CallCache,
    checks: RefCell<Vec<RowCheck>>,
    closers: RefCell<Vec<Box<dyn FnOnce()>>>,
}

impl Scope {
    pub(super) fn open(statement: Rc<Statement>, cache: CallCache) -> Self {
        // SAFETY: a query that is running has an active snapshot.
        let snapshot = unsafe { pg_sys::RegisterSnapshot(pg_sys::GetActiveSnapshot()) };
        let (loaded_bytes, checks, closers) = Default::default();
        Self {
            statement,
            snapshot,
            context: Context::child(),
            loaded_bytes,
            cache,
            checks,
            closers,
        }
    }

    pub fn cache<T: Default + 'static>(&self) -> &T {
        self.cache.get_or_init(|| Box::new(T::default())).downcast_ref().expect("it has one type")
    }

    /// Runs `check` whenever the executor comes back for another row.
    pub fn on_resume(&self, check: impl FnMut(&Self) + 'static) {
        self.checks.borrow_mut().push(Box::new(check));
    }

    /// Runs `close` when the call ends or is cut short, last added first. After an error it is not
    /// run, because PostgreSQL then releases everything itself.
    pub fn on_close(&self, close: impl FnOnce() + 'static) {
        self.closers.borrow_mut().push(Box::new(close));
    }

    pub(super) fn resume(&self) {
        self.checks.borrow_mut().iter_mut().for_each(|check| check(self));
    }

    pub(super) fn close(self) {
        self.closers.take().into_iter().rev().for_each(|close| close());
        // SAFETY: both were made by `open`, and everything that used them is gone.
        unsafe {
            pg_sys::UnregisterSnapshot(self.snapshot);
            self.context.delete();
        }
    }
}
