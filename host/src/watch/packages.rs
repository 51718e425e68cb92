//! Keeps a host's packages in step with the watched manifests.
//!
//! No step leaves a moment in which a gate is silently absent. So new files are loaded or set aside first, and a package
//! is removed last, once the deployment is over, and only if no other file may be its successor.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::LOG;
use super::activity::Activity;
use super::complaints::{Complaints, NotReloaded};
use super::deployment::Deployment;
use super::loaded::{Content, LoadedPackage, Stamped};
use super::settling::Settled;
use crate::admin::{Change, ChangeError, SetAside, Source};
use crate::{Error, Host, LoadError, Manifest, UnloadedPackage};

/// The contents of at most this many removed packages are remembered.
const MOST_REMOVED: usize = 4096;

#[derive(Default)]
pub(super) struct Packages {
    /// The files that the host has acted on, by manifest.
    accepted: BTreeMap<PathBuf, LoadedPackage>,
    /// What each package's file held when the host last acted on it. A removed package keeps its entry.
    contents: HashMap<String, Content>,
    /// Packages that no file declares any more and that have yet to be removed, each with its last file.
    orphans: BTreeMap<String, PathBuf>,
    /// Content that has been refused so far, with the host's revision when it appeared.
    refused: HashMap<String, (Content, u64)>,
    has_refused: bool,
    has_failed_to_store: bool,
    is_removal_waiting: bool,
    deployment: Deployment,
}

/// A file that is not in force, and that may be meant to take a package's place.
struct Contender<'a> {
    file: &'a Path,
    /// `None` if it may be any package.
    name: Option<String>,
}

impl Packages {
    /// What cannot be read now does not run, so the first look tries it again and says what is wrong.
    pub(super) fn assume_loaded(&mut self, mut manifests: Vec<PathBuf>) {
        manifests.retain(|file| !self.accepted.contains_key(file));
        let read =
            |file: PathBuf| LoadedPackage::read(&file).ok().map(|(package, it)| (file, package, Content::of(&it)));
        for (file, package, content) in manifests.into_par_iter().filter_map(read).collect::<Vec<_>>() {
            // Of two files with one name, a host loads the first.
            if !self.contents.contains_key(&package.name) {
                self.contents.insert(package.name.clone(), content);
                self.accepted.insert(file, package);
            }
        }
    }

    pub(super) fn has_refused(&self) -> bool {
        self.has_refused
    }

    /// Whether something is left to do that only takes time.
    pub(super) fn is_waiting(&self) -> bool {
        self.has_failed_to_store || self.is_removal_waiting
    }

    fn current(&self, manifest: &Path) -> Option<&LoadedPackage> {
        self.accepted.get(manifest).filter(|package| package.files.is_current())
    }

    /// The manifest, and the component that it names now.
    pub(super) fn files_of(&self, manifest: &Path) -> Stamped {
        match self.current(manifest) {
            Some(package) => package.files.clone(),
            None => LoadedPackage::read(manifest).map_or_else(|_| Stamped::now([manifest.into()]), |(it, _)| it.files),
        }
    }

    /// Only new content outranks an install or an uninstall, and only an install that came before it.
    fn source_of(&mut self, host: &Host, name: &str, content: Content) -> Source {
        if self.contents.get(name) == Some(&content) {
            return Source::UnchangedFile;
        }
        match self.refused.get(name).filter(|(refused, _)| *refused == content) {
            Some((_, appeared)) if host.changes().was_installed_since(name, *appeared) => Source::UnchangedFile,
            Some(_) => Source::ChangedFile,
            None => {
                self.refused.insert(name.into(), (content, host.changes().revision()));
                Source::ChangedFile
            }
        }
    }

    /// The packages that may go with a new policy. What is wrong with the others is said when each is tried alone.
    pub(super) fn changed(&mut self, host: &Host, settled: &Settled, activity: &Activity) -> Vec<Manifest> {
        let files = || settled.packages.iter().flatten();
        let mut names: HashSet<_> = files().filter_map(|(file, _)| Some(self.current(file)?.name.clone())).collect();
        let changed: Vec<_> =
            files().filter(|(file, stamps)| stamps.is_some() && self.current(file).is_none()).collect();
        let read = changed.into_iter().filter_map(|(file, _)| LoadedPackage::read(file).ok());
        let whole = read.filter(|(package, _)| activity.check_closed(&package.files).is_ok()).map(|(_, it)| it);
        let distinct = whole.filter(|manifest| names.insert(manifest.name.clone()));
        distinct.filter(|it| self.source_of(host, &it.name, Content::of(it)) == Source::ChangedFile).collect()
    }

    /// With `roots`, a removal waits until no deployment seems to be under way there.
    pub(super) async fn reload(
        &mut self,
        host: &Host,
        settled: &Settled,
        roots: Option<&[PathBuf]>,
        activity: &Activity,
        complaints: &mut Complaints,
    ) {
        let Some(files) = &settled.packages else { return };
        let present: HashSet<_> = files.iter().map(|(file, _)| file).chain(&settled.vanishing).collect();
        let gone = self.accepted.extract_if(.., |file, _| !present.contains(file));
        self.orphans.extend(gone.map(|(file, package)| (package.name, file)));
        // What a host could not load may have been mended by another file, such as the policy.
        let unloaded: HashSet<_> = host.unloaded().into_iter().filter_map(|it| it.file.map(PathBuf::from)).collect();

        self.has_failed_to_store = false;
        let mut contenders = Vec::new();
        for (file, stamps) in files {
            if self.current(file).is_some() && !unloaded.contains(file) {
                continue;
            }
            let Some(stamps) = stamps else {
                contenders.push(self.changing(host, file));
                continue;
            };
            let outcome = match activity.check_closed(stamps) {
                Ok(()) => self.load(host, file, &mut contenders).await,
                Err(open) => {
                    contenders.push(self.changing(host, file));
                    Err(open)
                }
            };
            complaints.conclude(host, file, outcome);
        }
        self.has_refused = !contenders.is_empty() || !self.refused.is_empty() || !unloaded.is_empty();
        let absent: Vec<_> =
            host.unloaded().into_iter().filter(|it| is_absent(it, &present)).map(|it| it.name).collect();
        let may_remove = self.orphans.is_empty() && absent.is_empty() || self.is_deployment_over(roots, activity);
        self.is_removal_waiting = !may_remove;
        if may_remove {
            self.deployment.reset();
            self.remove_orphans(host, &contenders, complaints).await;
            self.forget_absent(host, absent, &contenders).await;
        }
        complaints.prune(|file| self.orphans.values().any(|last| last == file));
    }

    fn is_deployment_over(&mut self, roots: Option<&[PathBuf]>, activity: &Activity) -> bool {
        let known: HashSet<_> = self.accepted.values().flat_map(|package| package.files.paths()).collect();
        roots.is_none_or(|roots| self.deployment.is_over(roots, activity, |file| known.contains(file)))
    }

    /// A file that is still being written. If it is new, it may have taken over any package's receivers.
    fn changing<'a>(&self, host: &Host, file: &'a Path) -> Contender<'a> {
        let name = self.accepted.get(file).map(|package| package.name.clone());
        let name = name.or_else(|| Manifest::load(file).ok().map(|manifest| manifest.name));
        Contender { file, name: name.filter(|name| host.is_installed(name)) }
    }

    /// Returns whether anything has changed.
    async fn load<'a>(
        &mut self,
        host: &Host,
        file: &'a Path,
        contenders: &mut Vec<Contender<'a>>,
    ) -> Result<bool, NotReloaded> {
        let (package, manifest) = match LoadedPackage::read(file) {
            Ok(read) => read,
            Err(error) => {
                contenders.extend(self.set_aside_unreadable(host, file, &error).await);
                return Err(error.into());
            }
        };
        let name = package.name.clone();
        if let Some((other, _)) = self.accepted.iter().find(|(other, it)| *other != file && it.name == name) {
            return Err(NotReloaded::Duplicate { file: file.into(), package: name, other: other.clone() });
        }
        let content = Content::of(&manifest);
        let source = self.source_of(host, &name, content);
        let copy = manifest.clone();
        let outcome = match source == Source::UnchangedFile && host.changes().is_outranked(&name) {
            true => Ok(false),
            false => host.submit_install(source, || Ok(copy)).await.map(|outcome| outcome.changed),
        };
        match outcome {
            Ok(changed) => {
                if changed {
                    tracing::info!(target: LOG, "reloaded {name}");
                }
                self.forget_unreadable(host, file).await;
                self.accept(file, package, content);
                Ok(changed)
            }
            Err(error) => {
                self.has_failed_to_store |= matches!(error, ChangeError::Io(_));
                let error = LoadError::from(error);
                if host.changes().keeps_going() || self.contents.contains_key(&name) {
                    host.submit_set_aside(manifest, error.clone()).await.map_err(Error::from)?;
                    self.forget_unreadable(host, file).await;
                }
                contenders.push(Contender { file, name: Some(name) });
                Err(error.into())
            }
        }
    }

    fn accept(&mut self, file: &Path, package: LoadedPackage, content: Content) {
        let name = package.name.clone();
        if let Some(old) = self.accepted.insert(file.into(), package) {
            self.orphans.insert(old.name, file.into());
        }
        self.orphans.remove(&name);
        self.refused.remove(&name);
        self.contents.insert(name, content);
    }

    /// Returns the file as a contender, unless it has been set aside, which blocks fail-closed broadcasts anyway.
    async fn set_aside_unreadable<'a>(&self, host: &Host, file: &'a Path, error: &LoadError) -> Option<Contender<'a>> {
        if let Some(old) = self.accepted.get(file).filter(|old| host.is_installed(&old.name)) {
            return Some(Contender { file, name: Some(old.name.clone()) });
        }
        // A host that does not keep going only logs a stray file, unless that may be a package which has gone missing.
        let is_missing = |name: &String| !host.is_installed(name) && !host.changes().is_outranked(name);
        if !host.changes().keeps_going() && !self.contents.keys().any(is_missing) {
            return Some(Contender { file, name: None });
        }
        let note = SetAside::of_unreadable(&file.to_string_lossy(), Some(file), error, Source::ChangedFile);
        host.submit(Change::SetAside(note)).await.err().map(|_| Contender { file, name: None })
    }

    /// The file can be read now, so it no longer goes by its path.
    async fn forget_unreadable(&self, host: &Host, file: &Path) {
        let path = crate::text::escape(&file.to_string_lossy()).into_owned();
        if host.unloaded().iter().any(|package| package.name == path) {
            host.submit(Change::RemoveFile(path)).await.ok();
        }
    }

    async fn remove_orphans(&mut self, host: &Host, contenders: &[Contender<'_>], complaints: &mut Complaints) {
        for (package, file) in std::mem::take(&mut self.orphans) {
            let may_succeed = |contender: &&Contender<'_>| contender.name.as_ref().is_none_or(|name| *name == package);
            if let Some(successor) = contenders.iter().find(may_succeed) {
                if host.is_installed(&package) && !host.changes().is_outranked(&package) {
                    let held = NotReloaded::Unreplaced { package: package.clone(), successor: successor.file.into() };
                    complaints.note(&file, Err(held));
                }
                self.orphans.insert(package, file);
            } else if host.submit(Change::RemoveFile(package.clone())).await.is_ok_and(|outcome| outcome.changed) {
                tracing::info!(target: LOG, "removed {package}; its data stays");
            }
        }
    }

    /// Drops what is known of files that are gone, and the host's notes that they did not load.
    async fn forget_absent(&mut self, host: &Host, absent: Vec<String>, contenders: &[Contender<'_>]) {
        if contenders.iter().any(|contender| contender.name.is_none()) {
            return;
        }
        let contends = |name: &str| contenders.iter().any(|contender| contender.name.as_deref() == Some(name));
        for package in absent.into_iter().filter(|package| !contends(package)) {
            host.submit(Change::RemoveFile(package)).await.ok();
        }
        self.refused.retain(|name, _| contends(name));
        if self.contents.len() > self.accepted.len() + MOST_REMOVED {
            let names: HashSet<_> = self.accepted.values().map(|package| &package.name).collect();
            self.contents.retain(|name, _| names.contains(name));
        }
    }
}

/// Whether a package that did not load has lost its file.
fn is_absent(package: &UnloadedPackage, present: &HashSet<&PathBuf>) -> bool {
    package
        .file
        .as_ref()
        .map(PathBuf::from)
        .is_some_and(|file| !present.contains(&file) && file.symlink_metadata().is_err())
}
