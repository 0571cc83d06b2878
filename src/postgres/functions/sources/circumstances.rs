//! What the rows of a view or under a policy depend on, besides the snapshot.
//!
//! The user, the settings and the definitions can all change while a statement runs: between a
//! cursor's fetches, or through a function that it calls.

use std::cell::{Cell, RefCell};
use std::ffi::{CStr, CString, c_void};
use std::rc::{Rc, Weak};

use pgrx::pg_sys::{self, Datum, Node, NodeTag, Oid, SysCacheIdentifier as Cache};
use pgrx::{is_a, pg_guard};

use crate::postgres::functions::dependencies::{table_arguments, visit};
use crate::postgres::list::items;

/// Those of one reading of a relation. It holds nothing of PostgreSQL's.
pub struct Circumstances {
    pub has_policies: bool,
    user: (Oid, bool),
    /// The settings that the query reads, or `None` if it may read any.
    setting_names: Option<Vec<CString>>,
    settings: Vec<u8>,
    /// Only for a query with a volatile function, which sees what later commands have written.
    command: Option<pg_sys::CommandId>,
    /// When the client's command began, for a query that may read that.
    started: Option<pg_sys::TimestampTz>,
    relations: Vec<Oid>,
    is_redefined: Cell<bool>,
}

thread_local! {
    static WATCHED: RefCell<Vec<Weak<Circumstances>>> = const { RefCell::new(Vec::new()) };
}

pub fn register() {
    // SAFETY: the callbacks only set flags.
    unsafe {
        pg_sys::CacheRegisterRelcacheCallback(Some(relation_changed), Datum::null());
        for cache in [Cache::AUTHOID, Cache::AUTHMEMROLEMEM, Cache::PROCOID] {
            pg_sys::CacheRegisterSyscacheCallback(cache as i32, Some(all_changed), Datum::null());
        }
    }
}

/// An invalid OID stands for all relations.
extern "C-unwind" fn relation_changed(_: Datum, oid: Oid) {
    // The list is gone already if the process is exiting.
    let _ = WATCHED.try_with(|watched| {
        for each in watched.borrow().iter().filter_map(Weak::upgrade) {
            // A function that may read any setting may read any table too.
            if oid == pg_sys::InvalidOid
                || each.setting_names.is_none()
                || each.relations.contains(&oid)
            {
                each.is_redefined.set(true);
            }
        }
    });
}

extern "C-unwind" fn all_changed(argument: Datum, _: i32, _: u32) {
    relation_changed(argument, pg_sys::InvalidOid);
}

impl Circumstances {
    /// # Safety
    /// `query` is rewritten, and not yet planned.
    pub unsafe fn of(query: *mut pg_sys::Query) -> Rc<Self> {
        let (mut setting_names, mut relations) = (Some(Vec::new()), Vec::new());
        let mut has_policies = false;
        // SAFETY: as the caller promises. A node is read as what its tag says it is.
        let is_volatile = unsafe {
            visit(query, &mut |node| {
                if is_a(node, NodeTag::T_RangeTblEntry) {
                    let entry = &*node.cast::<pg_sys::RangeTblEntry>();
                    relations.push(entry.relid);
                    has_policies |= !entry.securityQuals.is_null();
                } else if let Some(name) = setting_read_by(node) {
                    setting_names.iter_mut().for_each(|names| names.push(name.clone()));
                } else if may_read_any_setting(node) {
                    setting_names = None;
                }
            });
            // A call in a view applies its table's policies by itself.
            has_policies |=
                table_arguments(query).iter().filter_map(|table| table.relation()).any(|oid| {
                    pg_sys::check_enable_rls(oid, pg_sys::InvalidOid, true)
                        == pg_sys::CheckEnableRlsResult::RLS_ENABLED as i32
                });
            pg_sys::contain_volatile_functions(query.cast())
        };
        let circumstances = Rc::new(Self {
            has_policies,
            user: user(),
            settings: settings(setting_names.as_deref()),
            started: (is_volatile || setting_names.is_none()).then(started),
            setting_names,
            command: is_volatile.then(command),
            relations,
            is_redefined: Cell::new(false),
        });
        WATCHED.with_borrow_mut(|watched| {
            watched.retain(|each| each.strong_count() > 0);
            watched.push(Rc::downgrade(&circumstances));
        });
        circumstances
    }

    /// Whether the user, the settings and the definitions are as they were.
    pub fn still_hold(&self) -> bool {
        !self.is_redefined.get()
            && self.user == user()
            && self.settings == settings(self.setting_names.as_deref())
    }

    /// They no longer count as holding, even if the settings are changed back.
    pub fn outdate(&self) {
        self.is_redefined.set(true);
    }

    /// Whether another reading can be spared.
    pub fn give_the_same_rows(&self) -> bool {
        self.still_hold()
            && self.command.is_none_or(|then| then == command())
            && self.started.is_none_or(|then| then == started())
    }
}

fn user() -> (Oid, bool) {
    // SAFETY: these only read variables.
    unsafe { (pg_sys::GetUserId(), pg_sys::row_security) }
}

fn command() -> pg_sys::CommandId {
    // SAFETY: it only reads a variable.
    unsafe { pg_sys::GetCurrentCommandId(false) }
}

fn started() -> pg_sys::TimestampTz {
    // SAFETY: it only reads a variable.
    unsafe { pg_sys::GetCurrentStatementStartTimestamp() }
}

/// The names and values of some settings, or of all that are not at their defaults, end to end.
fn settings(names: Option<&[CString]>) -> Vec<u8> {
    let mut all = Vec::new();
    // SAFETY: the room is what PostgreSQL asks for. The names are C strings, and a value is null or one.
    unsafe {
        let Some(names) = names else {
            // As for a parallel worker. Listing them would sort them all, from version 16 on.
            all.resize(pg_sys::EstimateGUCStateSpace(), 0);
            pg_sys::SerializeGUCState(all.len(), all.as_mut_ptr().cast());
            return all;
        };
        for name in names {
            if let Some(value) = pg_sys::GetConfigOption(name.as_ptr(), true, false).as_ref() {
                all.extend(name.to_bytes_with_nul());
                all.extend(CStr::from_ptr(value).to_bytes_with_nul());
            }
        }
    }
    all
}

/// The name in `current_setting('name')`.
unsafe fn setting_read_by(node: *mut Node) -> Option<CString> {
    const FUNCTIONS: [u32; 2] =
        [pg_sys::F_CURRENT_SETTING_TEXT, pg_sys::F_CURRENT_SETTING_TEXT_BOOL];
    // SAFETY: a node is read as what its tag says it is, and the function's first argument is `text`.
    unsafe {
        let call = is_a(node, NodeTag::T_FuncExpr).then(|| &*node.cast::<pg_sys::FuncExpr>())?;
        let name = items::<pg_sys::Const>(call.args).next()?;
        let is_known = FUNCTIONS.contains(&call.funcid.to_u32())
            && is_a(name.cast(), NodeTag::T_Const)
            && !(*name).constisnull;
        is_known.then(|| {
            CStr::from_ptr(pg_sys::text_to_cstring((*name).constvalue.cast_mut_ptr())).into()
        })
    }
}

unsafe fn may_read_any_setting(node: *mut Node) -> bool {
    // SAFETY: a node is read as what its tag says it is.
    unsafe {
        if is_a(node, NodeTag::T_SQLValueFunction) {
            let function = (*node.cast::<pg_sys::SQLValueFunction>()).op;
            return function != pg_sys::SQLValueFunctionOp::SVFOP_CURRENT_USER;
        }
        pg_sys::check_functions_in_node(node, Some(is_mutable), std::ptr::null_mut())
    }
}

#[pg_guard]
unsafe extern "C-unwind" fn is_mutable(function: Oid, _context: *mut c_void) -> bool {
    // SAFETY: it only looks in the catalogs.
    unsafe { pg_sys::func_volatile(function) as u8 != pg_sys::PROVOLATILE_IMMUTABLE }
}
