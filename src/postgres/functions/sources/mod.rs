//! A relation opened for searching: through its indexes if they can serve, else in memory.

mod circumstances;
mod conversion;
mod indexed;
mod loaded;
mod partitions;
mod policy_watch;
mod relation;
mod select;
mod tuples;

use std::rc::Rc;

use pgrx::pg_sys::{self, Datum};

pub use self::circumstances::register;
use self::indexed::IndexedRows;
pub use self::loaded::{LoadedRows, check_dimensions};
pub use self::policy_watch::watch_policies;
pub use self::relation::{KeyColumn, Needs, SourceRelation};
pub use self::select::Select;
use crate::geometry::{Distance, Origin};
use crate::postgres::error::OrRaise;
use crate::postgres::fmgr::name_of;
use crate::postgres::functions::set::{Report, Scope};
use crate::postgres::index::{self, Index};
use crate::postgres::keys::KeyType;
use crate::postgres::keys::value::Value;
use crate::search::{Filter, Range, Ring, Table};
use crate::tree::{CacheSize, Entry, Forest, Layout, Pages, RowId};

pub struct Source {
    pub relation: SourceRelation,
    pub forest: Forest,
    /// `None` for arrays if neither an index nor a row says.
    pub dimensions: Option<usize>,
    rows: SourceRows,
    is_visible: Box<dyn Fn(&Entry) -> bool>,
}

#[derive(Clone)]
enum SourceRows {
    Indexed(Rc<IndexedRows>),
    Loaded(Rc<LoadedRows>),
}

/// The tables that hold a relation's rows, each with the index to search it by.
type Indexes = Vec<(pg_sys::Relation, Index)>;

impl SourceRelation {
    /// `None` if the rows have to be read through SQL.
    fn indexes(&self, scope: &Scope) -> Option<Indexes> {
        if self.has_policies() {
            return None;
        }
        // This comes first, because finding that a child is empty is already a read.
        self.partitions.lock_predicates(scope.snapshot);
        self.partitions.indexes_on(name_of(&self.attributes()[self.key.position].attname))
    }
}

impl Source {
    pub fn open(relation: &SourceRelation, scope: &Scope, cache: CacheSize) -> Rc<Self> {
        Self::through_indexes(relation, scope, cache)
            .unwrap_or_else(|| Self::in_memory(relation, scope, cache))
    }

    /// Opens two sides. If they are one relation, a row has the same [`RowId`] in both, and if the
    /// key is the same too, they are one source.
    pub fn open_pair([a, b]: [&SourceRelation; 2], scope: &Scope) -> [Rc<Self>; 2] {
        let cache = CacheSize::JOIN;
        if a.oid() != b.oid() {
            return [a, b].map(|relation| Self::open(relation, scope, cache));
        } else if a.key == b.key {
            let only = Self::open(a, scope, cache);
            return [only.clone(), only];
        }
        let tables = |indexes: &Indexes| Vec::from_iter(indexes.iter().map(|(table, _)| *table));
        match a.indexes(scope).zip(b.indexes(scope)) {
            Some((of_a, of_b)) if tables(&of_a) == tables(&of_b) => [(a, of_a), (b, of_b)]
                .map(|(relation, indexes)| Self::of_indexes(relation, indexes, scope, cache)),
            _ => {
                let loaded = load_whole(a, scope);
                [a, b].map(|relation| Self::of_loaded(relation, loaded.clone(), 0, cache))
            }
        }
    }

    pub fn through_indexes(
        relation: &SourceRelation,
        scope: &Scope,
        cache: CacheSize,
    ) -> Option<Rc<Self>> {
        Some(Self::of_indexes(relation, relation.indexes(scope)?, scope, cache))
    }

    fn of_indexes(
        relation: &SourceRelation,
        indexes: Indexes,
        scope: &Scope,
        cache: CacheSize,
    ) -> Rc<Self> {
        let trees = indexes.iter().map(|(_, index)| index.member()).collect();
        let rows = SourceRows::Indexed(IndexedRows::open(relation, indexes, scope));
        Self::new(relation, trees, rows, cache)
    }

    fn in_memory(relation: &SourceRelation, scope: &Scope, cache: CacheSize) -> Rc<Self> {
        let (loaded, held) = (load_whole(relation, scope), scope.loaded_bytes.get());
        let source = Self::of_loaded(relation, loaded.clone(), held, cache);
        scope.loaded_bytes.set(held + loaded.bytes());
        source
    }

    pub fn of_loaded(
        relation: &SourceRelation,
        loaded: Rc<LoadedRows>,
        held_elsewhere: usize,
        cache: CacheSize,
    ) -> Rc<Self> {
        let tree = loaded.tree(relation, held_elsewhere);
        let trees = Vec::from_iter(tree.map(|(pages, layout)| (pages as _, layout)));
        Self::new(relation, trees, SourceRows::Loaded(loaded), cache)
    }

    fn new(
        relation: &SourceRelation,
        trees: Vec<(Rc<dyn Pages>, Layout)>,
        rows: SourceRows,
        cache: CacheSize,
    ) -> Rc<Self> {
        let dimensions = match relation.key.key_type {
            KeyType::Array => trees.first().map(|(_, layout)| layout.leaf.dimensions),
            _ => Some(2),
        };
        let is_visible: Box<dyn Fn(&Entry) -> bool> = match rows.clone() {
            SourceRows::Indexed(indexed) => Box::new(move |entry| indexed.is_visible(entry)),
            SourceRows::Loaded(_) => Box::new(|_| true),
        };
        let (relation, forest) = (relation.clone(), index::forest(trees, cache));
        Rc::new(Self { relation, forest, dimensions, rows, is_visible })
    }

    #[inline]
    pub fn table(&self) -> Table<'_> {
        Table { forest: &self.forest, is_visible: &*self.is_visible }
    }

    #[inline]
    pub fn is_visible(&self, entry: &Entry) -> bool {
        (self.is_visible)(entry)
    }

    pub fn loaded(&self) -> Option<&Rc<LoadedRows>> {
        match &self.rows {
            SourceRows::Indexed(_) => None,
            SourceRows::Loaded(loaded) => Some(loaded),
        }
    }

    /// Adds what reading two sources has cost, or one if they are the same.
    #[inline]
    pub fn report(mut report: Report, [a, b]: [&Self; 2]) -> Report {
        for source in [a, b].into_iter().skip(std::ptr::eq(a, b).into()) {
            report.indexed &= source.loaded().is_none();
            report.pages_read += source.forest.pages_read();
            report.rows_fetched += match &source.rows {
                SourceRows::Indexed(indexed) => indexed.fetches.get(),
                SourceRows::Loaded(loaded) => loaded.len() as u64,
            };
        }
        report
    }

    /// The visible rows that pass a filter.
    pub fn visible_rows(&self, filter: Filter) -> impl Iterator<Item = Entry> {
        let mut range = Range::default();
        range.start(&self.forest, &filter);
        std::iter::from_fn(move || range.next(&self.forest, &filter).or_raise())
            .filter(|entry| self.is_visible(entry))
    }

    /// The visible rows for which the operator raises an error. A ring that holds nothing passes them.
    pub fn suspects(&self, origin: Origin) -> impl Iterator<Item = Entry> {
        let mut filter = Filter::finite();
        filter.rings.push(Ring { origin, min: Distance::INFINITY, max: Distance::ZERO });
        self.visible_rows(filter)
    }

    /// The key of a visible row. It is in the current memory context, or valid until the next fetch.
    pub fn key(&self, entry: &Entry) -> Value {
        let key = &self.relation.key;
        let datum = match &self.rows {
            SourceRows::Indexed(indexed) => indexed.key(entry),
            SourceRows::Loaded(loaded) => loaded.key(&self.relation, entry.row()),
        };
        Value { datum: datum.expect("a visible row has its key"), type_oid: key.type_oid }
    }

    /// A visible row as a composite value, in the current memory context.
    #[inline]
    pub fn row(&self, row: RowId) -> Datum {
        match &self.rows {
            SourceRows::Indexed(indexed) => indexed.with_row(row, |tuple| self.composite(tuple)),
            SourceRows::Loaded(loaded) => self.composite(&mut loaded.tuple(row)),
        }
    }

    /// Only PostgreSQL may write a composite value's header, which changes between minor versions.
    #[inline]
    fn composite(&self, tuple: &mut pg_sys::HeapTupleData) -> Datum {
        // SAFETY: every row that a source gives is of the relation's type.
        unsafe { pg_sys::heap_copy_tuple_as_datum(tuple, self.relation.descriptor()) }
    }

    /// Shows `visit` each of some rows, which are in order, and whether it is visible. Getting a row
    /// meanwhile costs no further fetch.
    #[inline]
    pub fn fetch_all(&self, rows: &[RowId], mut visit: impl FnMut(RowId, bool)) {
        match &self.rows {
            SourceRows::Indexed(indexed) => indexed.fetch_all(rows, visit),
            SourceRows::Loaded(_) => rows.iter().for_each(|row| visit(*row, true)),
        }
    }
}

fn load_whole(relation: &SourceRelation, scope: &Scope) -> Rc<LoadedRows> {
    let (circumstances, loaded) = LoadedRows::whole(relation, scope);
    watch_policies(scope, relation, circumstances, Some(loaded.clone()));
    loaded
}
