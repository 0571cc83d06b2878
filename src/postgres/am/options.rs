//! Index options. They take effect when an index is built.

use std::ffi::CStr;
use std::mem::offset_of;
use std::sync::OnceLock;

use pgrx::pg_sys::{self, Datum, Relation};
use pgrx::{PgSqlErrorCode as Code, pg_guard};

use crate::geometry::MAX_DIMENSIONS;
use crate::postgres::error::raise;
use crate::postgres::fmgr::lossy;
use crate::postgres::index::{Index, IndexColumns};
use crate::postgres::keys::{KeyType, cube};
use crate::postgres::list::items;
use crate::tree::Spec;

#[derive(Clone, Copy)]
#[repr(C)]
pub struct Options {
    length_word: i32,
    fillfactor: i32,
    /// 0 if not given.
    pub dimensions: i32,
    max_entries: i32,
}

const DEFAULTS: Options =
    Options { length_word: 0, fillfactor: 95, dimensions: 0, max_entries: u16::MAX as i32 };

struct Definition {
    name: &'static CStr,
    description: &'static CStr,
    offset: usize,
    default: i32,
    range: (i32, i32),
}

const DEFINITIONS: [Definition; 3] = [
    Definition {
        name: c"fillfactor",
        description: c"Packs pages only to this percentage",
        offset: offset_of!(Options, fillfactor),
        default: DEFAULTS.fillfactor,
        range: (10, 100),
    },
    Definition {
        name: c"dimensions",
        description: c"The length of each float8[] key, or the most dimensions of a cube",
        offset: offset_of!(Options, dimensions),
        default: DEFAULTS.dimensions,
        range: (1, MAX_DIMENSIONS as i32),
    },
    Definition {
        name: c"max_entries",
        description: c"The most entries in a node",
        offset: offset_of!(Options, max_entries),
        default: DEFAULTS.max_entries,
        range: (Spec::MIN_ENTRIES as i32, u16::MAX as i32),
    },
];

static KIND: OnceLock<pg_sys::relopt_kind::Type> = OnceLock::new();

pub fn register() {
    // SAFETY: these are meant to be called as the library loads, and copy their strings.
    KIND.get_or_init(|| unsafe {
        let kind = pg_sys::add_reloption_kind();
        for Definition { name, description, default, range: (min, max), .. } in DEFINITIONS {
            let lock = pg_sys::ShareUpdateExclusiveLock as i32;
            pg_sys::add_int_reloption(
                kind,
                name.as_ptr(),
                description.as_ptr(),
                default,
                min,
                max,
                lock,
            );
        }
        kind
    });
}

#[pg_guard]
pub unsafe extern "C-unwind" fn amoptions(options: Datum, validate: bool) -> *mut pg_sys::bytea {
    let table = DEFINITIONS.map(|definition| pg_sys::relopt_parse_elt {
        optname: definition.name.as_ptr(),
        opttype: pg_sys::relopt_type::RELOPT_TYPE_INT,
        offset: definition.offset as i32,
        #[cfg(feature = "pg18")]
        isset_offset: 0,
    });
    let kind = *KIND.get().expect("options are registered when the library loads");
    // SAFETY: the table describes `Options`.
    unsafe {
        if validate {
            refuse_buffering(options);
        }
        pg_sys::build_reloptions(
            options,
            validate,
            kind,
            size_of::<Options>(),
            table.as_ptr(),
            table.len() as i32,
        )
        .cast()
    }
}

/// # Safety
/// `options` is what the callback was given.
unsafe fn refuse_buffering(options: Datum) {
    // SAFETY: as the caller promises. It gives a list of definitions.
    let mut names = unsafe {
        items::<pg_sys::DefElem>(pg_sys::untransformRelOptions(options))
            .map(|it| lossy((*it).defname))
    };
    if names.any(|name| name == "buffering") {
        raise(
            Code::ERRCODE_INVALID_PARAMETER_VALUE,
            "unrecognized parameter \"buffering\"",
            "It is GiST's. Write USING rtree without it: a build always packs its pages.",
        );
    }
}

/// # Safety
/// `index` is an open rtree index.
pub unsafe fn of(index: Relation) -> Options {
    // SAFETY: as the caller promises.
    unsafe { parsed((*index).rd_options) }
}

/// Describes an index about to be built. Raises an error if its columns or options are not valid.
///
/// # Safety
/// `index` is an rtree index that stays open for as long as the result is used.
pub unsafe fn define(index: Relation) -> Index {
    // SAFETY: as the caller promises.
    unsafe {
        let options = of(index);
        Index::define(index, |columns| options.dimensions_for(columns), options.max_entries as u16)
    }
}

/// # Safety
/// `options` is null or was built by [`amoptions`].
pub unsafe fn parsed(options: *mut pg_sys::bytea) -> Options {
    // SAFETY: as the caller promises.
    unsafe { options.cast::<Options>().as_ref() }.copied().unwrap_or(DEFAULTS)
}

impl Options {
    pub fn fill_percent(&self) -> usize {
        self.fillfactor as usize
    }

    pub fn dimensions_for(&self, columns: &IndexColumns) -> usize {
        let (message, hint) = match (columns.key_type, self.dimensions) {
            (KeyType::Cube, 0) if columns.is_declared_point => return cube::EARTH_DIMENSIONS,
            (KeyType::Cube, 0) => return MAX_DIMENSIONS,
            (KeyType::Array, 0) => (
                "an rtree index on float8[] needs the option \"dimensions\"",
                "Add WITH (dimensions = n), where n is the length of each array, from 1 to 8.",
            ),
            (KeyType::Array | KeyType::Cube, dimensions) => return dimensions as usize,
            (_, 0 | 2) => return 2,
            _ => (
                "option \"dimensions\" must be 2 for this column type",
                "Use a float8[] or cube column for other dimensions.",
            ),
        };
        raise(Code::ERRCODE_INVALID_PARAMETER_VALUE, message, hint)
    }
}
