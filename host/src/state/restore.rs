//! Replaces the contents of a state folder with a backup, wholly or not at all.
//!
//! The folder may be a mount point or hold other files, so its entries are replaced one by one. The backup is first
//! copied into a subfolder, whose name then records how far the restore has come. The next host resumes from there.

use std::io;
use std::path::{Path, PathBuf};

use cap_std::ambient_authority;
use cap_std::fs::Dir;

use super::backup::check_copy;
use super::files::copy::{copy_file, copy_tree, sync_tree};
use super::files::tree::remove_tree;
use super::layout::{DATABASE, MARKER, REPLACED, RESTORING, create_private, entry_names, holds_state, sync_names};
use super::lock::Lock;
use super::marker::{self, Format, Marker};
use super::state_dir::{create_folder, unusable};
use crate::text::LoadError;

/// The backup is being copied. Nothing has changed yet.
const COPYING: &str = "copying";
/// The copy is complete, and the old entries are being moved into `OLD` inside it.
const CLEARING: &str = "clearing";
/// The new entries are being moved into place.
const PLACING: &str = "placing";
const OLD: &str = "old";

fn stage(name: &str) -> String {
    format!("{RESTORING}{name}")
}

/// Returns the folder in which the replaced state is kept, if there was any.
pub(crate) fn restore(backup: &Path, state: &Path) -> Result<Option<PathBuf>, LoadError> {
    let Some(marker) = marker::read(backup)? else {
        let problem = if backup.exists() {
            format!("this is no backup, since its {MARKER} is missing or empty")
        } else {
            "there is no such folder".into()
        };
        let help = "name the folder that `wasmcast backup` has made; if that is in an archive, unpack it first";
        return Err(LoadError::in_file(backup, problem).with_help(help));
    };
    if marker.format == Format::Remembering && !backup.join(DATABASE).exists() {
        let problem = format!("nothing was restored, since this backup has no {DATABASE}, which holds the settings");
        return Err(LoadError::in_file(backup, problem).with_help("restore another backup"));
    }
    let failed = |cause| unusable(state, &cause);
    create_folder(state).map_err(failed)?;
    if backup.canonicalize().ok() == state.canonicalize().ok() {
        return Err(LoadError::in_file(backup, "this is the state folder itself").with_help("name a backup of it"));
    }
    let _source_lock = Lock::wait_for(backup).map_err(|cause| {
        LoadError::in_file(backup, format!("cannot be restored from: {cause}"))
            .with_help("copy it with `wasmcast backup`")
    })?;
    let _lock = Lock::wait_for(state).map_err(failed)?;
    let root = Dir::open_ambient_dir(state, ambient_authority()).map_err(failed)?;
    resume(&root, state).map_err(failed)?;

    let staging = state.join(stage(COPYING));
    let staged =
        stage_copy(backup, &root, &staging, &marker).and_then(|()| root.rename(stage(COPYING), &root, stage(CLEARING)));
    if let Err(cause) = staged {
        remove_tree(&root, stage(COPYING).as_ref()).ok();
        let is_damaged = cause.kind() == io::ErrorKind::InvalidData;
        // Damage that the copy shows is the backup's.
        let cause = cause.to_string().replace(&*staging.to_string_lossy(), &backup.to_string_lossy());
        let error = LoadError::new(format!("nothing was restored: {}", without_advice(&cause)));
        return Err(error.with_help(if is_damaged {
            "restore another backup"
        } else {
            "check the disk for room and for faults"
        }));
    }
    resume(&root, state).map_err(|cause| {
        if is_unfinished(state) {
            let error =
                LoadError::in_file(state, format!("the restore is incomplete, and may still take effect: {cause}"));
            return error.with_help("check the disk; the next host or the next restore completes it");
        }
        LoadError::in_file(state, format!("nothing was restored: {cause}")).with_help(
            "a mount point cannot be moved, so unmount it or restore into a new folder; or else check the disk",
        )
    })
}

/// Whether a restore of the folder at this path has been interrupted.
pub(super) fn is_unfinished(path: &Path) -> bool {
    [CLEARING, PLACING].iter().any(|name| path.join(stage(name)).exists())
}

/// The advice in an error about a database is meant for a host's own folder.
fn without_advice(message: &str) -> &str {
    message.rsplit_once("\nhelp: ").or_else(|| message.rsplit_once("; ")).map_or(message, |(problem, _)| problem)
}

fn stage_copy(backup: &Path, root: &Dir, staging: &Path, marker: &Marker) -> io::Result<()> {
    let from = Dir::open_ambient_dir(backup, ambient_authority())?;
    let to = create_private(root, stage(COPYING))?;
    for name in entry_names(&from)?.iter().filter(|name| holds_state(name)) {
        match from.metadata(name)? {
            entry if entry.is_dir() => copy_tree(from.open_dir(name)?, create_private(&to, name)?, &to)?,
            entry => copy_file(&from, name.as_ref(), &entry, &to, name.as_ref())?,
        }
    }
    #[cfg(unix)]
    super::layout::make_private(&to, staging)?;
    check_copy(staging, marker.format)?;
    if let Some(inventory) = &marker.inventory {
        inventory.check(&to, staging)?;
        marker::write(&to, staging, marker.format, None)?;
    }
    create_private(&to, OLD)?;
    #[cfg(unix)]
    if let Some(owner) = super::layout::other_owner(staging.parent().unwrap_or(staging))?
        && let Err(cause) = super::layout::give_tree(&to, owner)
    {
        tracing::warn!(target: super::LOG, "the restored files cannot be given to the folder's owner: {cause}");
    }
    sync_tree(staging)
}

fn move_state(from: &Dir, to: &Dir) -> io::Result<()> {
    entry_names(from)?.iter().filter(|name| holds_state(name)).try_for_each(|name| {
        from.rename(name, to, name).map_err(|cause| io::Error::other(format!("`{name}` cannot be moved: {cause}")))
    })
}

/// Completes a restore that has begun to change the folder, and discards one that has not.
pub(super) fn resume(root: &Dir, path: &Path) -> io::Result<Option<PathBuf>> {
    let [copying, clearing, placing] = [COPYING, CLEARING, PLACING].map(stage);
    if root.try_exists(&copying)? {
        remove_tree(root, copying.as_ref())?;
    }
    if root.try_exists(&clearing)? {
        sync_names(path);
        let old = root.open_dir(Path::new(&clearing).join(OLD))?;
        if let Err(cause) = move_state(root, &old) {
            // The cause may last, as with a mount point, so the folder gets its old state back.
            move_state(&old, root)?;
            sync_names(path);
            root.rename(&clearing, root, &copying)?;
            remove_tree(root, copying.as_ref()).ok();
            return Err(cause);
        }
        sync_names(path);
        root.rename(&clearing, root, &placing)?;
        sync_names(path);
    }
    if !root.try_exists(&placing)? {
        return Ok(None);
    }
    move_state(&root.open_dir(&placing)?, root)?;
    let old = Path::new(&placing).join(OLD);
    let mut kept = None;
    if root.try_exists(&old)? && !entry_names(&root.open_dir(&old)?)?.is_empty() {
        let name =
            (1..).map(|number| format!("{REPLACED}{number}")).find(|name| !root.exists(name)).unwrap_or_default();
        root.rename(&old, root, &name)?;
        kept = Some(path.join(name));
    }
    sync_names(path);
    remove_tree(root, placing.as_ref())?;
    Ok(kept)
}
