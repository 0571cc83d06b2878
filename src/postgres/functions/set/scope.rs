//! What lasts from a call's first row to its last, and from one call to the next.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::rc::Rc;

use pgrx::pg_sys::{self, Snapshot};

use crate::postgres::functions::dependencies::Statement;
use crate::postgres::memory::Context;

type RowCheck = Box<dyn FnMut(&Scope)>;

pub struct Scope {
    pub statement: Rc<Statement>,
    pub snapshot: Snapshot,
    pub context: Context,
    /// The bytes of the tables that the call holds in memory.
    pub loaded_bytes: Cell<usize>,
    /// Whether other code runs between the call's rows.
    pub is_streaming: bool,
    legacy: Rc<Legacy>,
    checks: RefCell<Vec<RowCheck>>,
    closers: RefCell<Vec<Box<dyn FnOnce()>>>,
    is_open: Cell<bool>,
}

/// What one call leaves for the next from the same place in the query.
pub(super) struct Legacy {
    context: Context,
    /// At most one of each type.
    caches: RefCell<Vec<Rc<dyn Any>>>,
    scopes: RefCell<Vec<Rc<Scope>>>,
}

impl Legacy {
    /// The current memory context must outlive the result.
    pub fn new() -> Rc<Self> {
        let (caches, scopes) = Default::default();
        Rc::new(Self { context: Context::current(), caches, scopes })
    }

    pub fn close_scopes(&self) {
        self.scopes.take().iter().rev().for_each(|scope| scope.close());
    }
}

impl Scope {
    pub(super) fn open(statement: Rc<Statement>, legacy: Rc<Legacy>, is_streaming: bool) -> Self {
        // SAFETY: a query that is running has an active snapshot.
        let snapshot = unsafe { pg_sys::RegisterSnapshot(pg_sys::GetActiveSnapshot()) };
        let (loaded_bytes, checks, closers) = Default::default();
        Self {
            statement,
            snapshot,
            context: legacy.context.within(Context::child),
            loaded_bytes,
            is_streaming,
            legacy,
            checks,
            closers,
            is_open: Cell::new(true),
        }
    }

    /// Lends a scope to code that is no part of a call. `None` if there is no snapshot to give it.
    pub fn briefly<T>(action: impl FnOnce(&Self) -> T) -> Option<T> {
        // SAFETY: the first only reads a variable, and the second takes null.
        let statement =
            unsafe { pg_sys::ActiveSnapshotSet().then(|| Statement::of(std::ptr::null_mut()))? };
        let scope = Self::open(statement, Legacy::new(), false);
        let result = scope.context.within(|| action(&scope));
        scope.close();
        Some(result)
    }

    /// A scope for what later calls will use too. It may stay open until the query ends.
    pub fn lasting(&self) -> Rc<Self> {
        let own = self.legacy.context.within(Legacy::new);
        let scope = Rc::new(Self::open(self.statement.clone(), own, false));
        let mut scopes = self.legacy.scopes.borrow_mut();
        scopes.retain(|each| each.is_open());
        scopes.push(scope.clone());
        scope
    }

    pub fn is_open(&self) -> bool {
        self.is_open.get()
    }

    /// The one value of this type that all calls from this place in the query share.
    pub fn cache<T: Default + 'static>(&self) -> Rc<T> {
        let mut caches = self.legacy.caches.borrow_mut();
        let known = caches.iter().find_map(|cache| cache.clone().downcast().ok());
        known.unwrap_or_else(|| {
            let cache = Rc::<T>::default();
            caches.push(cache.clone());
            cache
        })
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

    /// Nothing that was opened or allocated in the scope may be used afterwards.
    pub fn close(&self) {
        if !self.is_open.replace(false) {
            return;
        }
        self.closers.take().into_iter().rev().for_each(|close| close());
        // SAFETY: both were made by `open`, and everything that used them is gone.
        unsafe {
            pg_sys::UnregisterSnapshot(self.snapshot);
            self.context.delete();
        }
    }
}
