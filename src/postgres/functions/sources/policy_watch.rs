//! Stopping a call that returns its rows one at a time, once a policy shows other rows than it searched.
//!
//! A search through indexes asks about rows as it goes. It is held to a view's conditions in the same way.

use std::hash::{DefaultHasher, Hash, Hasher};
use std::rc::Rc;

use pgrx::PgSqlErrorCode as Code;
use pgrx::pg_sys::HeapTupleData;

use super::Source;
use super::circumstances::Circumstances;
use super::indexed::IndexedRows;
use super::loaded::LoadedRows;
use super::relation::SourceRelation;
use super::route::Route;
use super::select::Select;
use crate::postgres::error::raise;
use crate::postgres::functions::set::Scope;
use crate::search::Filter;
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
        let Some(rows) = &self.rows else { refuse(&self.relation, true) };
        let held = (0..rows.len()).map(|number| digest(&rows.tuple(RowId::numbered(number))));
        let mut difference = held.fold(0, u64::wrapping_add);
        let mut query = Select::start(&self.relation, scope);
        query.run(|tuple, _| {
            difference = difference.wrapping_sub(digest(tuple));
            true
        });
        if difference != 0 {
            refuse(&self.relation, true);
        }
        self.circumstances = query.circumstances;
    }
}

/// Notes that a call's answer rests on what a plan's conditions say about the rows of its indexes.
pub(super) fn watch_conditions(scope: &Scope, source: Rc<Source>, rows: Rc<IndexedRows>) {
    scope.on_resume(move |scope| {
        let old = rows.route().clone();
        let Some(then) = old.circumstances.as_ref().filter(|it| !it.still_hold()) else { return };
        then.outdate();
        let new = Route::planned(&source.relation, scope, Some(old.legs()));
        if !changes_nothing(&source, &rows, &old, new) {
            refuse(&source.relation, then.has_policies);
        }
    });
}

/// Takes the new route. If it says the same about every row that the search has come to, the call goes
/// on just as if it had begun on it.
fn changes_nothing(source: &Source, rows: &IndexedRows, old: &Route, new: Route) -> bool {
    let (before, after) = (old.legs(), new.legs());
    if new.legs.is_err()
        || new.conceals && !rows.conceals
        || before.len() != after.len()
        || !before.iter().zip(after).all(|(a, b)| a.has_the_entries_of(b))
    {
        return false;
    }
    let verdicts = rows.reroute(new);
    let Some(Some(repacked)) = source.account.repacked.get() else {
        return verdicts.is_some_and(|all| all.iter().all(|(row, was)| rows.has_row(*row) == *was));
    };
    let now = source.visible_rows(Filter::finite()).map(|entry| hash_of(entry.row()));
    let then = repacked.rows().iter().map(hash_of);
    now.fold(0, u64::wrapping_add) == then.fold(0, u64::wrapping_add)
}

#[cold]
fn refuse(relation: &SourceRelation, has_policies: bool) -> ! {
    let name = relation.name().to_string_lossy();
    let cause = if has_policies { "row-level security for" } else { "the condition of" };
    raise(
        Code::ERRCODE_T_R_SERIALIZATION_FAILURE,
        format!("{cause} \"{name}\" changed in the middle of a search"),
        "Retry, and keep the role, the settings and the policies as they are until the last row.",
    )
}

fn hash_of(value: impl Hash) -> u64 {
    let mut hasher = DefaultHasher::new();
    value.hash(&mut hasher);
    hasher.finish()
}

/// Of a row's values, and not of its header, whose hint bits change.
fn digest(tuple: &HeapTupleData) -> u64 {
    // SAFETY: a row is `t_len` bytes long, and its bitmap of NULLs and its values end it.
    let bytes =
        unsafe { std::slice::from_raw_parts(tuple.t_data.cast::<u8>(), tuple.t_len as usize) };
    hash_of(&bytes[std::mem::offset_of!(pgrx::pg_sys::HeapTupleHeaderData, t_bits)..])
}
