//! A relation opened for searching: through its indexes if they can serve, else in memory.
//!
//! A [`relation`] finds its [`route`]. For a view or under a policy, the [`lineage`] leads to a table, whose
//! [`partitions`] are asked for the indexes that are [`wanted`]. Each makes a [`leg`], with the
//! [`row_plan`] that tests its rows and the [`pruning`] that spares most of those tests. The rows are then
//! [`indexed`], or else [`loaded`] by a [`select`]. Either may end in a [`repacking`].

mod account;
mod circumstances;
mod conversion;
mod forecast;
mod home;
mod indexed;
mod leg;
mod lineage;
mod loaded;
mod partitions;
mod policy_watch;
mod pruning;
mod relation;
mod repacking;
mod route;
mod row_plan;
mod select;
mod tuples;
mod wanted;
mod weighing;

use std::rc::Rc;

use pgrx::pg_sys::{self, Datum};

use self::account::Account;
pub use self::circumstances::register;
pub use self::forecast::WholeRead;
pub use self::home::SameRowTest;
use self::indexed::IndexedRows;
use self::leg::Leg;
pub use self::loaded::{LoadedRows, check_dimensions};
use self::policy_watch::watch_conditions;
pub use self::policy_watch::watch_policies;
pub use self::relation::{KeyColumn, Needs, SourceRelation};
pub use self::repacking::Copies;
pub use self::select::Select;
use crate::geometry::{Distance, Origin};
use crate::postgres::error::OrRaise;
use crate::postgres::functions::set::{Obstacle, Report, Scope};
use crate::postgres::index;
use crate::postgres::keys::KeyType;
use crate::postgres::keys::value::Value;
use crate::search::{Filter, Range, Repacked, Ring, Table};
use crate::tree::{CacheSize, Entry, Forest, Layout, Pages, RowId};

/// A row is *visible* if `SELECT` from the relation would show it.
pub struct Source {
    pub relation: SourceRelation,
    pub forest: Forest,
    /// `None` for arrays if neither an index nor a row says.
    pub dimensions: Option<usize>,
    rows: SourceRows,
    is_visible: Box<dyn Fn(&Entry) -> bool>,
    cache: CacheSize,
    account: Rc<Account>,
    /// Whether its trees may overlap, or hold rows that fail a condition.
    is_cluttered: bool,
    /// If the forest is a repacking: that, and the source that it was made from.
    repacking: Option<(Rc<Repacked>, Rc<Source>)>,
}

#[derive(Clone)]
enum SourceRows {
    Indexed(Rc<IndexedRows>),
    Loaded(Rc<LoadedRows>, Obstacle),
}

impl Source {
    pub fn open(relation: &SourceRelation, scope: &Scope, cache: CacheSize) -> Rc<Self> {
        Self::through_indexes(relation, scope, cache).unwrap_or_else(|obstacle| {
            let (loaded, held) = (load_whole(relation, scope), scope.loaded_bytes.get());
            let source = Self::of_loaded(relation, (loaded.clone(), obstacle), held, cache);
            scope.loaded_bytes.set(held + loaded.bytes());
            source
        })
    }

    /// Opens two sides. If they are one relation it is read in one way, and if the key is the same too,
    /// they are one source.
    pub fn open_pair([a, b]: [&SourceRelation; 2], scope: &Scope) -> [Rc<Self>; 2] {
        let cache = CacheSize::JOIN;
        if a.oid() == b.oid() {
            if a.key == b.key {
                let only = Self::open(a, scope, cache);
                return [only.clone(), only];
            } else if let Some(obstacle) =
                [a, b].iter().find_map(|it| it.route(scope).legs.as_ref().err())
            {
                let loaded = (load_whole(a, scope), *obstacle);
                return [a, b].map(|relation| Self::of_loaded(relation, loaded.clone(), 0, cache));
            }
        }
        [a, b].map(|relation| Self::open(relation, scope, cache))
    }

    /// For a call that goes through all of its rows once.
    pub fn in_tree_order(relation: &SourceRelation, scope: &Scope) -> Result<Rc<Self>, Obstacle> {
        match relation.route(scope).is_sparse {
            true => Err(Obstacle::FewRows),
            false => Self::through_indexes(relation, scope, CacheSize::NONE),
        }
    }

    fn through_indexes(
        relation: &SourceRelation,
        scope: &Scope,
        cache: CacheSize,
    ) -> Result<Rc<Self>, Obstacle> {
        let route = relation.route(scope);
        let legs = route.legs.as_ref().map_err(|obstacle| *obstacle)?;
        let has_clutter =
            |leg: &Leg| leg.has_conditions() || leg.index.columns.labels().next().is_some();
        let (rows, trees) =
            (IndexedRows::open(relation, route.clone(), scope), legs.iter().map(Leg::tree));
        let account = route.account.clone();
        let mut source =
            Self::new(relation, trees.collect(), SourceRows::Indexed(rows.clone()), account, cache);
        source.is_cluttered = legs.len() > 1 || legs.iter().any(has_clutter);
        let source = Rc::new(source);
        if scope.is_streaming && route.circumstances.is_some() {
            watch_conditions(scope, source.clone(), rows);
        }
        Ok(source)
    }

    /// The obstacle is why they had to be loaded.
    pub fn of_loaded(
        relation: &SourceRelation,
        (loaded, obstacle): (Rc<LoadedRows>, Obstacle),
        held_elsewhere: usize,
        cache: CacheSize,
    ) -> Rc<Self> {
        let (tree, account) = loaded.tree(relation, held_elsewhere);
        let trees = Vec::from_iter(tree.map(|(pages, layout)| (pages as _, layout)));
        Rc::new(Self::new(relation, trees, SourceRows::Loaded(loaded, obstacle), account, cache))
    }

    fn new(
        relation: &SourceRelation,
        trees: Vec<(Rc<dyn Pages>, Layout)>,
        rows: SourceRows,
        account: Rc<Account>,
        cache: CacheSize,
    ) -> Self {
        let dimensions = match relation.key.key_type {
            KeyType::Array => trees.first().map(|(_, layout)| layout.leaf.dimensions),
            _ => Some(2),
        };
        let is_visible: Box<dyn Fn(&Entry) -> bool> = match rows.clone() {
            SourceRows::Indexed(indexed) => Box::new(move |entry| indexed.is_visible(entry)),
            SourceRows::Loaded(..) => Box::new(|_| true),
        };
        let (relation, forest) = (relation.clone(), index::forest(trees, cache));
        let (is_cluttered, repacking) = (false, None);
        Self {
            relation,
            forest,
            dimensions,
            rows,
            is_visible,
            cache,
            account,
            is_cluttered,
            repacking,
        }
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
            SourceRows::Loaded(loaded, _) => Some(loaded),
        }
    }

    #[inline]
    pub fn repacked(&self) -> Option<&Repacked> {
        self.repacking.as_ref().map(|(repacked, _)| &**repacked)
    }

    /// The rows that an entry of the forest stands for. The other methods know rows by these.
    #[inline]
    pub fn rows_behind<'a>(&'a self, entry: &'a RowId) -> &'a [RowId] {
        Repacked::rows_behind(self.repacked(), entry)
    }

    #[inline]
    fn distinct([a, b]: [&Self; 2]) -> impl Iterator<Item = &Self> {
        [a, b].into_iter().skip(std::ptr::eq(a, b).into())
    }

    /// Adds what reading two sources has cost, or one if they are the same.
    #[inline]
    pub fn report(mut report: Report, sources: [&Self; 2]) -> Report {
        for repacked in Self::distinct(sources).filter(|source| source.repacking.is_some()) {
            report.pages_read += repacked.forest.pages_read();
        }
        let originals =
            sources.map(|it| it.repacking.as_ref().map_or(it, |(_, original)| original));
        for source in Self::distinct(originals) {
            report.pages_read += source.forest.pages_read();
            match &source.rows {
                SourceRows::Indexed(indexed) => {
                    report.rows_fetched += indexed.fetches.get();
                    report.is_concealed |= indexed.conceals;
                }
                SourceRows::Loaded(loaded, obstacle) => {
                    report.rows_fetched += loaded.len() as u64;
                    report.add_unindexed(source.relation.oid(), *obstacle);
                }
            }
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
        // It is asked for to be measured.
        self.account.charge(1);
        match &self.rows {
            SourceRows::Indexed(indexed) if self.repacking.is_none() => {
                self.as_key(indexed.key(entry))
            }
            _ => self.key_of_row(self.rows_behind(&entry.row())[0]),
        }
    }

    fn key_of_row(&self, row: RowId) -> Value {
        self.as_key(match &self.rows {
            SourceRows::Indexed(indexed) => indexed.key_of_row(row),
            SourceRows::Loaded(loaded, _) => loaded.key(&self.relation, row),
        })
    }

    fn as_key(&self, datum: Option<Datum>) -> Value {
        Value {
            datum: datum.expect("a visible row has its key"),
            type_oid: self.relation.key.type_oid,
        }
    }

    /// A visible row as a composite value, in the current memory context.
    #[inline]
    pub fn row(&self, row: RowId) -> Datum {
        match &self.rows {
            SourceRows::Indexed(indexed) => indexed.with_row(row, |tuple| self.composite(tuple)),
            SourceRows::Loaded(loaded, _) => self.composite(&mut loaded.tuple(row)),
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
            SourceRows::Loaded(..) => rows.iter().for_each(|row| visit(*row, true)),
        }
    }
}

fn load_whole(relation: &SourceRelation, scope: &Scope) -> Rc<LoadedRows> {
    let (circumstances, loaded) = LoadedRows::whole(relation, scope);
    watch_policies(scope, relation, circumstances, Some(loaded.clone()));
    loaded
}
