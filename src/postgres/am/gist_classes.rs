//! A hint for a definition that names one of GiST's operator classes.
//!
//! PostgreSQL refuses the name before any callback is shown the definition, and the library may not
//! have been loaded in time for a hook. But it first asks for the handler, which so looks at the
//! statement that the client sent.

use std::ffi::{CStr, c_char};

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::{self, Constraint, IndexElem, List, Node, NodeTag};

use crate::postgres::error::raise;
use crate::postgres::fmgr::lossy;
use crate::postgres::list::items;

const METHOD: &str = "rtree";

pub fn refuse_in_running_statement() {
    // SAFETY: the active portal is null or holds planned statements, whose nodes are what their tags say.
    unsafe {
        let Some(portal) = pg_sys::ActivePortal.as_ref() else { return };
        for planned in items::<pg_sys::PlannedStmt>(portal.stmts) {
            let statement = as_written(&*planned, portal.sourceText);
            definitions_in(statement).iter().for_each(|columns| check(columns));
        }
    }
}

/// `CREATE TABLE` has by now taken its constraints out of its own tree, so that is parsed again.
unsafe fn as_written(planned: &pg_sys::PlannedStmt, source: *const c_char) -> *mut Node {
    // SAFETY: the statement lies in the source where it says. A length of 0 means all the rest.
    unsafe {
        let tag = planned.utilityStmt.as_ref().map(|statement| statement.type_);
        if tag != Some(NodeTag::T_CreateStmt) || planned.stmt_location < 0 {
            return planned.utilityStmt;
        }
        let start = source.add(planned.stmt_location as usize);
        let text = match planned.stmt_len {
            0 => start,
            length => pg_sys::pnstrdup(start, length as usize),
        };
        // Parsing repeats the parser's warnings, so it is only for a text that may name a class.
        if !lossy(text).to_lowercase().contains("_ops") {
            return planned.utilityStmt;
        }
        let parsed = items::<pg_sys::RawStmt>(pg_sys::pg_parse_query(text)).next();
        parsed.map_or(planned.utilityStmt, |raw| (*raw).stmt)
    }
}

/// The columns of each rtree index or exclusion constraint that a statement, or a part of one, defines.
unsafe fn definitions_in(node: *mut Node) -> Vec<Vec<*mut IndexElem>> {
    // SAFETY: the node is null or what its tag says. An exclusion is a list of a column and an operator.
    unsafe {
        let in_all = |list| items(list).flat_map(|part| definitions_in(part)).collect();
        let (method, columns) = match node.as_ref().map(|node| node.type_) {
            Some(NodeTag::T_IndexStmt) => {
                let index = &*node.cast::<pg_sys::IndexStmt>();
                (index.accessMethod, items(index.indexParams).collect())
            }
            Some(NodeTag::T_Constraint) => {
                let constraint = &*node.cast::<Constraint>();
                let pairs = items::<List>(constraint.exclusions);
                (constraint.access_method, pairs.filter_map(|pair| items(pair).next()).collect())
            }
            Some(NodeTag::T_CreateStmt) => {
                return in_all((*node.cast::<pg_sys::CreateStmt>()).tableElts);
            }
            Some(NodeTag::T_AlterTableStmt) => {
                return in_all((*node.cast::<pg_sys::AlterTableStmt>()).cmds);
            }
            Some(NodeTag::T_AlterTableCmd) => {
                return definitions_in((*node.cast::<pg_sys::AlterTableCmd>()).def);
            }
            _ => return Vec::new(),
        };
        Vec::from_iter((lossy(method) == METHOD).then_some(columns))
    }
}

unsafe fn check(columns: &[*mut IndexElem]) {
    // SAFETY: the columns are those of a definition, and the rest only looks in the catalogs.
    unsafe {
        // In any schema: from version 17 on, `search_path` is not the user's at this moment.
        let has_class = |method: &CStr, name| {
            let method = pg_sys::get_am_oid(method.as_ptr(), true);
            let cache = pg_sys::SysCacheIdentifier::CLAAMNAMENSP as i32;
            items::<pg_sys::String>(name).last().is_some_and(|name| {
                let found = pg_sys::SearchSysCacheList(
                    cache,
                    2,
                    method.into(),
                    (*name).sval.into(),
                    pg_sys::Datum::null(),
                );
                let count = (*found).n_members;
                pg_sys::ReleaseCatCacheList(found);
                count > 0
            })
        };
        let is_anothers = |name: &*mut List| {
            !name.is_null()
                && [c"gist", c"spgist", c"brin"].iter().any(|method| has_class(method, *name))
                && !has_class(c"rtree", *name)
        };
        let Some(class) = columns.iter().map(|column| (**column).opclass).find(is_anothers) else {
            return;
        };
        let written = |column: &*mut IndexElem| match (**column).name {
            name if name.is_null() => "(expression)".into(),
            name => lossy(pg_sys::quote_identifier(name)),
        };
        let (class, columns) =
            (lossy(pg_sys::NameListToString(class)), columns.iter().map(written));
        raise(
            Code::ERRCODE_UNDEFINED_OBJECT,
            format!("operator class \"{class}\" does not exist for access method \"{METHOD}\""),
            format!(
                "Each type has one class, so name none: USING {METHOD} ({}).",
                Vec::from_iter(columns).join(", ")
            ),
        );
    }
}
