//! Rust values and PostgreSQL's memory contexts.

use pgrx::PgMemoryContexts;
use pgrx::pg_sys::{self, MemoryContext};

/// Gives `value` to the current memory context, which drops it when it is reset, as after an error.
/// By then buffers and relations have been released, so `T` must release none when dropped.
pub fn give_to_context<T>(value: T) -> *mut T {
    PgMemoryContexts::CurrentMemoryContext.leak_and_drop_on_delete(value)
}

/// A memory context. It is freed with its parent, or by [`Context::delete`], and not used after that.
#[derive(Clone, Copy)]
pub struct Context(MemoryContext);

impl Context {
    pub fn current() -> Self {
        // SAFETY: a backend has one thread.
        Self(unsafe { pg_sys::CurrentMemoryContext })
    }

    /// # Safety
    /// `context` is alive.
    pub unsafe fn of(context: MemoryContext) -> Self {
        Self(context)
    }

    /// A child of the current context.
    pub fn child() -> Self {
        Self::child_keeping(0)
    }

    /// A child that keeps this many bytes when it is reset, so that filling it again faults no pages.
    pub fn child_keeping(bytes: usize) -> Self {
        // SAFETY: the name is static, and the sizes are PostgreSQL's for a small context.
        Self(unsafe {
            pg_sys::AllocSetContextCreateInternal(
                Self::current().0,
                c"nearest".as_ptr(),
                bytes.next_multiple_of(1024),
                1024,
                1 << 23,
            )
        })
    }

    /// Runs `action` with this as the current context. After an error PostgreSQL picks another itself.
    #[inline]
    pub fn within<T>(self, action: impl FnOnce() -> T) -> T {
        // SAFETY: both contexts are alive.
        let previous = unsafe { pg_sys::MemoryContextSwitchTo(self.0) };
        let result = action();
        // SAFETY: as above.
        unsafe { pg_sys::MemoryContextSwitchTo(previous) };
        result
    }

    /// Frees what earlier calls allocated, then runs `action` [`Context::within`] this context.
    #[inline]
    pub fn afresh<T>(self, action: impl FnOnce() -> T) -> T {
        // SAFETY: the context is alive, and its users keep nothing from one call to the next.
        unsafe {
            if !(*self.0).isReset || !(*self.0).firstchild.is_null() {
                pg_sys::MemoryContextReset(self.0);
            }
        }
        self.within(action)
    }

    /// What it and its descendants have taken from the system.
    pub fn bytes(self) -> usize {
        // SAFETY: the context is alive.
        unsafe { pg_sys::MemoryContextMemAllocated(self.0, true) }
    }

    /// # Safety
    /// Neither the context nor anything in it is used again.
    pub unsafe fn delete(self) {
        // SAFETY: as the caller promises.
        unsafe { pg_sys::MemoryContextDelete(self.0) };
    }
}

/// Asks the processor to start loading an address, which need not be valid.
#[inline]
pub fn prefetch(_address: *const u8) {
    #[cfg(target_arch = "x86_64")]
    // SAFETY: a prefetch never faults, and every such processor has the instruction.
    unsafe {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        _mm_prefetch::<_MM_HINT_T0>(_address.cast());
    }
}

/// Copies plain data into the current memory context.
pub fn allocate<T: Copy>(value: T) -> *mut T {
    const { assert!(align_of::<T>() <= 8) };
    // SAFETY: `palloc` returns that much memory, aligned to eight bytes, or raises an error.
    unsafe {
        let copy = pg_sys::palloc(size_of::<T>()).cast::<T>();
        copy.write(value);
        copy
    }
}
