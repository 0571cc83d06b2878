//! From a row type to its relation: the right to read it, and which column is the key.

use std::ffi::CStr;
use std::rc::Rc;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, AclResult, FormData_pg_attribute, Oid};

use super::partitions::Partitions;
use crate::postgres::compat;
use crate::postgres::error::raise;
use crate::postgres::fmgr::{self, Call, name_of};
use crate::postgres::functions::set::Scope;
use crate::postgres::keys::KeyType;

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
    pub(super) partitions: Rc<Partitions>,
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
            (Partitions::open(raw, scope), name)
        };
        // SAFETY: as above.
        let key = unsafe { key_column(raw, name, &partitions) };
        let relation = Self { raw, key, needs, partitions: Rc::new(partitions) };
        relation.check_privileges();
        relation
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

    /// The columns that are read, with their positions.
    pub fn needed(&self) -> impl Iterator<Item = (usize, &FormData_pg_attribute)> {
        self.attributes().iter().enumerate().filter(|(position, column)| {
            !column.attisdropped && (self.needs == Needs::Rows || *position == self.key.position)
        })
    }

    /// Whether row-level security may hide rows. Raises an error if it would and `row_security` is off.
    pub fn has_policies(&self) -> bool {
        // SAFETY: it only looks in the catalogs.
        let status = unsafe { pg_sys::check_enable_rls(self.oid(), pg_sys::InvalidOid, false) };
        status == pg_sys::CheckEnableRlsResult::RLS_ENABLED as i32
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
) -> KeyColumn {
    // SAFETY: the relation is open.
    let (all, table) =
        unsafe { (compat::attributes((*relation).rd_att), &(*(*relation).rd_rel).relname) };
    let table = name_of(table).to_string_lossy();
    let live = || all.iter().enumerate().filter(|(_, column)| !column.attisdropped);
    let as_key = |(position, column): (usize, &FormData_pg_attribute)| {
        let key_type = KeyType::of(column.atttypid)?;
        // SAFETY: it only looks in the catalogs.
        let type_oid = unsafe { pg_sys::getBaseType(column.atttypid) };
        Some(KeyColumn { position, type_oid, key_type })
    };
    let supported = || Vec::from_iter(live().filter_map(as_key));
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
        return found.and_then(as_key).unwrap_or_else(|| {
            let (code, fault) = match found {
                Some(_) => (Code::ERRCODE_DATATYPE_MISMATCH, "is not a point or a shape"),
                None => (Code::ERRCODE_UNDEFINED_COLUMN, "does not exist"),
            };
            let name = name.to_string_lossy();
            let message = format!("column \"{name}\" of relation \"{table}\" {fault}");
            raise(code, message, choices(&supported()))
        });
    }
    let indexed = live().filter(|(_, column)| partitions.has_index_on(name_of(&column.attname)));
    if let [only] = Vec::from_iter(indexed.filter_map(as_key))[..] {
        return only;
    }
    match &supported()[..] {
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

const SUPPORTED_TYPES: &str =
    "A key is a point, box, circle, polygon, lseg, path, float8[], geometry or geography.";
