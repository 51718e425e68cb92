//! Keeps the garbage collector from running finalisers, which are Python code, inside this module.

use pyo3::{Python, ffi};

/// Runs `build` with the collector disabled. Before Python 3.12, creating any container can start a collection.
///
/// `build` must not release the GIL, which the first use of an `intern!` also does. Another thread could then enable
/// the collector again.
pub fn without_gc<T>(_: Python<'_>, build: impl FnOnce() -> T) -> T {
    // SAFETY: Both functions only require the GIL, which the token proves that this thread holds.
    let was_enabled = unsafe { ffi::PyGC_Disable() } != 0;
    let built = build();
    if was_enabled {
        // SAFETY: As above.
        unsafe { ffi::PyGC_Enable() };
    }
    built
}
