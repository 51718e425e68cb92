//! A file event only prompts a look: what changed is found by comparing the files with what runs.

use std::collections::{BTreeMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use notify::{RecommendedWatcher, RecursiveMode, Watcher as _};

use super::LOG;
use super::activity::Activity;
use super::complaints::{Complaints, NotReloaded};
use super::loaded::{LoadedPackage, Stamped};
use crate::admin::{Change, Source};
use crate::host::WeakHost;
use crate::package::manifest_files;
use crate::{Error, Event, Host, Manifest, Policy};

/// The actor in the log of changes.
const ACTOR: &str = "a watched file";

/// A file must have been left alone this long. Editors save in several steps.
const SETTLE: Duration = Duration::from_millis(200);

/// No event tells of a link that is repointed above the files, of a mount, or of a change on another machine.
const POLL: Duration = Duration::from_secs(1);

pub(super) struct Reloader {
    roots: Vec<PathBuf>,
    events: RecommendedWatcher,
    activity: Arc<Activity>,
    /// The policy's file, if one is watched.
    policy: Stamped,
    policy_text: Option<String>,
    /// By the manifest's file.
    running: BTreeMap<PathBuf, LoadedPackage>,
    complaints: Complaints,
    /// The manifests and all the files, as they were at the last look.
    seen: (Option<Vec<PathBuf>>, Stamped),
}

impl Reloader {
    pub(super) fn new() -> notify::Result<Self> {
        let activity = Arc::new(Activity::default());
        let noted = activity.clone();
        Ok(Self {
            roots: Vec::new(),
            events: notify::recommended_watcher(move |event| noted.note(event))?,
            activity,
            policy: Stamped::default(),
            policy_text: None,
            running: BTreeMap::new(),
            complaints: Complaints::default(),
            seen: Default::default(),
        })
    }

    pub(super) fn activity(&self) -> Arc<Activity> {
        self.activity.clone()
    }

    /// What cannot be read now does not run, so the first look tries it again and says what is wrong.
    pub(super) fn add_root(&mut self, root: PathBuf) {
        self.roots.push(root);
        self.watch_folders(&[]);
        for file in manifest_files(&self.roots, self.policy_file()).unwrap_or_default() {
            if !self.running.contains_key(&file)
                && let Ok((package, _)) = LoadedPackage::read(&file)
            {
                self.running.insert(file, package);
            }
        }
    }

    pub(super) fn set_policy_file(&mut self, file: PathBuf) {
        self.policy = Stamped::now([file.clone()]);
        self.policy_text = Policy::load(file).ok().and_then(|policy| policy.place.text().map(String::from));
        self.watch_folders(&[]);
    }

    fn policy_file(&self) -> Option<&Path> {
        self.policy.paths().next().map(PathBuf::as_path)
    }

    /// Folders, since saving often replaces a file; and not their whole trees, which may hold a build.
    fn watch_folders(&mut self, files: &[PathBuf]) {
        let roots = &self.roots;
        let inside = roots.iter().filter_map(|root| root.read_dir().ok()).flatten().flatten().map(|entry| entry.path());
        let files = files.iter().chain(roots).chain(self.policy.paths()).cloned();
        let targets = files.flat_map(|file| [file.canonicalize().unwrap_or_default(), file]);
        let beside = targets.filter_map(|file| Some(Path::new(".").join(file.parent()?)));
        let folders = roots.iter().cloned().chain(inside).chain(beside).filter(|path| path.is_dir());
        for folder in folders.filter_map(|folder| folder.canonicalize().ok()).collect::<HashSet<_>>() {
            if let Err(cause) = self.events.watch(&folder, RecursiveMode::NonRecursive) {
                self.complaints.note(&folder, Err(NotReloaded::Unwatchable(cause)));
            }
        }
    }

    /// Until the host is gone.
    pub(super) async fn keep_reloading(mut self, host: WeakHost) {
        loop {
            if self.activity.take_prompt() {
                // Whoever asks must not take silence for success.
                self.complaints = Complaints::default();
            }
            let manifests = self.settled_manifests().await;
            match host.upgrade() {
                Some(host) => self.reload(&host.acting_for(ACTOR), manifests).await,
                None => return,
            }
            while tokio::time::timeout(POLL, self.activity.next()).await.is_err() && self.is_as_last_seen() {
                if host.upgrade().is_none() {
                    return;
                }
            }
        }
    }

    fn is_as_last_seen(&self) -> bool {
        let (manifests, files) = &self.seen;
        files.is_current() && manifest_files(&self.roots, self.policy_file()).ok() == *manifests
    }

    /// The manifests, once nothing that matters has changed for a while. Nothing if they cannot be listed.
    async fn settled_manifests(&mut self) -> Option<Vec<PathBuf>> {
        let mut before = None;
        loop {
            let manifests = manifest_files(&self.roots, self.policy_file());
            let mut files: Vec<_> = manifests.iter().flatten().flat_map(|manifest| self.files_of(manifest)).collect();
            files.extend(self.policy.paths().cloned());
            self.watch_folders(&files);
            let now = Stamped::now(files);
            if before.as_ref() == Some(&now) {
                let listed = match &manifests {
                    Ok(_) => Ok(()),
                    Err(error) => Err(error.clone().into()),
                };
                self.complaints.note(Path::new(""), listed);
                self.seen = (manifests.clone().ok(), now);
                return manifests.ok();
            }
            before = Some(now);
            tokio::time::sleep(SETTLE).await;
        }
    }

    /// The manifest, and the component that it names now.
    fn files_of(&self, manifest: &Path) -> Vec<PathBuf> {
        if let Some(package) = self.running.get(manifest).filter(|package| package.files.is_current()) {
            return package.files.paths().cloned().collect();
        }
        match LoadedPackage::read(manifest) {
            Ok((package, _)) => package.files.paths().cloned().collect(),
            Err(_) => vec![manifest.into()],
        }
    }

    fn check_closed(&self, files: &Stamped) -> Result<(), NotReloaded> {
        match files.paths().find(|file| self.activity.is_writing(file)) {
            Some(file) => Err(NotReloaded::BeingWritten(file.clone())),
            None => Ok(()),
        }
    }

    async fn reload(&mut self, host: &Host, manifests: Option<Vec<PathBuf>>) {
        if !self.policy.is_current()
            && let Some(file) = self.policy_file().map(Path::to_owned)
        {
            let outcome = self.reload_policy(host, &file, manifests.as_deref().unwrap_or_default()).await;
            self.conclude(host, &file, outcome);
        }
        if let Some(manifests) = manifests {
            self.reload_packages(host, &manifests).await;
        }
    }

    /// `outcome` says whether anything changed.
    fn conclude(&mut self, host: &Host, file: &Path, outcome: Result<bool, NotReloaded>) {
        let changed = matches!(outcome, Ok(true));
        let error = self.complaints.note(file, outcome.map(drop));
        if changed || error.is_some() {
            host.emit(Event::Reload { file: file.into(), error });
        }
    }

    async fn reload_policy(&mut self, host: &Host, file: &Path, manifests: &[PathBuf]) -> Result<bool, NotReloaded> {
        let stamped = Stamped::now([file.into()]);
        self.check_closed(&stamped)?;
        if file.metadata().is_ok_and(|metadata| metadata.len() == 0) {
            return Err(NotReloaded::EmptyPolicy(file.into()));
        }
        let policy = Policy::load(file)?;
        let text = policy.place.text().map(String::from);
        // Saving it unchanged must not undo a policy that the application has set since.
        let changed = text != self.policy_text;
        if changed {
            let updates = self.changed_packages(manifests);
            let files: Vec<_> = updates.iter().map(|it| (it.name.clone(), it.file().map(Path::to_owned))).collect();
            let changes = host.submit_policy(updates, || Ok(policy)).await.map_err(Error::from)?;
            tracing::info!(target: LOG, "reloaded the policy");
            host.warn_of_misspelt_packages();
            for package in changes.restarted {
                tracing::info!(target: LOG, "restarted {package}, since its rules or limits changed");
            }
            let was_installed = |package: &str| changes.installed.iter().any(|it| it.manifest.name == package);
            for (package, file) in files.into_iter().filter(|(package, _)| was_installed(package)) {
                tracing::info!(target: LOG, "reloaded {package}");
                self.conclude(host, &file.unwrap_or_default(), Ok(true));
            }
        }
        self.policy = stamped;
        self.policy_text = text;
        Ok(changed)
    }

    /// Those that may go with a new policy. What is wrong with the others is said when each is tried alone.
    fn changed_packages(&self, files: &[PathBuf]) -> Vec<Manifest> {
        let mut names: HashSet<String> = HashSet::new();
        let (current, changed): (Vec<_>, Vec<_>) =
            files.iter().partition(|file| self.running.get(*file).is_some_and(|it| it.files.is_current()));
        names.extend(current.into_iter().map(|file| self.running[file].name.clone()));
        let read = changed.into_iter().filter_map(|file| LoadedPackage::read(file).ok());
        let whole = read.filter(|(package, _)| self.check_closed(&package.files).is_ok());
        whole.filter(|(package, _)| names.insert(package.name.clone())).map(|(_, manifest)| manifest).collect()
    }

    async fn reload_packages(&mut self, host: &Host, files: &[PathBuf]) {
        let before: Vec<String> = self.running.values().map(|package| package.name.clone()).collect();
        let present: HashSet<_> = files.iter().collect();
        let gone: Vec<_> = self.running.extract_if(.., |file, _| !present.contains(file)).collect();
        // What a host that keeps going could not load may have been mended by another file, such as the policy.
        let mut unloaded = HashSet::new();
        for package in host.unloaded() {
            match package.file.map(PathBuf::from) {
                Some(file) if file.symlink_metadata().is_err() => {
                    drop(host.submit(Change::RemoveFile(package.name)).await)
                }
                file => unloaded.extend(file),
            }
        }
        for file in files {
            if unloaded.contains(file) || !self.running.get(file).is_some_and(|package| package.files.is_current()) {
                let outcome = self.reload_package(host, file).await;
                self.conclude(host, file, outcome);
            }
        }
        self.keep_unreplaced(gone, files);
        let after: HashSet<_> = self.running.values().map(|package| &package.name).collect();
        for package in before.iter().filter(|package| !after.contains(package)) {
            if host.submit(Change::RemoveFile(package.clone())).await.is_ok_and(|outcome| outcome.changed) {
                tracing::info!(target: LOG, "removed {package}; its data stays");
            }
        }
    }

    /// A signed package stays while the file that came in place of its own is refused. Otherwise a new file name
    /// would get a downgrade in at the next look.
    fn keep_unreplaced(&mut self, gone: Vec<(PathBuf, LoadedPackage)>, files: &[PathBuf]) {
        for (file, package) in gone.into_iter().filter(|(_, package)| package.is_signed) {
            let is_replaced = self.running.values().any(|other| other.name == package.name);
            let mut refused = files.iter().filter(|file| !self.running.contains_key(*file));
            if !is_replaced && refused.any(|file| Manifest::load(file).is_ok_and(|new| new.name == package.name)) {
                self.running.insert(file, package);
            }
        }
    }

    async fn reload_package(&mut self, host: &Host, file: &Path) -> Result<bool, NotReloaded> {
        let (package, manifest) = LoadedPackage::read(file)?;
        self.check_closed(&package.files)?;
        if let Some((other, _)) = self.running.iter().find(|(other, it)| *other != file && it.name == package.name) {
            return Err(NotReloaded::Duplicate { file: file.into(), package: package.name, other: other.clone() });
        }
        let changed = host.submit_install(Source::WatchedFile, || Ok(manifest)).await.map_err(Error::from)?.changed;
        if changed {
            tracing::info!(target: LOG, "reloaded {}", package.name);
        }
        self.running.insert(file.into(), package);
        Ok(changed)
    }
}
