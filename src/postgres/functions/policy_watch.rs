//! Stopping a call that returns its rows one at a time, once a policy shows other rows than it searched.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::Rc;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::HeapTupleData;

use super::circumstances::Circumstances;
use super::loaded::Loaded;
use super::query::Query;
use super::relation::Relation;
use super::stream::Scope;
use crate::postgres::error::raise;
use crate::tree::RowId;

pub struct PolicyWatch {
    relation: Relation,
    circumstances: Rc<Circumstances>,
    /// `None` if they are read a part at a time.
    rows: Option<Rc<Loaded>>,
}

impl PolicyWatch {
    pub fn new(
        relation: Relation,
        circumstances: Rc<Circumstances>,
        rows: Option<Rc<Loaded>>,
    ) -> Self {
        Self { relation, circumstances, rows }
    }

    /// Most changes, such as another `work_mem` or an `ANALYZE`, leave the rows as they were. Only reading
    /// them again can tell.
    pub fn check(&mut self, scope: &Scope) {
        if self.circumstances.still_hold() {
            return;
        }
        let Some(rows) = &self.rows else { self.refuse() };
        let held = (0..rows.len()).map(|number| digest(&rows.tuple(RowId::numbered(number))));
        let mut difference = held.fold(0, u64::wrapping_add);
        let mut query = Query::start(&self.relation, scope);
        query.run(|tuple| {
            difference = difference.wrapping_sub(digest(tuple));
            true
        });
        if difference != 0 {
            self.refuse();
        }
        self.circumstances = query.circumstances;
    }

    #[cold]
    fn refuse(&self) -> ! {
        let name = self.relation.name().to_string_lossy();
        raise(
            Code::ERRCODE_T_R_SERIALIZATION_FAILURE,
            format!("row-level security for \"{name}\" changed in the middle of a search"),
            "Retry, and keep the role, the settings and the policies as they are until the last row.",
        )
    }
}

/// Of a row's values, and not of its header, whose hint bits change.
fn digest(tuple: &HeapTupleData) -> u64 {
    let mut hasher = DefaultHasher::new();
    // SAFETY: a row is `t_len` bytes long, and its bitmap of NULLs and its values end it.
    unsafe {
        let bytes = std::slice::from_raw_parts(tuple.t_data.cast::<u8>(), tuple.t_len as usize);
        bytes[std::mem::offset_of!(pgrx::pg_sys::HeapTupleHeaderData, t_bits)..].hash(&mut hasher);
    }
    hasher.finish()
}
