//! Keeps a host's packages in step with the watched manifests.
//!
//! No step leaves a moment in which a gate is silently absent. So new files are loaded or set aside first, and packages are
//! removed last, once the deployment is over.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::LOG;
use super::activity::Activity;
use super::complaints::{Complaints, NotReloaded};
use super::deployment::Deployment;
use super::loaded::{Content, LoadedPackage, Stamped};
use super::removal::{Contender, Orphans, unloaded_without_file};
use super::settling::Settled;
use crate::admin::{Change, ChangeError, SetAside, Source};
use crate::{Error, Host, LoadError, Manifest};

/// The contents of at most this many removed packages are remembered.
const MOST_REMOVED: usize = 4096;

#[derive(Default)]
pub(super) struct Packages {
    /// The files that the host has acted on, by manifest.
    accepted: BTreeMap<PathBuf, LoadedPackage>,
    /// What each package's file held when the host last acted on it. A removed package keeps its entry.
    contents: HashMap<String, Content>,
    orphans: Orphans,
    /// The key is the package's name.
    refused: HashMap<String, Refused>,
    has_refused: bool,
    has_failed_to_store: bool,
    is_removal_waiting: bool,
    deployment: Deployment,
}

/// Content that has been refused so far.
struct Refused {
    file: PathBuf,
    content: Content,
    /// The host's revision when the content appeared.
    since: u64,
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
    fn source_of(&mut self, host: &Host, manifest: &Manifest, content: Content) -> Source {
        let name = &manifest.name;
        if self.contents.get(name) == Some(&content) {
            return Source::UnchangedFile;
        }
        let earlier = self.refused.get(name).filter(|refused| refused.content == content);
        let since = earlier.map_or_else(|| host.changes().revision(), |refused| refused.since);
        let file = manifest.file().map(Path::to_owned).unwrap_or_default();
        self.refused.insert(name.clone(), Refused { file, content, since });
        if host.changes().was_installed_since(name, since) { Source::UnchangedFile } else { Source::ChangedFile }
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
        distinct.filter(|it| self.source_of(host, it, Content::of(it)) == Source::ChangedFile).collect()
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
        self.find_orphans(files, &present);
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
        let absent = unloaded_without_file(host, |file| present.contains(file));
        let may_remove = self.orphans.0.is_empty() && absent.is_empty() || self.is_deployment_over(roots, activity);
        self.is_removal_waiting = !may_remove;
        if may_remove {
            self.deployment.reset();
            self.orphans.remove(host, &mut contenders, complaints).await;
            self.forget_absent(host, absent, &contenders).await;
        }
        complaints.prune(|file| self.orphans.0.values().any(|last| last == file));
    }

    /// Finds the packages whose file is gone or now declares another package, so that another file may have the name.
    fn find_orphans(&mut self, files: &[(PathBuf, Option<Stamped>)], present: &HashSet<&PathBuf>) {
        let changed = files.iter().filter(|(file, stamps)| stamps.is_some() && self.current(file).is_none());
        let names: HashMap<_, _> =
            changed.filter_map(|(file, _)| Some((file, Manifest::load(file).ok()?.name))).collect();
        let has_left =
            |name: &String, file: &PathBuf| !present.contains(file) || names.get(file).is_some_and(|now| now != name);

        let accepted = self.accepted.extract_if(.., |file, package| has_left(&package.name, file));
        self.orphans.0.extend(accepted.map(|(file, package)| (package.name, file)));
        // The host may have loaded a package that was set aside, before the watcher could accept its file.
        let refused = self.refused.extract_if(|name, refused| has_left(name, &refused.file));
        let is_declared = |name: &String| self.accepted.values().any(|package| package.name == *name);
        self.orphans
            .0
            .extend(refused.filter(|(name, _)| !is_declared(name)).map(|(name, refused)| (name, refused.file)));
    }

    fn is_deployment_over(&mut self, roots: Option<&[PathBuf]>, activity: &Activity) -> bool {
        let known: HashSet<_> = self.accepted.values().flat_map(|package| package.files.paths()).collect();
        roots.is_none_or(|roots| self.deployment.is_over(roots, activity, |file| known.contains(file)))
    }

    /// A file that is still being written. If it is new, it may have taken over any package's receivers.
    fn changing<'a>(&self, host: &Host, file: &'a Path) -> Contender<'a> {
        let name = self.accepted.get(file).map(|package| package.name.clone());
        let name = name.or_else(|| Manifest::load(file).ok().map(|manifest| manifest.name));
        Contender::new(file, name.filter(|name| host.is_installed(name)))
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
            contenders.push(Contender::new(file, Some(name.clone())));
            return Err(NotReloaded::Duplicate { file: file.into(), package: name, other: other.clone() });
        }
        let content = Content::of(&manifest);
        let source = self.source_of(host, &manifest, content);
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
                if host.is_installed(&name) || self.sets_aside(host) {
                    contenders.push(Contender::new(file, Some(name)));
                    host.submit_set_aside(manifest, error.clone()).await.map_err(Error::from)?;
                    self.forget_unreadable(host, file).await;
                } else {
                    contenders.push(Contender::ignored(file, manifest, error.clone()));
                }
                Err(error.into())
            }
        }
    }

    fn accept(&mut self, file: &Path, package: LoadedPackage, content: Content) {
        let name = package.name.clone();
        self.orphans.0.extend(self.accepted.insert(file.into(), package).map(|old| (old.name, file.into())));
        self.orphans.0.remove(&name);
        self.refused.remove(&name);
        self.contents.insert(name, content);
    }

    /// A host that does not keep going only logs a stray file, unless that may stand for a package which has gone missing.
    fn sets_aside(&self, host: &Host) -> bool {
        let is_missing = |name: &String| !host.is_installed(name) && !host.changes().is_outranked(name);
        host.changes().keeps_going() || self.contents.keys().any(is_missing)
    }

    /// Returns the file as a contender, unless it has been set aside, which blocks fail-closed broadcasts anyway.
    async fn set_aside_unreadable<'a>(&self, host: &Host, file: &'a Path, error: &LoadError) -> Option<Contender<'a>> {
        if let Some(old) = self.accepted.get(file).filter(|old| host.is_installed(&old.name)) {
            return Some(Contender::new(file, Some(old.name.clone())));
        }
        if !self.sets_aside(host) {
            return Some(Contender::new(file, None));
        }
        let note = SetAside::of_unreadable(&file.to_string_lossy(), Some(file), error);
        host.submit(Change::SetAside(note)).await.err().map(|_| Contender::new(file, None))
    }

    /// The file can be read now, so it no longer goes by its path.
    async fn forget_unreadable(&self, host: &Host, file: &Path) {
        let path = crate::text::escape(&file.to_string_lossy()).into_owned();
        if host.unloaded().iter().any(|package| package.name == path) {
            host.submit(Change::RemoveFile(path)).await.ok();
        }
    }

    /// Drops what is known of files that are gone, and the host's notes that they did not load.
    async fn forget_absent(&mut self, host: &Host, absent: Vec<String>, contenders: &[Contender<'_>]) {
        let contends = |name: &str| contenders.iter().any(|contender| contender.may_be(name));
        for package in absent.into_iter().filter(|package| !contends(package)) {
            host.submit(Change::RemoveFile(package)).await.ok();
        }
        if self.contents.len() > self.accepted.len() + MOST_REMOVED {
            let names: HashSet<_> = self.accepted.values().map(|package| &package.name).collect();
            self.contents.retain(|name, _| names.contains(name));
        }
    }
}
