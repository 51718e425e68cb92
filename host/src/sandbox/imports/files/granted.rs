//! The folders that the policy grants to a package.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use cap_std::ambient_authority;
use cap_std::fs::Dir;
use parking_lot::Mutex;

use super::protected::Protected;
use crate::package::Manifest;
use crate::policy::Policy;
use crate::state::{Folder, StateDir};
use crate::text::{LoadError, Place};

/// The folders that the manifest wants and the policy grants.
pub(in crate::sandbox) struct Grants {
    pub(super) all: Vec<Grant>,
    /// The package's own manifest and component.
    sources: Vec<Protected>,
}

pub(super) struct Grant {
    pub name: String,
    package: String,
    place: Place,
    shown: String,
    /// An absolute path, with its symbolic links unresolved.
    path: PathBuf,
    /// The folder that the path led to when it was last checked.
    folder: Mutex<Arc<Folder>>,
}

impl Grants {
    pub(in crate::sandbox) fn new(
        manifest: &Manifest,
        policy: &Policy,
        state: &StateDir,
        cache: Option<&Path>,
    ) -> Result<Self, LoadError> {
        let sources = Protected::package(manifest);
        let rules = policy.rules_for(&manifest.name);
        let mut all = Vec::new();
        for (name, rule) in rules.dirs.iter().filter(|(name, _)| manifest.wants.dirs.contains(name)) {
            let place = policy.package_place(&manifest.name).at("dirs").at(name);
            let shown = rule.path.display().to_string();
            let unusable = |cause| {
                place.error(format!("the folder `{shown}` cannot be opened: {cause}"), "create it, or correct the path")
            };
            let path = std::path::absolute(Path::new(".").join(&rule.path)).map_err(unusable)?;
            let real = path.canonicalize().map_err(unusable)?;
            Dir::open_ambient_dir(&real, ambient_authority()).map_err(unusable)?;
            let folder = Arc::new(Folder::granted(name, rule.write, real));
            let package = manifest.name.clone();
            let grant = Grant { name: name.clone(), package, place, shown, path, folder: folder.clone().into() };
            grant.check_host(&folder, policy, state, cache)?;
            grant.check(&folder, &sources)?;
            all.push(grant);
        }
        Ok(Self { all, sources })
    }

    pub(in crate::sandbox) fn any_is_writable(&self) -> bool {
        self.all.iter().any(|grant| grant.folder.lock().writable)
    }

    pub(in crate::sandbox) fn check_against(&self, other: &Self) -> Result<(), LoadError> {
        self.check(&other.sources)
    }

    pub(in crate::sandbox) fn check_policy<'a>(
        packages: impl IntoIterator<Item = &'a Self>,
        policy: &Policy,
    ) -> Result<(), LoadError> {
        let file = Protected::policy(policy);
        packages.into_iter().try_for_each(|grants| grants.check(file.as_slice()))
    }

    fn check(&self, protected: &[Protected]) -> Result<(), LoadError> {
        self.all.iter().try_for_each(|grant| grant.check(&grant.folder.lock(), protected))
    }
}

impl Grant {
    fn check(&self, folder: &Folder, protected: &[Protected]) -> Result<(), LoadError> {
        let Some(held) = protected.iter().find(|it| folder.writable && it.is_in(folder.path())) else { return Ok(()) };
        let message = format!("`{}`, which `{}` may write to, holds {}", self.shown, self.package, held.what);
        Err(self.place.error(message, "grant another folder, or move that out of it"))
    }

    fn check_host(
        &self,
        folder: &Folder,
        policy: &Policy,
        state: &StateDir,
        cache: Option<&Path>,
    ) -> Result<(), LoadError> {
        let refuse = |relation: &str| {
            let message = format!("`{}` {relation} the state folder, with every package's data", self.shown);
            Err(self.place.error(message, "grant another folder"))
        };
        if state.path().starts_with(folder.path()) {
            return refuse("holds");
        }
        if folder.path().starts_with(state.path()) {
            return refuse("is inside");
        }
        self.check(folder, cache.map(Protected::cache).as_slice())?;
        self.check(folder, Protected::policy(policy).as_slice())
    }

    /// Returns the folder that is at the path now. If a symbolic link leads somewhere new, the new folder is checked as
    /// at an install, against the policy and the manifests that `installed` returns. This blocks.
    pub(super) fn find(
        &self,
        state: &StateDir,
        cache: Option<&Path>,
        installed: impl FnOnce() -> Option<(Arc<Policy>, Vec<Arc<Manifest>>)>,
    ) -> Result<Arc<Folder>, String> {
        let known = self.folder.lock().clone();
        // If the folder is missing, each operation on it fails until it is back.
        let Some(real) = self.path.canonicalize().ok().filter(|real| real != known.path()) else { return Ok(known) };
        let found = Arc::new(Folder::granted(&self.name, known.writable, real));
        let (policy, manifests) = installed().ok_or("the host has ended")?;
        let sources: Vec<_> = manifests.iter().flat_map(|manifest| Protected::package(manifest)).collect();
        let checked = self.check_host(&found, &policy, state, cache).and_then(|()| self.check(&found, &sources));
        checked.map_err(|error| error.message().to_owned())?;
        let mut current = self.folder.lock();
        // Processes that find the new folder at the same time must share one quota.
        if current.path() != found.path() {
            *current = found;
        }
        Ok(current.clone())
    }
}
