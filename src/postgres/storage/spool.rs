//! Spools in PostgreSQL's temporary files, which honour `temp_tablespaces` and `temp_file_limit`.

use std::ffi::CString;

use pgrx::pg_sys;

use crate::postgres::compat;
use crate::tree::{Spool, Spools};

pub struct TempFiles;

impl Spools for TempFiles {
    fn create(&self) -> Box<dyn Spool> {
        // SAFETY: the file belongs to the current transaction, as its users do.
        Box::new(TempFile(unsafe { pg_sys::BufFileCreateTemp(false) }))
    }

    fn pause(&self) {
        compat::check_for_interrupts();
    }
}

/// It must be dropped before the memory context and resource owner that were current when it was made.
pub struct TempFile(*mut pg_sys::BufFile);

impl TempFile {
    /// A file that other processes can open once it is dropped. It is deleted with the set.
    ///
    /// # Safety
    /// This process is attached to `set`.
    pub unsafe fn create_in(set: *mut pg_sys::SharedFileSet, name: &str) -> Self {
        let name = CString::new(name).expect("a file name has no zero");
        // SAFETY: as the caller promises.
        Self(unsafe { pg_sys::BufFileCreateFileSet(&raw mut (*set).fs, name.as_ptr()) })
    }

    /// # Safety
    /// This process is attached to `set`.
    pub unsafe fn open_in(set: *mut pg_sys::SharedFileSet, name: &str) -> Self {
        let name = CString::new(name).expect("a file name has no zero");
        let read_only = libc::O_RDONLY;
        // SAFETY: as the caller promises.
        Self(unsafe {
            pg_sys::BufFileOpenFileSet(&raw mut (*set).fs, name.as_ptr(), read_only, false)
        })
    }
}

impl Spool for TempFile {
    fn write(&mut self, words: &[f64]) {
        // SAFETY: the file is open, and the words are only read.
        unsafe {
            pg_sys::BufFileWrite(self.0, words.as_ptr().cast_mut().cast(), size_of_val(words))
        };
    }

    fn rewind(&mut self) {
        // SAFETY: the file is open.
        let status = unsafe { pg_sys::BufFileSeek(self.0, 0, 0, libc::SEEK_SET) };
        assert_eq!(status, 0, "could not rewind a temporary file");
    }

    fn read(&mut self, words: &mut [f64]) -> usize {
        // SAFETY: the file is open, and any bytes make a valid `f64`.
        unsafe { pg_sys::BufFileRead(self.0, words.as_mut_ptr().cast(), size_of_val(words)) / 8 }
    }
}

impl Drop for TempFile {
    fn drop(&mut self) {
        // Closing flushes, which can fail again. After an error the abort closes the file.
        if !std::thread::panicking() {
            // SAFETY: the file is open, and this is its last use.
            unsafe { pg_sys::BufFileClose(self.0) };
        }
    }
}
