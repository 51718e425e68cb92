//! Copy-on-write storage for the catalog's tables.

use std::ops::{Deref, DerefMut};
use std::sync::Arc;

/// A table whose clones share their contents until one of them is changed.
///
/// This lets a reader clone the catalog in constant time under the dispatcher's lock, and do its work after unlocking.
#[derive(Clone, Default)]
pub(crate) struct Table<T>(Arc<T>);

impl<T: Clone> Table<T> {
    pub(crate) fn new(contents: T) -> Self {
        Self(Arc::new(contents))
    }

    /// Copies the contents now, if they are shared, so that the other holder never has to.
    pub(crate) fn unshare(&mut self) {
        Arc::make_mut(&mut self.0);
    }
}

impl<T> Deref for Table<T> {
    type Target = T;

    #[inline]
    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: Clone> DerefMut for Table<T> {
    fn deref_mut(&mut self) -> &mut T {
        Arc::make_mut(&mut self.0)
    }
}
