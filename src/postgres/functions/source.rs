//! A relation opened for searching: through its indexes if they can serve, else in memory.

use std::rc::Rc;

use pgrx::pg_sys::{self, Datum};

use super::heaps::Heaps;
use super::loaded::Loaded;
use super::relation::{Relation, name_of};
use super::stream::Scope;
use super::value::Value;
use crate::geometry::Extent;
use crate::postgres::index::{self, Index};
use crate::postgres::keys::KeyType;
use crate::postgres::memory;
use crate::search::Table;
use crate::tree::{CacheSize, Entry, Forest, Layout, Pages, RowId};

pub struct Source {
    pub relation: Relation,
    pub forest: Forest,
    /// `None` for arrays if neither an index nor a row says.
    pub dimensions: Option<usize>,
    rows: Rows,
    is_visible: Box<dyn Fn(RowId) -> bool>,
}

#[derive(Clone)]
enum Rows {
    Heaps(Rc<Heaps>),
    Loaded(Rc<Loaded>),
}

/// The tables that hold a relation's rows, each with the index to search it by.
type Indexes = Vec<(pg_sys::Relation, Index)>;

impl Relation {
    /// `None` if the rows have to be read through SQL.
    fn indexes(&self, scope: &Scope) -> Option<Indexes> {
        if self.has_policies() {
            return None;
        }
        // This comes first, because finding that a child is empty is already a read.
        self.family.lock_predicates(scope.snapshot);
        self.family.indexes_on(name_of(&self.attributes()[self.key.position].attname))
    }
}

impl Source {
    pub fn open(relation: &Relation, scope: &Scope, cache: CacheSize) -> Rc<Self> {
        Self::through_indexes(relation, scope, cache)
            .unwrap_or_else(|| Self::in_memory(relation, scope, cache))
    }

    /// Opens two sides. If they are one relation, a row has the same [`RowId`] in both, and if the
    /// key is the same too, they are one source.
    pub fn open_pair([a, b]: [&Relation; 2], scope: &Scope) -> [Rc<Self>; 2] {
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
                let loaded = Loaded::whole(a, scope);
                [a, b].map(|relation| Self::of_loaded(relation, loaded.clone(), 0, cache))
            }
        }
    }

    pub fn through_indexes(
        relation: &Relation,
        scope: &Scope,
        cache: CacheSize,
    ) -> Option<Rc<Self>> {
        Some(Self::of_indexes(relation, relation.indexes(scope)?, scope, cache))
    }

    fn of_indexes(
        relation: &Relation,
        indexes: Indexes,
        scope: &Scope,
        cache: CacheSize,
    ) -> Rc<Self> {
        let trees = indexes.iter().map(|(_, index)| index.member()).collect();
        Self::new(relation, trees, Rows::Heaps(Heaps::open(relation, indexes, scope)), cache)
    }

    fn in_memory(relation: &Relation, scope: &Scope, cache: CacheSize) -> Rc<Self> {
        let (loaded, held) = (Loaded::whole(relation, scope), scope.loaded_bytes.get());
        let source = Self::of_loaded(relation, loaded.clone(), held, cache);
        scope.loaded_bytes.set(held + loaded.bytes());
        source
    }

    pub fn of_loaded(
        relation: &Relation,
        loaded: Rc<Loaded>,
        held_elsewhere: usize,
        cache: CacheSize,
    ) -> Rc<Self> {
        let tree = loaded.tree(relation, held_elsewhere);
        let trees = Vec::from_iter(tree.map(|(pages, layout)| (pages as _, layout)));
        Self::new(relation, trees, Rows::Loaded(loaded), cache)
    }

    fn new(
        relation: &Relation,
        trees: Vec<(Rc<dyn Pages>, Layout)>,
        rows: Rows,
        cache: CacheSize,
    ) -> Rc<Self> {
        let dimensions = match relation.key.key_type {
            KeyType::Array => trees.first().map(|(_, layout)| layout.leaf.dimensions),
            _ => Some(2),
        };
        let is_visible: Box<dyn Fn(RowId) -> bool> = match rows.clone() {
            Rows::Heaps(heaps) => Box::new(move |row| heaps.is_visible(row)),
            Rows::Loaded(_) => Box::new(|_| true),
        };
        let (relation, forest) = (relation.clone(), index::forest(trees, cache));
        Rc::new(Self { relation, forest, dimensions, rows, is_visible })
    }

    #[inline]
    pub fn table(&self) -> Table<'_> {
        Table { forest: &self.forest, is_visible: &*self.is_visible }
    }

    #[inline]
    pub fn is_visible(&self, row: RowId) -> bool {
        (self.is_visible)(row)
    }

    #[inline]
    pub fn is_indexed(&self) -> bool {
        matches!(self.rows, Rows::Heaps(_))
    }

    pub fn loaded(&self) -> Option<&Rc<Loaded>> {
        match &self.rows {
            Rows::Heaps(_) => None,
            Rows::Loaded(loaded) => Some(loaded),
        }
    }

    #[inline]
    pub fn rows_fetched(&self) -> u64 {
        match &self.rows {
            Rows::Heaps(heaps) => heaps.fetches(),
            Rows::Loaded(loaded) => loaded.len() as u64,
        }
    }

    /// The key of a visible row. It is in the current memory context, or valid until the next fetch.
    pub fn key(&self, entry: &Entry) -> Value {
        let key = &self.relation.key;
        let datum = match &self.rows {
            _ if key.key_type == KeyType::Point => {
                Some(memory::allocate([entry.lo(0), entry.lo(1)]).into())
            }
            Rows::Heaps(heaps) => heaps.column(entry.row(), key.position),
            Rows::Loaded(loaded) => loaded.key(&self.relation, entry.row()),
        };
        Value { datum: datum.expect("a visible row has its key"), type_oid: key.type_oid }
    }

    /// A visible row as a composite value, in the current memory context.
    #[inline]
    pub fn row(&self, row: RowId) -> Datum {
        match &self.rows {
            Rows::Heaps(heaps) => heaps
                .with_row(row, |tuple| self.composite(tuple))
                .expect("a row stays visible to a snapshot"),
            Rows::Loaded(loaded) => self.composite(&mut loaded.tuple(row)),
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
        for on_one_page in rows.chunk_by(|a, b| (a.block(), a.tree()) == (b.block(), b.tree())) {
            if let Rows::Heaps(heaps) = &self.rows {
                heaps.prefetch(on_one_page);
            }
            on_one_page.iter().for_each(|row| visit(*row, self.is_visible(*row)));
        }
    }
}
