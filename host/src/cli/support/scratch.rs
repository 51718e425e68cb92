//! One folder that holds all of the command's temporary folders, so that a signal handler can remove them all.

use std::io::ErrorKind;
use std::path::PathBuf;

use parking_lot::{Mutex, MutexGuard};

/// A plugin that is still writing can make an attempt fail.
const REMOVAL_ATTEMPTS: usize = 20;

static FOLDER: Mutex<Option<PathBuf>> = Mutex::new(None);

/// Call this before creating a temporary folder. A failure here shows up there, in an error that names the folder's
/// use.
pub(crate) fn prepare() {
    let mut folder = FOLDER.lock();
    if folder.is_some() {
        return;
    }
    let mut builder = tempfile::Builder::new();
    #[cfg(unix)]
    builder.permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    if let Ok(made) = builder.prefix("wasmcast-").tempdir() {
        tempfile::env::override_temp_dir(folder.insert(made.keep())).ok();
    }
}

/// While the guard is held, any other thread that calls this waits. So only one thread decides how the process ends.
pub(crate) fn remove() -> MutexGuard<'static, Option<PathBuf>> {
    let mut folder = FOLDER.lock();
    if let Some(path) = folder.take() {
        for _ in 0..REMOVAL_ATTEMPTS {
            if !std::fs::remove_dir_all(&path).is_err_and(|cause| cause.kind() == ErrorKind::DirectoryNotEmpty) {
                break;
            }
        }
    }
    folder
}

/// Removes the folder when it is dropped, also after a panic.
pub(crate) struct Cleanup;

impl Drop for Cleanup {
    fn drop(&mut self) {
        drop(remove());
    }
}
