//! Tells whether a deployment may still be under way, in which case a package whose file is gone may be about to return.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use super::activity::Activity;
use super::loaded::Stamped;

/// A deployment that deletes the old files first has this long to begin writing the new ones.
const QUIET: Duration = Duration::from_secs(1);

/// The folders and the package-like files under the watched paths.
#[derive(PartialEq)]
struct Listing {
    entries: Vec<PathBuf>,
    /// The files that belong to no known package, such as a component whose manifest has yet to arrive.
    strays: Stamped,
}

#[derive(Default)]
pub(super) struct Deployment {
    /// The last listing, and when it was first seen.
    unchanged: Option<(Listing, Instant)>,
}

/// Temporary names, such as rsync's `.gate.pkg.wasm.Xa1b2c`, count too. A log in the same folder does not.
fn looks_like_a_package(path: &std::path::Path) -> bool {
    let name = path.file_name().unwrap_or_default().to_string_lossy().to_lowercase();
    name.contains(".wasm") || name.contains(".toml")
}

fn entries_of(folders: &[PathBuf]) -> Vec<PathBuf> {
    let entries = folders.iter().filter_map(|folder| folder.read_dir().ok()).flatten().flatten();
    entries.map(|entry| entry.path()).filter(|path| path.is_dir() || looks_like_a_package(path)).collect()
}

impl Deployment {
    /// Call this repeatedly while a removal is waiting. `is_known` picks the files of the packages that run.
    pub(super) fn is_over(
        &mut self,
        roots: &[PathBuf],
        activity: &Activity,
        is_known: impl Fn(&PathBuf) -> bool,
    ) -> bool {
        let mut entries = entries_of(roots);
        entries.extend(entries_of(&entries).into_iter().filter(|path| !path.is_dir()));
        entries.sort();
        let strays = Stamped::now(entries.iter().filter(|path| !path.is_dir() && !is_known(path)).cloned());
        let is_writing = activity.check_closed(&strays).is_err();
        let listing = Listing { entries, strays };
        match &self.unchanged {
            Some((earlier, since)) if *earlier == listing && !is_writing => since.elapsed() >= QUIET,
            _ => {
                self.unchanged = Some((listing, Instant::now()));
                false
            }
        }
    }

    pub(super) fn reset(&mut self) {
        self.unchanged = None;
    }
}
