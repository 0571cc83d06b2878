//! Copies of rows, end to end.

use pgrx::pg_sys::HeapTupleData;

#[derive(Default)]
pub struct Tuples {
    /// Each row is its length in bytes, and then the row.
    words: Vec<u64>,
}

impl Tuples {
    pub fn bytes(&self) -> usize {
        8 * self.words.len()
    }

    /// Returns the row's place.
    ///
    /// # Safety
    /// `tuple` is valid.
    #[inline]
    pub unsafe fn push(&mut self, tuple: &HeapTupleData) -> usize {
        let (place, length) = (self.words.len(), tuple.t_len as usize);
        self.words.push(length as u64);
        self.words.resize(place + 1 + length.div_ceil(8), 0);
        // SAFETY: as the caller promises.
        let bytes = unsafe { std::slice::from_raw_parts(tuple.t_data.cast::<u8>(), length) };
        bytemuck::cast_slice_mut(&mut self.words[place + 1..])[..length].copy_from_slice(bytes);
        place
    }

    /// The row at a place that [`Tuples::push`] gave. It is valid until the tuples changes.
    #[inline]
    pub fn tuple(&self, place: usize) -> HeapTupleData {
        let t_data = self.words[place + 1..].as_ptr().cast_mut().cast();
        HeapTupleData { t_len: self.words[place] as u32, t_data, ..Default::default() }
    }
}
