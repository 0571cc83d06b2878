//! Adding rows to a bitmap, many at a time.

use pgrx::pg_sys::{self, ItemPointerData, TIDBitmap};

pub struct BitmapBatch {
    bitmap: *mut TIDBitmap,
    needs_recheck: bool,
    rows: [ItemPointerData; 128],
    count: usize,
}

impl BitmapBatch {
    pub fn new(bitmap: *mut TIDBitmap, needs_recheck: bool) -> Self {
        Self { bitmap, needs_recheck, rows: [ItemPointerData::default(); 128], count: 0 }
    }

    /// # Safety
    /// The bitmap is alive, and the pointer is valid.
    #[inline]
    pub unsafe fn add(&mut self, row: ItemPointerData) {
        self.rows[self.count] = row;
        self.count += 1;
        if self.count == self.rows.len() {
            // SAFETY: as the caller promises.
            unsafe { self.flush() };
        }
    }

    /// # Safety
    /// The bitmap is alive.
    pub unsafe fn flush(&mut self) {
        let (rows, count) = (self.rows.as_mut_ptr(), std::mem::take(&mut self.count));
        if count > 0 {
            // SAFETY: as the caller promises. That many rows have been added.
            unsafe { pg_sys::tbm_add_tuples(self.bitmap, rows, count as i32, self.needs_recheck) };
        }
    }
}
