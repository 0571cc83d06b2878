//! From a row type to its relation: the right to read it, and which column is the key.

use std::cell::{OnceCell, RefCell};
use std::ffi::CStr;
use std::rc::Rc;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, AclResult, FormData_pg_attribute, Oid};

use super::lineage::{Lineage, query_for};
use super::partitions::Partitions;
use super::route::Route;
use super::wanted::Wanted;
use crate::postgres::compat;
use crate::postgres::error::raise;
use crate::postgres::fmgr::{self, Call, name_of};
use crate::postgres::functions::set::Scope;
use crate::postgres::keys::KeyType;
use crate::postgres::keys::postgis::PostGis;

/// What a function reads of a relation, and so what the caller must be allowed to.
#[derive(Clone, Copy, PartialEq)]
pub enum Needs {
    Rows,
    Keys,
}

#[derive(Clone, Copy, PartialEq)]
pub struct KeyColumn {
    /// Counted from 0.
    pub position: usize,
    /// Beneath any domain.
    pub type_oid: Oid,
    pub key_type: KeyType,
}

impl KeyColumn {
    /// Whether it is of one of PostgreSQL's own geometric types.
    pub fn is_planar(&self) -> bool {
        self.key_type != KeyType::Array && !self.key_type.is_postgis()
    }
}

/// A relation that the caller may read. It is open and locked until the scope closes.
#[derive(Clone)]
pub struct SourceRelation {
    pub raw: pg_sys::Relation,
    pub key: KeyColumn,
    pub needs: Needs,
    /// Whether its rows are to be known again in another relation over the same table.
    pub(super) has_homes: bool,
    pub(super) partitions: Rc<Partitions>,
    route: OnceCell<Rc<Route>>,
}

impl SourceRelation {
    /// The relation whose row type one argument has, with the key that another may name.
    pub fn of_argument(
        call: Call,
        scope: &Scope,
        position: usize,
        key_position: usize,
        needs: Needs,
    ) -> Self {
        let raw = open_row_type(call.argument_type(position), scope);
        // SAFETY: the relation is open, and the key's argument is declared as `name`.
        let (partitions, name) = unsafe {
            let name = call.argument(key_position).map(|name| CStr::from_ptr(name.cast_mut_ptr()));
            (Rc::new(Partitions::open(((*raw).rd_id, true), scope)), name)
        };
        // SAFETY: as above.
        let key = unsafe { key_column(raw, name, &partitions, scope) };
        let relation =
            Self { raw, key, needs, has_homes: false, partitions, route: OnceCell::new() };
        relation.check_privileges();
        relation
    }

    /// Notes whether two different relations have their rows from one table, if the caller may know which
    /// rows are the same. Two views may show columns that were meant to stay apart.
    pub fn relate([a, b]: &mut [Self; 2], scope: &Scope) {
        let routes = [a.route(scope), b.route(scope)];
        let has_policies =
            |route: &&Rc<Route>| route.circumstances.as_ref().is_some_and(|it| it.has_policies);
        // SAFETY: these only look in the catalogs.
        let may_read = |table: Oid| unsafe {
            let select = pg_sys::ACL_SELECT as pg_sys::AclMode;
            pg_sys::pg_class_aclcheck(table, pg_sys::GetUserId(), select)
                == pg_sys::AclResult::ACLCHECK_OK
                && (routes.iter().all(has_policies)
                    || pg_sys::check_enable_rls(table, Oid::INVALID, true)
                        != pg_sys::CheckEnableRlsResult::RLS_ENABLED as i32)
        };
        let table =
            routes[0].table.filter(|_| a.oid() != b.oid() && routes[0].table == routes[1].table);
        let are_related = table.is_some_and(|it| it == a.oid() || it == b.oid() || may_read(it));
        (a.has_homes, b.has_homes) = (are_related, are_related);
    }

    pub(super) fn route(&self, scope: &Scope) -> &Rc<Route> {
        self.route.get_or_init(|| Route::find(self, scope))
    }

    pub fn oid(&self) -> Oid {
        // SAFETY: the relation is open.
        unsafe { (*self.raw).rd_id }
    }

    pub fn descriptor(&self) -> pg_sys::TupleDesc {
        // SAFETY: the relation is open.
        unsafe { (*self.raw).rd_att }
    }

    pub fn name(&self) -> &CStr {
        // SAFETY: the relation is open.
        name_of(unsafe { &(*(*self.raw).rd_rel).relname })
    }

    pub fn attributes(&self) -> &[FormData_pg_attribute] {
        // SAFETY: the relation is open.
        unsafe { compat::attributes(self.descriptor()) }
    }

    /// Whether its key is a PostGIS column that is declared to hold points.
    pub fn has_declared_points(&self) -> bool {
        let column = &self.attributes()[self.key.position];
        PostGis::is_declared_point(column.atttypid, column.atttypmod)
    }

    /// The columns that are read, with their positions.
    pub fn needed(&self) -> impl Iterator<Item = (usize, &FormData_pg_attribute)> {
        self.attributes().iter().enumerate().filter(|(position, column)| {
            !column.attisdropped && (self.needs == Needs::Rows || *position == self.key.position)
        })
    }

    /// As for `SELECT`, only the relation that is named counts, and not its partitions.
    fn check_privileges(&self) {
        let (oid, select) = (self.oid(), pg_sys::ACL_SELECT as pg_sys::AclMode);
        // SAFETY: the relation is open, and these only look in the catalogs or raise an error.
        unsafe {
            let (user, class) = (pg_sys::GetUserId(), &*(*self.raw).rd_rel);
            pg_sys::LookupExplicitNamespace(pg_sys::get_namespace_name(class.relnamespace), false);
            let may_read = |column: &FormData_pg_attribute| {
                pg_sys::pg_attribute_aclcheck(oid, column.attnum, user, select)
                    == AclResult::ACLCHECK_OK
            };
            if pg_sys::pg_class_aclcheck(oid, user, select) != AclResult::ACLCHECK_OK
                && !self.needed().all(|(_, column)| may_read(column))
            {
                let kind = pg_sys::get_relkind_objtype(class.relkind);
                pg_sys::aclcheck_error(AclResult::ACLCHECK_NO_PRIV, kind, self.name().as_ptr());
            }
        }
    }
}

fn open_row_type(type_oid: Oid, scope: &Scope) -> pg_sys::Relation {
    // SAFETY: these only look in the catalogs. The lock is kept until the transaction ends.
    unsafe {
        let oid = pg_sys::get_typ_typrelid(type_oid);
        if oid == pg_sys::InvalidOid
            || pg_sys::get_rel_relkind(oid) as u8 == pg_sys::RELKIND_COMPOSITE_TYPE
        {
            raise(
                Code::ERRCODE_WRONG_OBJECT_TYPE,
                format!(
                    "type {} is not the row type of a table or view",
                    fmgr::type_name(type_oid)
                ),
                "Name a table as NULL::table_name.",
            );
        }
        let relation = pg_sys::table_open(oid, pg_sys::AccessShareLock as i32);
        scope.on_close(move || pg_sys::table_close(relation, pg_sys::NoLock as i32));
        relation
    }
}

/// # Safety
/// `relation` is open.
unsafe fn key_column(
    relation: pg_sys::Relation,
    name: Option<&CStr>,
    partitions: &Partitions,
    scope: &Scope,
) -> KeyColumn {
    // SAFETY: the relation is open.
    let (all, table) =
        unsafe { (compat::attributes((*relation).rd_att), &(*(*relation).rd_rel).relname) };
    let table = name_of(table).to_string_lossy();
    let live = || all.iter().enumerate().filter(|(_, column)| !column.attisdropped);
    let keys = Vec::from_iter(possible_keys(all));
    let choices = |keys: &[KeyColumn]| {
        // SAFETY: it takes a C string and returns one.
        let quoted = keys.iter().map(|key| unsafe {
            fmgr::lossy(pg_sys::quote_identifier(all[key.position].attname.data.as_ptr()))
        });
        match Vec::from_iter(quoted).join(", ") {
            none if none.is_empty() => SUPPORTED_TYPES.into(),
            names => format!("The choices are: {names}."),
        }
    };

    if let Some(name) = name {
        let found = live().find(|(_, column)| name_of(&column.attname) == name);
        let key = found.and_then(|(position, _)| keys.iter().find(|key| key.position == position));
        return key.copied().unwrap_or_else(|| {
            let (code, fault) = match found {
                Some(_) => (Code::ERRCODE_DATATYPE_MISMATCH, "is not a point or a shape"),
                None => (Code::ERRCODE_UNDEFINED_COLUMN, "does not exist"),
            };
            let name = name.to_string_lossy();
            let message = format!("column \"{name}\" of relation \"{table}\" {fault}");
            raise(code, message, choices(&keys))
        });
    }
    if keys.len() > 1
        // SAFETY: the relation is open, and has those columns.
        && let Some(only) = unsafe { only_indexed(relation, &keys, partitions, scope) }
    {
        return only;
    }
    match &keys[..] {
        [only] => *only,
        [] => raise(
            Code::ERRCODE_UNDEFINED_COLUMN,
            format!("relation \"{table}\" has no column to search"),
            SUPPORTED_TYPES,
        ),
        keys => raise(
            Code::ERRCODE_AMBIGUOUS_COLUMN,
            format!("relation \"{table}\" has more than one column to search"),
            format!("Name one in the function's key argument. {}", choices(keys)),
        ),
    }
}

/// The key that a view's calls from one place have settled on.
#[derive(Default)]
struct ViewKeys(RefCell<Vec<(Oid, KeyColumn)>>);

/// The one of `keys` that has an index, if no other has.
unsafe fn only_indexed(
    relation: pg_sys::Relation,
    keys: &[KeyColumn],
    partitions: &Partitions,
    scope: &Scope,
) -> Option<KeyColumn> {
    let only = |is_indexed: &dyn Fn(usize) -> bool| {
        let indexed = Vec::from_iter((0..keys.len()).filter(|place| is_indexed(*place)));
        (indexed.len() == 1).then(|| keys[indexed[0]])
    };
    // SAFETY: the relation is open, and has those columns. The table is the lineage's.
    unsafe {
        if !is_view(relation) {
            return only(&|place| {
                partitions.has_index_on(&Wanted::column(relation, keys[place].position))
            });
        }
        let (oid, cache) = ((*relation).rd_id, scope.cache::<ViewKeys>());
        if let Some((_, key)) =
            cache.0.borrow().iter().find(|(view, key)| *view == oid && keys.contains(key))
        {
            return Some(*key);
        }
        let positions = Vec::from_iter(keys.iter().map(|key| key.position));
        let lineage = Lineage::of(query_for(relation, &positions)).ok()?;
        let table = Partitions::open(lineage.table(), scope);
        let key = only(&|place| table.has_index_on(&Wanted::of(&lineage, table.table(), place)))?;
        cache.0.borrow_mut().push((oid, key));
        Some(key)
    }
}

/// The columns of a supported type.
pub(super) fn possible_keys(all: &[FormData_pg_attribute]) -> impl Iterator<Item = KeyColumn> {
    all.iter().enumerate().filter(|(_, column)| !column.attisdropped).filter_map(
        |(position, column)| {
            let key_type = KeyType::of(column.atttypid)?;
            // SAFETY: it only looks in the catalogs.
            let type_oid = unsafe { pg_sys::getBaseType(column.atttypid) };
            Some(KeyColumn { position, type_oid, key_type })
        },
    )
}

unsafe fn is_view(relation: pg_sys::Relation) -> bool {
    // SAFETY: the relation is open.
    unsafe { (*(*relation).rd_rel).relkind as u8 == pg_sys::RELKIND_VIEW }
}

/// Whether it is no view, and no policy applies. Raises an error if one would and `row_security` is off.
///
/// # Safety
/// `relation` is open.
pub(super) unsafe fn is_bare(relation: pg_sys::Relation) -> bool {
    // SAFETY: as the caller promises. It only looks in the catalogs.
    unsafe {
        !is_view(relation)
            && pg_sys::check_enable_rls((*relation).rd_id, pg_sys::InvalidOid, false)
                != pg_sys::CheckEnableRlsResult::RLS_ENABLED as i32
    }
}

const SUPPORTED_TYPES: &str =
    "A key is a point, box, circle, polygon, lseg, path, float8[], geometry or geography.";
