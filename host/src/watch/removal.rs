//! Removes the packages whose files are gone, but never at a moment when that would silently open a gate.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::LOG;
use super::complaints::{Complaints, NotReloaded};
use crate::admin::Change;
use crate::{Host, LoadError, Manifest};

/// A file that is not in force, and that may be meant to take a package's place.
pub(super) struct Contender<'a> {
    file: &'a Path,
    /// `None` if it may be any package.
    name: Option<String>,
    /// A new package that was refused and only logged. It may have been meant to take over another's receivers.
    ignored: Option<(Manifest, LoadError)>,
}

impl<'a> Contender<'a> {
    pub(super) fn new(file: &'a Path, name: Option<String>) -> Self {
        Self { file, name, ignored: None }
    }

    pub(super) fn ignored(file: &'a Path, manifest: Manifest, error: LoadError) -> Self {
        Self { file, name: Some(manifest.name.clone()), ignored: Some((manifest, error)) }
    }

    pub(super) fn may_be(&self, package: &str) -> bool {
        self.name.as_ref().is_none_or(|name| name == package)
    }
}

/// Packages that no file declares any more and that have yet to be removed, each with its last file.
#[derive(Default)]
pub(super) struct Orphans(pub BTreeMap<String, PathBuf>);

impl Orphans {
    /// Keeps each package that a contender may be the successor of.
    pub(super) async fn remove(&mut self, host: &Host, contenders: &mut [Contender<'_>], complaints: &mut Complaints) {
        for (package, file) in std::mem::take(&mut self.0) {
            let runs_from_file = host.is_installed(&package) && !host.changes().is_outranked(&package);
            if let Some(successor) = contenders.iter().find(|contender| contender.may_be(&package)) {
                if runs_from_file {
                    let held = NotReloaded::Unreplaced { package: package.clone(), successor: successor.file.into() };
                    complaints.note(&file, Err(held));
                }
                self.0.insert(package, file);
                continue;
            }
            // Such a package cannot hold back the removal, since the removal may be what lets it load.
            for contender in contenders.iter_mut().filter(|_| runs_from_file) {
                if let Some((manifest, error)) = contender.ignored.take() {
                    host.submit_set_aside(manifest, error).await.ok();
                }
            }
            if host.submit(Change::RemoveFile(package.clone())).await.is_ok_and(|outcome| outcome.changed) {
                tracing::info!(target: LOG, "removed {package}; its data stays");
            }
        }
    }
}

/// The packages that did not load, and whose files are gone.
pub(super) fn unloaded_without_file(host: &Host, is_present: impl Fn(&PathBuf) -> bool) -> Vec<String> {
    let is_gone = |file: PathBuf| !is_present(&file) && file.symlink_metadata().is_err();
    let unloaded = host.unloaded().into_iter();
    unloaded.filter(|it| it.file.as_ref().map(PathBuf::from).is_some_and(is_gone)).map(|it| it.name).collect()
}
