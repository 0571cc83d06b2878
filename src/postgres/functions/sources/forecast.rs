//! What a call will read of a relation, as far as the planner can tell. It takes no privilege.

use std::ffi::CStr;

use pgrx::is_a;
use pgrx::pg_sys::{self, NodeTag, Oid, RTEKind, RangeTblEntry};

use super::lineage::{Lineage, query_for};
use super::partitions::Partitions;
use super::relation::{is_bare, possible_keys};
use super::wanted::Wanted;
use crate::postgres::compat;
use crate::postgres::fmgr::name_of;
use crate::postgres::functions::dependencies::{table_arguments, visit};
use crate::postgres::functions::set::Scope;

/// The tables under a relation, all of which a call reads.
#[derive(Default)]
pub struct WholeRead {
    /// If not, they are read only once for all the calls from one place.
    pub is_indexed: bool,
    pub pages: f64,
    pub rows: f64,
}

impl WholeRead {
    /// `None` if an index serves and `is_walked` is false. Without a `key`, any column may be it.
    pub fn of(oid: Oid, key: Option<&CStr>, is_walked: bool) -> Option<Self> {
        // SAFETY: the relation stays open while it is used, and stays locked.
        Scope::briefly(|scope| unsafe {
            let relation = pg_sys::relation_open(oid, pg_sys::AccessShareLock as i32);
            scope.on_close(move || pg_sys::relation_close(relation, pg_sys::NoLock as i32));
            let columns = compat::attributes((*relation).rd_att);
            let mut keys = Vec::from_iter(possible_keys(columns).map(|key| key.position));
            keys.retain(|it| key.is_none_or(|name| name == name_of(&columns[*it].attname)));
            let (tables, is_indexed) = tables_under(relation, &keys, scope);
            (is_walked || !is_indexed).then(|| {
                let sizes = tables.iter().flat_map(Partitions::holding_rows).map(|it| it.size());
                let [pages, rows] =
                    sizes.fold([0.0; 2], |all, one| [all[0] + one[0], all[1] + one[1]]);
                Self { is_indexed, pages, rows }
            })
        })?
    }
}

/// With whether they have indexes on one of the relation's columns at these positions.
unsafe fn tables_under(
    relation: pg_sys::Relation,
    keys: &[usize],
    scope: &Scope,
) -> (Vec<Partitions>, bool) {
    let serves =
        |table: &Partitions, key: Wanted| table.holding_rows().all(|it| it.serving(&key).is_ok());
    // SAFETY: the relation is open, and rewriting locks the others. A node is read as what its tag says it is.
    unsafe {
        if is_bare(relation) {
            let table = Partitions::open(((*relation).rd_id, true), scope);
            let is_indexed = keys.iter().any(|key| serves(&table, Wanted::column(relation, *key)));
            return (vec![table], is_indexed);
        }
        let query = query_for(relation, keys);
        if let Ok(lineage) = Lineage::of(query) {
            let table = Partitions::open(lineage.table(), scope);
            let wanted = |place| Wanted::of(&lineage, table.table(), place);
            let is_indexed =
                !lineage.is_volatile() && (0..keys.len()).any(|it| serves(&table, wanted(it)));
            return (vec![table], is_indexed);
        }
        let called = table_arguments(query).into_iter().filter_map(|table| table.relation());
        let mut tables = Vec::from_iter(called.map(|oid| (oid, true)));
        visit(query, &mut |node| {
            let entry =
                is_a(node, NodeTag::T_RangeTblEntry).then(|| &*node.cast::<RangeTblEntry>());
            let entry = entry.filter(|it| it.rtekind == RTEKind::RTE_RELATION && it.inFromCl);
            tables.extend(entry.map(|it| (it.relid, it.inh)));
        });
        tables.sort_unstable_by_key(|(oid, _)| oid.to_u32());
        tables.dedup();
        (tables.into_iter().map(|table| Partitions::open(table, scope)).collect(), false)
    }
}
