//! `--watch`. A file event only prompts a look: what changed is found by comparing the files with what runs.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, SystemTime};

use anyhow::{Context, bail};
use notify::event::{AccessKind, AccessMode, ModifyKind};
use notify::{Event, EventKind, RecommendedWatcher, RecursiveMode, Watcher as _};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::LOG;
use crate::cli::setup::Packages;
use crate::{Host, Manifest};

/// A file must have been left alone this long. Editors save in several steps.
const SETTLE: Duration = Duration::from_millis(200);

/// The size and time of each file. `None` for one that is missing.
type Stamp = Vec<Option<(u64, SystemTime)>>;

fn stamp<'a>(files: impl IntoIterator<Item = &'a PathBuf>) -> Stamp {
    let of = |file: &PathBuf| file.metadata().and_then(|it| Ok((it.len(), it.modified()?))).ok();
    files.into_iter().map(of).collect()
}

/// A package that runs, or the policy.
#[derive(Clone, Default)]
struct Loaded {
    package: String,
    files: Vec<PathBuf>,
    stamp: Stamp,
}

impl Loaded {
    fn new(package: &str, files: Vec<PathBuf>) -> Self {
        Self { package: package.into(), stamp: stamp(&files), files }
    }

    fn package(file: &Path, manifest: &Manifest) -> Self {
        Self::new(&manifest.name, [file.into()].into_iter().chain(manifest.component_path()).collect())
    }

    fn is_current(&self) -> bool {
        stamp(&self.files) == self.stamp
    }
}

#[derive(Default)]
struct Activity {
    happened: Notify,
    /// Written to and not yet closed. Only Linux tells.
    open_for_writing: Mutex<HashSet<PathBuf>>,
}

impl Activity {
    fn note(&self, event: Event) {
        let mut open = self.open_for_writing.lock();
        match event.kind {
            EventKind::Modify(ModifyKind::Data(_)) if cfg!(target_os = "linux") => return open.extend(event.paths),
            EventKind::Access(AccessKind::Close(AccessMode::Write))
            | EventKind::Remove(_)
            | EventKind::Modify(ModifyKind::Name(_)) => open.retain(|path| !event.paths.contains(path)),
            EventKind::Access(_) => return,
            _ => {}
        }
        self.happened.notify_one();
    }

    fn is_writing(&self, file: &Path) -> bool {
        file.canonicalize().is_ok_and(|file| self.open_for_writing.lock().contains(&file))
    }
}

pub(super) struct Watcher {
    packages: Packages,
    events: RecommendedWatcher,
    activity: Arc<Activity>,
    policy: Loaded,
    running: BTreeMap<PathBuf, Loaded>,
    /// The last complaint about each file, which is not repeated.
    complaints: HashMap<PathBuf, String>,
}

impl Watcher {
    /// Make it before the host, so that no change is missed in between.
    pub(super) fn new(packages: &Packages) -> anyhow::Result<Self> {
        let activity = Arc::new(Activity::default());
        let noted = activity.clone();
        let events = notify::recommended_watcher(move |event: notify::Result<Event>| match event {
            Ok(event) => noted.note(event),
            Err(_) => noted.happened.notify_one(),
        });
        let mut watcher = Self {
            packages: Packages { manifests: packages.roots(), ..packages.clone() },
            events: events.context("files cannot be watched")?,
            activity,
            policy: Loaded::new("", packages.policy.iter().cloned().collect()),
            running: BTreeMap::new(),
            complaints: HashMap::new(),
        };
        watcher.watch_folders([]);
        for file in packages.files()? {
            watcher.running.insert(file.clone(), Loaded::package(&file, &Manifest::load(&file)?));
        }
        Ok(watcher)
    }

    /// Folders, since saving often replaces a file; and not their whole trees, which may hold a build.
    fn watch_folders<'a>(&mut self, files: impl IntoIterator<Item = &'a PathBuf>) {
        let roots = &self.packages.manifests;
        let inside = roots.iter().filter_map(|root| root.read_dir().ok()).flatten().flatten().map(|entry| entry.path());
        let files = files.into_iter().cloned().chain(roots.iter().chain(&self.policy.files).cloned());
        let targets = files.flat_map(|file| [file.canonicalize().unwrap_or_default(), file]);
        let beside = targets.filter_map(|file| Some(Path::new(".").join(file.parent()?)));
        let folders = roots.iter().cloned().chain(inside).chain(beside).filter(|path| path.is_dir());
        for folder in folders.filter_map(|folder| folder.canonicalize().ok()).collect::<HashSet<_>>() {
            if let Err(cause) = self.events.watch(&folder, RecursiveMode::NonRecursive) {
                complain(&mut self.complaints, &folder, Err(cause).context("the folder cannot be watched"));
            }
        }
    }

    /// It never returns.
    pub(super) async fn keep_reloading(mut self, host: &Host) -> Option<()> {
        loop {
            let files = self.settled_files().await;
            if let Some(file) = self.policy.files.first().cloned().filter(|_| !self.policy.is_current()) {
                let outcome = self.reload_policy(host, &file).await;
                complain(&mut self.complaints, &file, outcome);
            }
            if let Some(files) = files {
                self.reload_packages(host, &files).await;
            }
            self.activity.happened.notified().await;
        }
    }

    /// The manifests, once nothing that matters has changed for a while. Nothing if they cannot be listed.
    async fn settled_files(&mut self) -> Option<Vec<PathBuf>> {
        let mut before = None;
        loop {
            let manifests = self.packages.files();
            let files_of = |file: &PathBuf| match self.running.get(file).filter(|loaded| loaded.is_current()) {
                Some(loaded) => loaded.files.clone(),
                None => Manifest::load(file).map_or(vec![file.clone()], |it| Loaded::package(file, &it).files),
            };
            let files: Vec<_> =
                manifests.iter().flatten().flat_map(files_of).chain(self.policy.files.clone()).collect();
            self.watch_folders(&files);
            let now = Some((stamp(&files), files));
            if now == before {
                let outcome = manifests.as_ref().map(drop).map_err(|error| error.clone().into());
                complain(&mut self.complaints, Path::new(""), outcome);
                return manifests.ok();
            }
            before = now;
            tokio::time::sleep(SETTLE).await;
        }
    }

    fn check_closed(&self, loaded: &Loaded) -> anyhow::Result<()> {
        match loaded.files.iter().find(|file| self.activity.is_writing(file)) {
            Some(file) => bail!("{} is still being written", file.display()),
            None => Ok(()),
        }
    }

    async fn reload_policy(&mut self, host: &Host, file: &Path) -> anyhow::Result<()> {
        let loaded = Loaded::new("", vec![file.into()]);
        self.check_closed(&loaded)?;
        if file.metadata().is_ok_and(|metadata| metadata.len() == 0) {
            bail!("{} is empty; to drop every rule, leave a comment in it", file.display());
        }
        host.set_policy(self.packages.load_policy()?).await?;
        tracing::info!(target: LOG, "reloaded the policy");
        self.policy = loaded;
        Ok(())
    }

    async fn reload_packages(&mut self, host: &Host, files: &[PathBuf]) {
        let before: Vec<String> = self.running.values().map(|loaded| loaded.package.clone()).collect();
        let present: HashSet<_> = files.iter().collect();
        self.running.retain(|file, _| present.contains(file));
        for file in files {
            if !self.running.get(file).is_some_and(Loaded::is_current) {
                let outcome = self.reload_package(host, file).await;
                complain(&mut self.complaints, file, outcome);
            }
        }
        let after: HashSet<_> = self.running.values().map(|loaded| &loaded.package).collect();
        for package in before.iter().filter(|package| !after.contains(package)) {
            if host.withdraw(package).await.is_ok() {
                tracing::info!(target: LOG, "removed {package}; its data stays");
            }
        }
    }

    async fn reload_package(&mut self, host: &Host, file: &Path) -> anyhow::Result<()> {
        let stamp_before_reading = stamp([&file.into()]);
        let manifest = Manifest::load(file)?;
        let mut loaded = Loaded::package(file, &manifest);
        loaded.stamp.splice(..1, stamp_before_reading);
        self.check_closed(&loaded)?;
        if let Some((other, _)) = self.running.iter().find(|(other, it)| *other != file && it.package == manifest.name)
        {
            bail!("{}: `{}` is also declared in {}", file.display(), manifest.name, other.display());
        }
        let unchanged = |old: &crate::sandbox::Program, new: &crate::sandbox::Program| {
            old.hash == new.hash && old.manifest.place.text() == new.manifest.place.text()
        };
        if host.install_unless(manifest, unchanged).await? {
            tracing::info!(target: LOG, "reloaded {}", loaded.package);
        }
        self.running.insert(file.into(), loaded);
        Ok(())
    }
}

fn complain(complaints: &mut HashMap<PathBuf, String>, file: &Path, outcome: anyhow::Result<()>) {
    let Err(error) = outcome else { return drop(complaints.remove(file)) };
    let text = crate::text::escape_lines(&format!("{error:#}"));
    if complaints.insert(file.into(), text.clone()).as_ref() != Some(&text) {
        tracing::warn!(target: LOG, "not reloaded, so what ran before keeps running: {text}");
    }
}
