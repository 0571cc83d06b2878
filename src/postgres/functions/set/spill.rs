//! The results of a search that runs to its end before its first row is returned.

use std::cell::RefCell;
use std::mem::ManuallyDrop;
use std::rc::Rc;

use pgrx::pg_sys;

use super::Scope;
use crate::postgres::storage::TempFiles;
use crate::tree::{Spool, Spools};

/// One result: row IDs, numbers or the bits of a distance.
type SpilledResult = [u64; 3];

/// After an error PostgreSQL closes the file, so only the scope's own closing may drop it.
type File = Rc<RefCell<Option<ManuallyDrop<Box<dyn Spool>>>>>;

/// Keeps records in order: `work_mem` of them in memory, and the rest in a temporary file.
pub struct Spill {
    first: std::vec::IntoIter<SpilledResult>,
    rest: Option<File>,
}

impl Spill {
    /// `search` hands each record to its argument. The current memory context must be the scope's.
    pub fn gather(scope: &Scope, search: impl FnOnce(&mut dyn FnMut(SpilledResult))) -> Self {
        // SAFETY: a backend has one thread.
        let capacity = unsafe { pg_sys::work_mem } as usize * 1024 / size_of::<SpilledResult>();
        let (mut first, mut rest) = (Vec::new(), None);
        search(&mut |record| {
            if first.len() < capacity {
                return first.push(record);
            }
            let file = rest.get_or_insert_with(|| create_file(scope));
            with_file(file, |spool| spool.write(bytemuck::cast_slice(&record)));
        });
        if let Some(file) = &rest {
            with_file(file, |spool| spool.rewind());
        }
        Self { first: first.into_iter(), rest }
    }

    #[inline]
    pub fn next(&mut self) -> Option<SpilledResult> {
        self.first.next().or_else(|| {
            let mut record = SpilledResult::default();
            let words = bytemuck::cast_slice_mut(&mut record);
            (with_file(self.rest.as_ref()?, |spool| spool.read(words)) != 0).then_some(record)
        })
    }
}

fn create_file(scope: &Scope) -> File {
    let file = Rc::new(RefCell::new(Some(ManuallyDrop::new(TempFiles.create()))));
    let to_close = file.clone();
    scope.on_close(move || drop(to_close.take().map(ManuallyDrop::into_inner)));
    file
}

fn with_file<T>(file: &File, action: impl FnOnce(&mut dyn Spool) -> T) -> T {
    action(&mut ***file.borrow_mut().as_mut().expect("the file is open until the scope closes"))
}
