//! PostgreSQL's `List`.

use pgrx::pg_sys::{self, List, ListCell, Oid};

/// # Safety
/// `list` is null or a list, and is not changed while the iterator is in use.
unsafe fn cells(list: *mut List) -> impl Iterator<Item = ListCell> + Clone {
    // SAFETY: as the caller promises.
    unsafe {
        let length = list.as_ref().map_or(0, |list| list.length as usize);
        (0..length).map(move |position| *(*list).elements.add(position))
    }
}

/// # Safety
/// As for [`cells`], and the list holds `T`s.
pub unsafe fn items<T>(list: *mut List) -> impl Iterator<Item = *mut T> + Clone {
    // SAFETY: as the caller promises.
    unsafe { cells(list).map(|cell| cell.ptr_value.cast()) }
}

/// # Safety
/// As for [`cells`], and the list holds OIDs.
pub unsafe fn oids(list: *mut List) -> Vec<Oid> {
    // SAFETY: as the caller promises.
    unsafe { cells(list).map(|cell| cell.oid_value).collect() }
}

pub fn list_of<T>(elements: impl IntoIterator<Item = *mut T>) -> *mut List {
    // SAFETY: the list is null or was made here, and `lappend` does not look at the element.
    let append = |list, element: *mut T| unsafe { pg_sys::lappend(list, element.cast()) };
    elements.into_iter().fold(std::ptr::null_mut(), append)
}
