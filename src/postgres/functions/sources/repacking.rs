//! When a source's searches move on to a repacking of its rows.

use std::rc::Rc;

use super::account::Account;
use super::{Source, SourceRows};
use crate::postgres::error::OrRaise;
use crate::postgres::functions::set::Scope;
use crate::postgres::keys::value::storage;
use crate::postgres::memory::Context;
use crate::postgres::{compat, index, settings};
use crate::search::{KeyBytes, Progress, Repacked};
use crate::tree::RowId;

/// What becomes of rows that have the same key.
#[derive(Clone, Copy, PartialEq)]
pub enum Copies {
    ShareAnEntry,
    StayApart,
}

impl Source {
    /// Counts the progress of a search that runs to its end whatever it costs.
    #[inline]
    pub fn note(&self, progress: Progress) {
        self.account.note(progress);
    }

    /// Counts the progress of a search in one source or two, and says whether it should go on in them.
    #[inline]
    pub fn has_patience(sources: [&Self; 2], mut progress: Progress) -> bool {
        if !sources.iter().any(|source| source.is_cluttered) {
            progress.steps = 0;
        }
        sources[0].note(progress);
        let untried = || Self::distinct(sources).filter(|it| it.account.repacked.get().is_none());
        let debt = untried().map(|source| source.account.debt() + source.wasteful_pages() as i64);
        !Account::pays_for_repacking(debt.sum(), || untried().map(Self::entries).sum())
    }

    /// The sources to go on in: repacked, if this call or an earlier one has lost patience with them.
    pub fn best(sources: [&Rc<Self>; 2], copies: Copies, scope: &Scope) -> [Rc<Self>; 2] {
        let [a, b] = sources;
        if !Self::has_patience([a, b], Progress::default()) {
            for source in sources {
                source.account.repacked.get_or_init(|| source.repack(copies, scope).map(Rc::new));
            }
        }
        let first = a.as_repacked(scope);
        [first.clone(), if Rc::ptr_eq(a, b) { first } else { b.as_repacked(scope) }]
    }

    /// A tree with nothing but its rows in it would have needed the same pages.
    #[inline]
    pub(super) fn wasteful_pages(&self) -> u64 {
        if self.is_cluttered { self.forest.pages_read() } else { 0 }
    }

    fn entries(&self) -> usize {
        *self.account.entries.get_or_init(|| match &self.rows {
            SourceRows::Indexed(indexed) => {
                indexed.route().legs().iter().map(|it| it.entries()).sum()
            }
            SourceRows::Loaded(loaded, _) => loaded.len(),
        })
    }

    fn repack(&self, copies: Copies, scope: &Scope) -> Option<Repacked> {
        let (key, scratch) = (&self.relation.key, scope.context.within(Context::child));
        let (length, _) = storage(key.type_oid);
        let key_bytes = |row: RowId| {
            // SAFETY: no key is passed by value, and the copy of one that varies in length is expanded.
            scratch.afresh(|| unsafe {
                let start = self.key_of_row(row).copied().datum.cast_mut_ptr::<u8>();
                let length =
                    usize::try_from(length).unwrap_or_else(|_| pgrx::varsize_4b(start.cast()));
                std::slice::from_raw_parts(start, length).to_vec()
            })
        };
        let key_bytes = (copies == Copies::ShareAnEntry).then_some(&key_bytes as KeyBytes);
        let room = settings::max_memory_bytes().saturating_sub(scope.loaded_bytes.get());
        let spec = key.key_type.spec(self.dimensions?);
        let repacked =
            Repacked::of(self.table(), spec, key_bytes, room, compat::check_for_interrupts);
        repacked.or_raise()
    }

    fn as_repacked(self: &Rc<Self>, scope: &Scope) -> Rc<Self> {
        let Some(Some(repacked)) = self.account.repacked.get().filter(|_| self.repacking.is_none())
        else {
            return self.clone();
        };
        scope.loaded_bytes.set(scope.loaded_bytes.get() + repacked.bytes());

        Rc::new(Self {
            relation: self.relation.clone(),
            forest: index::forest(vec![(repacked.pages.clone(), repacked.layout)], self.cache),
            dimensions: self.dimensions,
            rows: self.rows.clone(),
            is_visible: Box::new(|_| true),
            account: self.account.clone(),
            is_cluttered: false,
            cache: self.cache,
            repacking: Some((repacked.clone(), self.clone())),
        })
    }
}

/// A later call takes over the debt.
impl Drop for Source {
    fn drop(&mut self) {
        self.account.charge(self.wasteful_pages());
    }
}
