//! A folder that a guest can see. It is opened anew for each operation, so an idle process holds no descriptor.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Instant;

use cap_std::ambient_authority;
use cap_std::fs::Dir;
use parking_lot::Mutex;

use super::ledger::Ledger;
use crate::state::values::Values;

#[derive(Debug, thiserror::Error)]
pub(crate) enum FileError {
    #[error("the folder is at its quota")]
    Quota,
    #[error("a symbolic link would be moved or copied")]
    Link,
    /// The folder itself cannot be opened.
    #[error(transparent)]
    Root(io::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
}

pub(crate) struct Folder {
    /// As the guest sees it, without the slash.
    pub name: String,
    pub writable: bool,
    path: PathBuf,
    /// The state folder, if the path is within it. Nothing once the data has been cleared.
    state: Option<Mutex<Option<Arc<Dir>>>>,
    /// The key-value store that shares its quota, and is cleared with it.
    values: Option<Values>,
    /// A wait for it takes no thread, and ends with its call.
    pub(crate) ledger: Arc<tokio::sync::Mutex<Ledger>>,
    /// Until then, even a short write is left to a thread that may block.
    pub(super) slow_until: Mutex<Option<Instant>>,
}

impl Folder {
    /// It is made on first use.
    pub(crate) fn private(state: Arc<Dir>, path: PathBuf, values: Values) -> Self {
        let ledger = Arc::new(Ledger::owning_all().into());
        Self {
            name: "data".into(),
            writable: true,
            path,
            state: Some(Mutex::new(Some(state))),
            values: Some(values),
            ledger,
            slow_until: Mutex::default(),
        }
    }

    /// A folder of the operator's. What others put there does not count towards the quota.
    pub(crate) fn granted(name: &str, writable: bool, path: PathBuf) -> Self {
        Self {
            name: name.into(),
            writable,
            path,
            state: None,
            values: None,
            ledger: Arc::default(),
            slow_until: Mutex::default(),
        }
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    /// Keeps an operation that is under way from reaching the folder that next has this path.
    pub(crate) fn retire(&self) {
        if let Some(state) = &self.state {
            state.lock().take();
        }
    }

    /// Fails once it is retired.
    pub(crate) fn values(&self) -> io::Result<&Values> {
        let is_current = self.state.as_ref().is_some_and(|state| state.lock().is_some());
        self.values.as_ref().filter(|_| is_current).ok_or_else(cleared)
    }

    /// What its key-value store takes of the quota. It blocks.
    pub(super) fn stored(&self) -> io::Result<u64> {
        self.values.as_ref().map_or(Ok(0), Values::size)
    }

    pub(crate) fn root(&self) -> io::Result<Dir> {
        let Some(state) = &self.state else { return Dir::open_ambient_dir(&self.path, ambient_authority()) };
        let state = state.lock();
        let state = state.as_ref().ok_or_else(cleared)?;
        match state.open_dir(&self.path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => {
                let mut builder = cap_std::fs::DirBuilder::new();
                #[cfg(unix)]
                cap_std::fs::DirBuilderExt::mode(&mut builder, 0o700);
                state.create_dir_with(&self.path, builder.recursive(true))?;
                state.open_dir(&self.path)
            }
            other => other,
        }
    }

    /// Opens a folder inside that the guest has open, or else this one.
    pub(crate) fn dir(&self, inside: Option<&File>) -> Result<Dir, FileError> {
        match inside {
            Some(handle) => Ok(Dir::from_std_file(handle.try_clone()?)),
            None => self.root().map_err(FileError::Root),
        }
    }
}

fn cleared() -> io::Error {
    io::Error::new(io::ErrorKind::NotFound, "it has been cleared")
}
