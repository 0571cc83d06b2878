//! Stopping a call that returns its rows one at a time, once a policy shows other rows than it searched.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::Rc;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::HeapTupleData;

use super::circumstances::Circumstances;
use super::loaded::LoadedRows;
use super::relation::SourceRelation;
use super::select::Select;
use crate::postgres::error::raise;
use crate::postgres::functions::set::Scope;
use crate::tree::RowId;

struct PolicyWatch {
    relation: SourceRelation,
    circumstances: Rc<Circumstances>,
    /// `None` if they are read a part at a time.
    rows: Option<Rc<LoadedRows>>,
}

/// Notes that a call's answer rests on rows read through SQL. `rows` are all of them, if they are held.
pub fn watch_policies(
    scope: &Scope,
    relation: &SourceRelation,
    circumstances: Rc<Circumstances>,
    rows: Option<Rc<LoadedRows>>,
) {
    if circumstances.has_policies {
        let mut watch = PolicyWatch { relation: relation.clone(), circumstances, rows };
        scope.on_resume(move |scope| watch.check(scope));
    }
}

impl PolicyWatch {
    /// Most changes, such as another `work_mem` or an `ANALYZE`, leave the rows as they were. Only reading
    /// them again can tell.
    fn check(&mut self, scope: &Scope) {
        if self.circumstances.still_hold() {
            return;
        }
        let Some(rows) = &self.rows else { self.refuse() };
        let held = (0..rows.len()).map(|number| digest(&rows.tuple(RowId::numbered(number))));
        let mut difference = held.fold(0, u64::wrapping_add);
        let mut query = Select::start(&self.relation, scope);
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
