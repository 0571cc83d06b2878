//! The rows behind the entries of a table's indexes, one for each partition.

use std::cell::{Cell, Ref, RefCell};
use std::rc::Rc;

use pgrx::pg_sys::{Datum, HeapTupleData};
use rustc_hash::FxHashMap;

use super::account::Account;
use super::conversion::Conversion;
use super::home::Home;
use super::relation::SourceRelation;
use super::route::Route;
use crate::postgres::functions::set::Scope;
use crate::postgres::memory::Context;
use crate::postgres::table::{ColumnReader, RowReader};
use crate::postgres::{compat, index, settings};
use crate::tree::{Entry, RowId};

/// Searches come back to the rows near them, and more verdicts would not stay in the processor's cache.
const VERDICTS_WORTH_KEEPING: usize = 1 << 15;
const BYTES_PER_VERDICT: usize = 32;

pub struct IndexedRows {
    relation: SourceRelation,
    route: RefCell<Rc<Route>>,
    is_planned: bool,
    account: Rc<Account>,
    /// One for each of the route's legs, which are the trees of the forest.
    readers: Vec<RefCell<LegReader>>,
    context: Context,
    last_tree: Cell<usize>,
    /// What the conditions have said about rows, and which entries have been found to have no row.
    verdicts: RefCell<FxHashMap<RowId, bool>>,
    most_verdicts: usize,
    has_forgotten: Cell<bool>,
    pub conceals: bool,
    pub fetches: Cell<u64>,
}

/// A search converts rows from few partitions, and reads keys by their rows from fewer.
struct LegReader {
    rows: RowReader,
    conversion: Option<Conversion>,
    key: Option<ColumnReader>,
}

impl IndexedRows {
    pub fn open(relation: &SourceRelation, route: Rc<Route>, scope: &Scope) -> Rc<Self> {
        // SAFETY: the tables, the indexes, the snapshot and the context last until the scope closes.
        let readers = route.legs().iter().map(|leg| unsafe {
            compat::count_index_scan(leg.index.relation());
            let rows = RowReader::new(leg.index, leg.table, scope.snapshot, scope.context);
            RefCell::new(LegReader { rows, conversion: None, key: None })
        });
        // By lowering the limit until a call fails, a user could count hidden rows.
        let floor =
            if route.conceals { settings::DEFAULT_MAX_MEMORY_KB as usize * 1024 } else { 0 };
        let affordable = settings::max_memory_bytes().max(floor) / 8 / BYTES_PER_VERDICT;
        let may_be_reviewed = scope.is_streaming && route.circumstances.is_some();
        let (last_tree, verdicts, has_forgotten, fetches) = Default::default();
        let rows = Rc::new(Self {
            relation: relation.clone(),
            is_planned: route.circumstances.is_some(),
            account: route.account.clone(),
            readers: readers.collect(),
            conceals: route.conceals,
            route: RefCell::new(route),
            context: scope.context,
            last_tree,
            verdicts,
            most_verdicts: affordable.min(if may_be_reviewed {
                usize::MAX
            } else {
                VERDICTS_WORTH_KEEPING
            }),
            has_forgotten,
            fetches,
        });
        let to_close = rows.clone();
        scope.on_close(move || {
            for reader in &to_close.readers {
                let reader = &mut reader.borrow_mut().rows;
                // SAFETY: the index is still open.
                unsafe { compat::count_index_rows(reader.index.relation(), reader.counts) };
                reader.close();
            }
        });
        rows
    }

    #[inline]
    pub fn route(&self) -> Ref<'_, Rc<Route>> {
        self.route.borrow()
    }

    #[inline]
    fn with_reader<T>(&self, row: RowId, action: impl FnOnce(&mut RowReader) -> T) -> T {
        compat::check_for_interrupts();
        let last = self.last_tree.replace(row.tree());
        if last != row.tree() {
            // Or a search of thousands of partitions would pin a page of each.
            self.readers[last].borrow_mut().rows.release();
        }
        let reader = &mut self.readers[row.tree()].borrow_mut().rows;
        let (before, result) = (reader.counts[0], action(reader));
        self.fetches.set(self.fetches.get() + reader.counts[0] - before);
        result
    }

    /// Whether the snapshot sees the entry's row, and the relation has it.
    #[inline]
    pub fn is_visible(&self, entry: &Entry) -> bool {
        self.judge(entry.row(), Some(entry))
    }

    /// Only with its entry can a dead row be marked, so only then is one remembered.
    #[inline]
    fn judge(&self, row: RowId, entry: Option<&Entry>) -> bool {
        let known = self.verdicts.borrow().get(&row).copied();
        let verdict = known.unwrap_or_else(|| {
            let (is_seen, verdict) = self.with_reader(row, |reader| {
                let is_seen = match entry {
                    Some(entry) => reader.is_visible(entry),
                    None => reader.fetch(row),
                };
                let route = self.route();
                let plan = route.legs()[row.tree()].plan.as_ref().filter(|_| is_seen);
                // SAFETY: the reader's slot is of the leg's table, and holds the row.
                (is_seen, plan.map(|plan| unsafe { plan.passes(reader.slot()) }))
            });
            if verdict.is_some() || !is_seen && entry.is_some() {
                self.remember(row, verdict == Some(true));
            }
            verdict.unwrap_or(is_seen)
        });
        self.account.charge(u64::from(!verdict));
        verdict
    }

    fn remember(&self, row: RowId, verdict: bool) {
        let mut verdicts = self.verdicts.borrow_mut();
        if verdicts.len() >= self.most_verdicts {
            verdicts.clear();
            self.has_forgotten.set(true);
        }
        verdicts.insert(row, verdict);
    }

    /// Goes on by another route to the same entries. Returns all the verdicts so far, if it still has them.
    pub fn reroute(&self, route: Route) -> Option<FxHashMap<RowId, bool>> {
        self.route.replace(Rc::new(route));
        self.readers.iter().for_each(|reader| reader.borrow_mut().conversion = None);
        let verdicts = self.verdicts.take();
        (!self.has_forgotten.take()).then_some(verdicts)
    }

    /// [`IndexedRows::is_visible`] for a row whose entry is no longer at hand.
    #[inline]
    pub fn has_row(&self, row: RowId) -> bool {
        self.judge(row, None)
    }

    pub fn key(&self, entry: &Entry) -> Option<Datum> {
        self.with_reader(entry.row(), |reader| reader.key(entry))
    }

    pub fn key_of_row(&self, row: RowId) -> Option<Datum> {
        self.with_reader(row, |reader| reader.fetch(row)).then_some(())?;
        let LegReader { rows, key, .. } = &mut *self.readers[row.tree()].borrow_mut();
        // SAFETY: the row is in its table's slot, and the context lasts until the scope closes.
        unsafe {
            let new = || self.context.within(|| ColumnReader::of_key(rows.index.relation()));
            key.get_or_insert_with(new).read(rows.slot())
        }
    }

    #[inline]
    pub fn entry_home(&self, row: RowId) -> Home {
        let table = self.route().legs()[row.tree()].oid;
        Home { table, place: RowId::new(row.block(), row.offset()) }
    }

    pub fn home(&self, row: RowId) -> Option<Home> {
        // SAFETY: the slot holds the version that the snapshot sees.
        let place = |reader: &RowReader| index::row_id(unsafe { &(*reader.slot()).tts_tid });
        let place = self.with_reader(row, |reader| reader.fetch(row).then(|| place(reader)))?;
        Some(Home { place, ..self.entry_home(row) })
    }

    #[inline]
    pub fn fetch_all(&self, rows: &[RowId], mut visit: impl FnMut(RowId, bool)) {
        for on_one_page in rows.chunk_by(|a, b| (a.block(), a.tree()) == (b.block(), b.tree())) {
            self.with_reader(on_one_page[0], |reader| reader.prefetch_page(on_one_page));
            for row in on_one_page.iter().copied() {
                let is_seen = || self.with_reader(row, |reader| reader.fetch(row));
                visit(row, if self.is_planned { self.has_row(row) } else { is_seen() });
            }
        }
    }

    /// Shows `action` a visible row, in the relation's type.
    #[inline]
    pub fn with_row<T>(&self, row: RowId, action: impl FnOnce(&mut HeapTupleData) -> T) -> T {
        assert!(self.with_reader(row, |reader| reader.fetch(row)), "a row stays visible");
        let LegReader { rows, conversion, .. } = &mut *self.readers[row.tree()].borrow_mut();
        let route = self.route();
        let plan = route.legs()[row.tree()].plan.as_ref();
        // SAFETY: the row is in its partition's slot, and has passed the plan, whose columns are the
        // relation's. The context lasts until the scope closes.
        unsafe {
            let conversion = conversion.get_or_insert_with(|| match plan {
                Some(_) => Conversion::new(route.columns, &self.relation),
                None => self.context.within(|| Conversion::of_table(rows.table, &self.relation)),
            });
            conversion.with_row(plan.map_or(rows.slot(), |plan| plan.result(rows.slot())), action)
        }
    }
}
