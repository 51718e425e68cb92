//! Keeps a host's packages in step with the watched manifests.
//!
//! No step leaves a moment in which a gate is silently absent. So new files are loaded or set aside first. Removals, and
//! updates that give up an action, come last, once the deployment is over.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};

use rayon::prelude::*;

use super::LOG;
use super::activity::Activity;
use super::blockers::Blockers;
use super::complaints::{Complaints, NotReloaded};
use super::contender::{Actions, Claim, Contender, Shift};
use super::deployment::{Deployment, Progress};
use super::loaded::{Content, LoadedPackage, Stamped};
use super::removal::{Orphans, unloaded_without_file};
use super::settling::Settled;
use crate::admin::{Change, ChangeError, SetAside, Source};
use crate::{Error, Host, LoadError, Manifest, Policy};

/// The contents of at most this many removed packages are remembered.
const MOST_REMOVED: usize = 4096;

#[derive(Default)]
pub(super) struct Packages {
    /// The files that the host has acted on, by manifest.
    accepted: BTreeMap<PathBuf, LoadedPackage>,
    /// What each package's file held when the host last acted on it. A removed package keeps its entry.
    contents: HashMap<String, Content>,
    orphans: Orphans,
    pub blockers: Blockers,
    /// The key is the package's name.
    refused: HashMap<String, Refused>,
    has_refused: bool,
    has_failed_to_store: bool,
    /// `Some` while something waits for the end of a deployment.
    deployment: Option<Deployment>,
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
        self.has_failed_to_store || self.deployment.is_some()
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

    /// Only new content outranks an install or an uninstall, and only one that came before it.
    fn source_of(&mut self, host: &Host, manifest: &Manifest, content: Content) -> Source {
        let name = &manifest.name;
        if self.contents.get(name) == Some(&content) {
            return Source::UnchangedFile;
        }
        let earlier = self.refused.get(name).filter(|refused| refused.content == content);
        let since = earlier.map_or_else(|| host.changes().revision(), |refused| refused.since);
        let file = manifest.file().map(Path::to_owned).unwrap_or_default();
        self.refused.insert(name.clone(), Refused { file, content, since });
        if host.changes().was_requested_since(name, since) { Source::UnchangedFile } else { Source::ChangedFile }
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

    /// Whether a policy and its `updates` would take a receiver out of use at once, where a removal would have waited.
    pub(super) fn is_disarmed_by(&self, host: &Host, settled: &Settled, policy: &Policy, updates: &[Manifest]) -> bool {
        let (old, present) = (host.policy(), settled.present());
        let gone = self.accepted.iter().filter(|(file, _)| !present.contains(file)).map(|(_, package)| &package.name);
        let mut leaving = gone.chain(self.orphans.0.keys()).filter(|name| host.is_installed(name));
        leaving.any(|name| old.rules_for(name) != policy.rules_for(name))
            || updates.iter().any(|manifest| !Shift::of(host, manifest).losses.is_empty())
    }

    /// The changed manifests that are unfinished or broken.
    pub(super) fn unreadable<'a>(&self, settled: &'a Settled, activity: &Activity) -> Vec<&'a Path> {
        let changed = settled.packages.iter().flatten().filter(|(file, _)| self.with_same_manifest(file).is_none());
        let unreadable = changed
            .filter(|(file, stamps)| stamps.is_none() || activity.is_open(file) || Manifest::load(file).is_err());
        unreadable.map(|(file, _)| file.as_path()).collect()
    }

    fn with_same_manifest(&self, file: &Path) -> Option<&LoadedPackage> {
        self.accepted.get(file).filter(|package| package.has_same_manifest())
    }

    /// With `roots`, a removal waits until no deployment seems to be under way there.
    pub(super) async fn reload(
        &mut self,
        host: &Host,
        settled: &Settled,
        unreadable_policy: Option<&Path>,
        roots: Option<&[PathBuf]>,
        activity: &Activity,
        complaints: &mut Complaints,
    ) {
        let Some(files) = &settled.packages else { return };
        let present = settled.present();
        self.find_orphans(files, &present);
        self.blockers.retain(|file| present.contains(file));
        let mut contenders = self.load_changed(host, files, activity, complaints).await;
        self.has_refused = !contenders.is_empty() || !self.refused.is_empty() || !host.unloaded().is_empty();

        let absent = unloaded_without_file(host, |file| present.contains(file));
        let has_waiting_update = contenders.iter().any(|it| matches!(it.claim, Claim::Waiting { .. }));
        let has_loss = has_waiting_update || !self.orphans.0.is_empty() || !absent.is_empty();
        let progress = self.progress(roots.filter(|_| has_loss), &present, activity);
        if let Progress::Stalled(file) = &progress {
            contenders.push(Contender { file, claim: Claim::AnyPackage });
        }
        contenders.extend(unreadable_policy.map(|file| Contender { file, claim: Claim::AnyAction { package: None } }));
        if !matches!(progress, Progress::UnderWay) {
            self.load_waiting(host, &mut contenders, complaints).await;
            self.orphans.remove(host, &contenders, &mut self.blockers, complaints).await;
            self.forget_absent(host, absent, &contenders).await;
        }
        complaints.prune(|file| self.orphans.0.values().any(|last| last == file));
    }

    /// Returns the files that are not in force afterwards.
    async fn load_changed<'a>(
        &mut self,
        host: &Host,
        files: &'a [(PathBuf, Option<Stamped>)],
        activity: &Activity,
        complaints: &mut Complaints,
    ) -> Vec<Contender<'a>> {
        // What a host could not load may have been mended by another file, such as the policy.
        let unloaded: HashSet<_> = host.unloaded().into_iter().filter_map(|it| it.file.map(PathBuf::from)).collect();
        self.has_failed_to_store = false;
        let mut contenders = Vec::new();
        for (file, stamps) in files {
            if self.current(file).is_some() && !unloaded.contains(file) {
                continue;
            }
            match stamps.as_ref().map(|stamps| activity.check_closed(stamps)) {
                Some(Ok(())) => {
                    if let Some(outcome) = self.load(host, file, false, &mut contenders).await.transpose() {
                        complaints.conclude(host, file, outcome);
                    }
                }
                Some(Err(open)) => {
                    contenders.push(self.changing(host, file));
                    complaints.conclude(host, file, Err(open));
                }
                None => contenders.push(self.changing(host, file)),
            }
        }
        contenders
    }

    /// Loads the updates that give up actions, unless a file that cannot be read may be meant to take those over.
    async fn load_waiting(&mut self, host: &Host, contenders: &mut Vec<Contender<'_>>, complaints: &mut Complaints) {
        let unreadable = contenders.iter().find(|it| it.is_unreadable()).map(|it| it.file);
        let waiting = contenders.iter().filter_map(|Contender { file, claim }| match claim {
            Claim::Waiting { package, shift } => {
                Some((*file, package.clone(), shift.losses.clone(), shift.gains.is_empty()))
            }
            _ => None,
        });
        let mut waiting: Vec<_> = waiting.collect();
        // An update that also gains an action may be the successor of a later one.
        waiting.sort_by_key(|(.., gains_nothing)| *gains_nothing);
        for (file, package, losses, _) in waiting {
            if let Some(successor) = unreadable {
                complaints.conclude(host, file, Err(NotReloaded::Narrowing { package, successor: successor.into() }));
                continue;
            }
            contenders.retain(|it| it.file != file);
            let blocked = self.blockers.add_successors(host, contenders, &losses).await;
            let outcome = self.load(host, file, true, contenders).await.map(Option::unwrap_or_default);
            if outcome.is_err() {
                self.blockers.remove(host, &blocked).await;
            }
            complaints.conclude(host, file, outcome);
        }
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

    /// Without `roots`, nothing waits.
    fn progress(&mut self, roots: Option<&[PathBuf]>, manifests: &HashSet<&PathBuf>, activity: &Activity) -> Progress {
        let progress = roots.map_or(Progress::Over, |roots| {
            let running: HashSet<_> = self.accepted.values().flat_map(|package| package.files.paths()).collect();
            let is_known = |file: &PathBuf| running.contains(file) || manifests.contains(file);
            self.deployment.get_or_insert_with(Deployment::begin).progress(roots, activity, is_known)
        });
        if matches!(progress, Progress::Over) {
            self.deployment = None;
        }
        progress
    }

    /// A file that is still being written.
    fn changing<'a>(&self, host: &Host, file: &'a Path) -> Contender<'a> {
        let name = self.accepted.get(file).map(|package| package.name.clone());
        let name = name.or_else(|| Manifest::load(file).ok().map(|manifest| manifest.name));
        let claim = match name.filter(|name| host.is_installed(name)) {
            Some(package) if self.with_same_manifest(file).is_some() => Claim::Known { package, gains: Actions::new() },
            Some(package) => Claim::AnyAction { package: Some(package) },
            None => Claim::AnyPackage,
        };
        Contender { file, claim }
    }

    /// Returns whether anything has changed, or `None` for an update that waits since it gives up an action.
    async fn load<'a>(
        &mut self,
        host: &Host,
        file: &'a Path,
        may_give_up: bool,
        contenders: &mut Vec<Contender<'a>>,
    ) -> Result<Option<bool>, NotReloaded> {
        let mut contend = |claim| contenders.push(Contender { file, claim });
        let (loaded, manifest) = match LoadedPackage::read(file) {
            Ok(read) => read,
            Err(error) => {
                self.set_aside_unreadable(host, file, &error).await.into_iter().for_each(contend);
                return Err(error.into());
            }
        };
        let (package, shift) = (loaded.name.clone(), Shift::of(host, &manifest));
        if let Some((other, _)) = self.accepted.iter().find(|(other, it)| *other != file && it.name == package) {
            contend(Claim::Known { package: package.clone(), gains: shift.gains });
            return Err(NotReloaded::Duplicate { file: file.into(), package, other: other.clone() });
        }
        let content = Content::of(&manifest);
        let source = self.source_of(host, &manifest, content);
        let outcome = if source == Source::UnchangedFile && host.changes().is_outranked(&package) {
            Ok(false)
        } else if may_give_up || shift.losses.is_empty() {
            let copy = manifest.clone();
            host.submit_install(source, || Ok(copy)).await.map(|outcome| outcome.changed)
        } else {
            contend(Claim::Waiting { package, shift });
            return Ok(None);
        };
        match outcome {
            Ok(changed) => {
                if changed {
                    tracing::info!(target: LOG, "reloaded {package}");
                }
                self.blockers.remove(host, &[file]).await;
                self.accept(file, loaded, content);
                Ok(Some(changed))
            }
            Err(error) => {
                self.has_failed_to_store |= matches!(error, ChangeError::Io(_));
                let error = LoadError::from(error);
                if host.is_installed(&package) || self.sets_aside(host) {
                    contend(Claim::Known { package, gains: shift.gains });
                    host.submit_set_aside(manifest, error.clone()).await.map_err(Error::from)?;
                    // The file can be read now, so it no longer goes by its path for being unreadable.
                    if !self.blockers.contains(file) {
                        self.blockers.remove(host, &[file]).await;
                    }
                } else {
                    contend(Claim::Ignored { manifest: manifest.into(), error: error.clone() });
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

    /// Returns the file's claim, unless it has been set aside, which blocks fail-closed broadcasts anyway.
    async fn set_aside_unreadable(&self, host: &Host, file: &Path, error: &LoadError) -> Option<Claim> {
        if let Some(old) = self.accepted.get(file).filter(|old| host.is_installed(&old.name)) {
            return Some(Claim::AnyAction { package: Some(old.name.clone()) });
        }
        if !self.sets_aside(host) {
            return Some(Claim::AnyPackage);
        }
        let note = SetAside::of_unreadable(&file.to_string_lossy(), Some(file), error);
        host.submit(Change::SetAside(note)).await.err().map(|_| Claim::AnyPackage)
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
