//! Rows that no index serves, held in memory with a tree packed over them.

use std::cell::RefCell;
use std::rc::Rc;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Datum, Oid};

use super::account::Account;
use super::circumstances::Circumstances;
use super::home::Home;
use super::relation::{KeyColumn, Needs, SourceRelation};
use super::select::Select;
use super::tuples::Tuples;
use crate::geometry::{KeyClass, MAX_DIMENSIONS};
use crate::postgres::error::{invalid, raise};
use crate::postgres::functions::set::Scope;
use crate::postgres::keys::{KeyType, array};
use crate::postgres::memory::Context;
use crate::postgres::{compat, settings};
use crate::tree::{Key, Layout, MemoryPages, MemoryTree, RowId};

/// A tree over one column. There is none if no row says how many dimensions an array has.
type Packed = Option<(Rc<MemoryPages>, Layout)>;

/// It holds nothing of PostgreSQL's. Rows are numbered in the order in which they were read.
#[derive(Default)]
pub struct LoadedRows {
    tuples: Tuples,
    places: Vec<usize>,
    /// For each row, if the query gave them.
    homes: Vec<Home>,
    trees: RefCell<Vec<(KeyColumn, Packed, Rc<Account>)>>,
}

impl LoadedRows {
    /// All of a relation's rows.
    pub fn whole(relation: &SourceRelation, scope: &Scope) -> Loading {
        scope.cache::<LoadedCache>().get_or_load(relation, || {
            let mut query = Select::start(relation, scope);
            let room = settings::max_memory_bytes().saturating_sub(scope.loaded_bytes.get());
            let loaded = Self::part(&mut query, room);
            if !query.is_finished() {
                too_large(relation);
            }
            (query.circumstances, Rc::new(loaded))
        })
    }

    /// A query's next rows, up to the first that takes them past `bytes`.
    pub fn part(query: &mut Select, bytes: usize) -> Self {
        let mut loaded = Self::default();
        query.run(|tuple, home| {
            loaded.homes.extend(home);
            // SAFETY: the query gives valid rows.
            loaded.places.push(unsafe { loaded.tuples.push(tuple) });
            loaded.row_bytes() <= bytes
        });
        loaded
    }

    pub fn len(&self) -> usize {
        self.places.len()
    }

    fn row_bytes(&self) -> usize {
        self.tuples.bytes() + size_of_val(&self.places[..]) + size_of_val(&self.homes[..])
    }

    pub fn bytes(&self) -> usize {
        let trees = self.trees.borrow();
        let pages = trees.iter().filter_map(|(_, tree, _)| Some(tree.as_ref()?.0.bytes()));
        self.row_bytes() + pages.sum::<usize>()
    }

    #[inline]
    pub fn tuple(&self, row: RowId) -> pg_sys::HeapTupleData {
        self.tuples.tuple(self.places[row.number()])
    }

    #[inline]
    pub fn home(&self, row: RowId) -> Home {
        self.homes[row.number()]
    }

    /// A row's key, in place.
    pub fn key(&self, relation: &SourceRelation, row: RowId) -> Option<Datum> {
        let (mut tuple, mut is_null) = (self.tuple(row), false);
        let number = relation.key.position as i32 + 1;
        // SAFETY: the row is of the relation's type.
        let key = unsafe {
            pg_sys::heap_getattr(&mut tuple, number, relation.descriptor(), &mut is_null)
        };
        (!is_null).then_some(key)
    }

    /// The tree over the finite keys. `held_elsewhere` counts towards the memory limit.
    pub fn tree(&self, relation: &SourceRelation, held_elsewhere: usize) -> (Packed, Rc<Account>) {
        if let Some((_, tree, account)) = self.trees.borrow().iter().find(|it| it.0 == relation.key)
        {
            return (tree.clone(), account.clone());
        }
        let scratch = Context::child();
        let tree = self.pack(relation, held_elsewhere + self.bytes(), scratch);
        // SAFETY: the tree keeps nothing that was allocated there.
        unsafe { scratch.delete() };
        let account = Rc::<Account>::default();
        self.trees.borrow_mut().push((relation.key, tree.clone(), account.clone()));
        (tree, account)
    }

    fn pack(&self, relation: &SourceRelation, held: usize, scratch: Context) -> Packed {
        let key_type = relation.key.key_type;
        // SAFETY: an array key is a `float8[]`.
        let is_empty =
            |key: &Datum| key_type == KeyType::Array && unsafe { array::lengths(*key).is_empty() };
        let mut keys = (0..self.len())
            .map(RowId::numbered)
            .filter_map(|row| {
                compat::check_for_interrupts();
                let key = self.key(relation, row)?;
                (!scratch.afresh(|| is_empty(&key))).then_some((row, key))
            })
            .peekable();
        let dimensions = match key_type {
            // SAFETY: as above.
            KeyType::Array => unsafe { array::coordinates(keys.peek()?.1, None) }.len(),
            _ => 2,
        };
        check_dimensions(dimensions);
        let layout = Layout::new(key_type.spec(dimensions)).expect("keys alone fit in a page");
        let pages = Rc::new(MemoryPages::new(compat::check_for_interrupts));
        let (mut tree, limit) = (MemoryTree::new(&pages, layout), settings::max_memory_bytes());
        for (row, key) in keys {
            // SAFETY: the value is of the key's type.
            let (class, bounds) =
                scratch.afresh(|| unsafe { key_type.position(Some(key), dimensions) });
            if class == KeyClass::Finite
                && tree.add(&Key { class, bounds, row, payload: &[] }, held, limit).is_err()
            {
                too_large(relation);
            }
        }
        tree.finish();
        Some((pages, layout))
    }
}

pub fn check_dimensions(dimensions: usize) {
    if dimensions > MAX_DIMENSIONS {
        invalid(
            format!("array has length {dimensions}, which is too many dimensions"),
            format!("A point has at most {MAX_DIMENSIONS} dimensions."),
        );
    }
}

fn too_large(relation: &SourceRelation) -> ! {
    raise(
        Code::ERRCODE_CONFIGURATION_LIMIT_EXCEEDED,
        format!(
            "searching \"{}\" without an index needs more than nearest.max_memory ({} kB)",
            relation.name().to_string_lossy(),
            settings::max_memory_bytes() / 1024
        ),
        "Search a table with an rtree index, select fewer rows or columns in a view, or raise nearest.max_memory.",
    )
}

/// Spares a `LATERAL` call from reading and packing its relation again for each outer row.
#[derive(Default)]
struct LoadedCache(RefCell<Vec<(Reading, Loading)>>);

type Loading = (Rc<Circumstances>, Rc<LoadedRows>);

#[derive(PartialEq)]
struct Reading {
    relation: Oid,
    only_column: Option<usize>,
    has_homes: bool,
}

impl LoadedCache {
    fn get_or_load(&self, relation: &SourceRelation, load: impl FnOnce() -> Loading) -> Loading {
        let only_column = (relation.needs == Needs::Keys).then_some(relation.key.position);
        let wanted =
            Reading { relation: relation.oid(), only_column, has_homes: relation.has_homes };
        let mut known = self.0.borrow_mut();
        known.retain(|(_, (circumstances, _))| circumstances.give_the_same_rows());
        if let Some((_, rows)) = known.iter().find(|(reading, _)| *reading == wanted) {
            return rows.clone();
        }
        let rows = load();
        known.push((wanted, rows.clone()));
        rows
    }
}
