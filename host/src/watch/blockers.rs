//! Aborts fail-closed broadcasts while a gate has been given up and its likely successor has not loaded.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use super::LOG;
use super::contender::{Actions, Contender};
use crate::admin::{Change, SetAside};
use crate::text::escape;
use crate::{Host, LoadError};

/// The files that are set aside by their paths for that reason. An older version of such a file may still be running.
#[derive(Default)]
pub(super) struct Blockers(HashSet<PathBuf>);

impl Blockers {
    pub(super) fn contains(&self, file: &Path) -> bool {
        self.0.contains(file)
    }

    pub(super) fn retain(&mut self, is_present: impl Fn(&PathBuf) -> bool) {
        self.0.retain(is_present);
    }

    /// Returns the files that were not set aside already.
    pub(super) async fn add<'a>(&mut self, host: &Host, mut files: Vec<&'a Path>) -> Vec<&'a Path> {
        files.retain(|file| !host.unloaded().iter().any(|package| package.file.as_deref() == file.to_str()));
        for &file in &files {
            let error = LoadError::in_file(
                file,
                "this file has not loaded, and may be meant to replace a receiver that is gone",
            );
            let note =
                SetAside::of_unreadable(&file.to_string_lossy(), Some(file), &error.with_help("mend it, or remove it"));
            tracing::warn!(target: LOG, "fail-closed broadcasts are aborted until {} loads", escape(&file.to_string_lossy()));
            host.submit(Change::SetAside(note)).await.ok();
            self.0.insert(file.into());
        }
        files
    }

    /// Adds the contenders that would take over one of the `lost` actions.
    pub(super) async fn add_successors<'a>(
        &mut self,
        host: &Host,
        contenders: &[Contender<'a>],
        lost: &Actions,
    ) -> Vec<&'a Path> {
        self.add(host, contenders.iter().filter(|it| it.takes_over(lost)).map(|it| it.file).collect()).await
    }

    /// Drops the notes that go by these files' paths, also those that call a file unreadable.
    pub(super) async fn remove(&mut self, host: &Host, files: &[&Path]) {
        for &file in files {
            self.0.remove(file);
            let path = escape(&file.to_string_lossy()).into_owned();
            if host.unloaded().iter().any(|package| package.name == path) {
                host.submit(Change::ForgetFile(path)).await.ok();
            }
        }
    }
}
