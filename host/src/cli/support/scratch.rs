//! One folder around all of the command's temporary folders, which can be removed without unwinding their owners.

use std::io::ErrorKind;
use std::path::PathBuf;

use parking_lot::{Mutex, MutexGuard};

/// A plugin that is still writing can get in the way of one.
const REMOVAL_ATTEMPTS: usize = 20;

static FOLDER: Mutex<Option<PathBuf>> = Mutex::new(None);

/// Call it before a temporary folder is made. If it fails, so does that, with an error that says what it was for.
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

/// While the result is held, another thread that comes here waits. So only one decides how the process ends.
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

/// Removes the folder when it is dropped, as after a panic.
pub(crate) struct Cleanup;

impl Drop for Cleanup {
    fn drop(&mut self) {
        drop(remove());
    }
}
