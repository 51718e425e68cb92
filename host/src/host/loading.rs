//! Loads the packages that a host starts with.

use std::collections::{HashMap, HashSet};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rayon::prelude::*;

use super::Host;
use super::runtime::core::Core;
use super::telemetry::log;
use crate::package::{Manifest, manifest_files};
use crate::policy::Policy;
use crate::report::UnloadedPackage;
use crate::sandbox::{LazyLoading, LoadFailure, Program};
use crate::state::{PackageCopy, Remembered};
use crate::text::{LoadError, Source, clip, escape, escape_lines};

/// Fewer manifests are read sooner than another thread wakes.
const FILES_PER_THREAD: usize = 32;

pub(super) struct Loader {
    keep_going: bool,
    manifests: Vec<Arc<Manifest>>,
    /// These never keep the host from starting, since only a running host or `pm` can remove them.
    remembered: HashSet<String>,
    unloaded: Vec<UnloadedPackage>,
}

impl Loader {
    pub(super) fn new(keep_going: bool) -> Self {
        Self { keep_going, manifests: Vec::new(), remembered: HashSet::new(), unloaded: Vec::new() }
    }

    /// Reads every manifest before anything is compiled. A path that is not there is a mistake even so.
    pub(super) fn read(&mut self, paths: &[PathBuf], given: Vec<Manifest>) -> Result<(), LoadError> {
        let mut manifests = Vec::new();
        let files = manifest_files(paths, None)?;
        let loaded: Vec<_> = files.par_iter().with_min_len(FILES_PER_THREAD).map(Manifest::load).collect();
        for (file, loaded) in files.iter().zip(loaded) {
            match loaded {
                Ok(manifest) => manifests.push(manifest),
                Err(error) => self.set_aside(&file.to_string_lossy(), Some(file), error, false)?,
            }
        }
        let mut by_name = HashMap::<String, Arc<Manifest>>::new();
        for manifest in manifests.into_iter().chain(given).map(Arc::new) {
            let first = by_name.entry(manifest.name.clone()).or_insert_with(|| manifest.clone());
            let rivals = if Arc::ptr_eq(first, &manifest) { None } else { Some([&**first, &*manifest]) };
            match manifest.validate().and_then(|()| Manifest::check_distinct(rivals.into_iter().flatten())) {
                Ok(()) => self.manifests.push(manifest),
                Err(error) => {
                    let file = manifest.file();
                    let name = file.map_or_else(|| format!("{} (again)", manifest.name), |it| it.display().to_string());
                    self.set_aside(&name, file, error, false)?;
                }
            }
        }
        Ok(())
    }

    /// What was installed or uninstalled at run time outranks a file with its name.
    pub(super) fn add_remembered(&mut self, remembered: Remembered) {
        let uninstalled = self.manifests.extract_if(.., |file| remembered.uninstalled.contains(&file.name));
        uninstalled.for_each(|file| warn_of_ignored(&file, "it was uninstalled"));
        for (name, copy) in remembered.installed {
            let read = read_copy(&name, copy);
            for file in self.manifests.extract_if(.., |file| file.name == name) {
                if read.as_ref().is_ok_and(|copy| copy.version != file.version) {
                    warn_of_ignored(&file, "another version was installed over it");
                }
            }
            self.remembered.insert(name.clone());
            match read {
                Ok(manifest) => self.manifests.push(Arc::new(manifest)),
                Err(error) => _ = self.set_aside(&name, None, error, false),
            }
        }
    }

    pub(super) fn install(mut self, core: &Core, policy: &Policy) -> Result<(), LoadError> {
        let load =
            |manifest: &Arc<Manifest>| Program::try_load(&core.sandbox, manifest.clone(), policy, &core.state_dir);
        let mut manifests = std::mem::take(&mut self.manifests).into_iter();
        while !LazyLoading::is_due(&core.sandbox)
            && let Some(manifest) = manifests.next()
        {
            self.add(core, &manifest, load(&manifest))?;
        }
        for (manifest, deferred) in defer_all(core, policy, manifests.collect()) {
            self.add(core, &manifest, deferred.map_or_else(|| load(&manifest), Ok))?;
        }
        for package in self.unloaded {
            tracing::warn!(target: "wasmcast::load", package = package.name, "not loaded: {}", package.error);
            core.lock().dispatcher.note_unloaded(package);
        }
        Ok(())
    }

    fn add(
        &mut self,
        core: &Core,
        manifest: &Arc<Manifest>,
        loaded: Result<Arc<Program>, LoadFailure>,
    ) -> Result<(), LoadError> {
        log::warn_about_manifest(manifest);
        let (error, listed) = match loaded {
            Ok(program) => match core.lock().add_package(program, true) {
                Ok(_) => return Ok(()),
                Err(error) => (error, false),
            },
            Err(LoadFailure::Component(error)) => {
                (error, core.lock().dispatcher.install(manifest.clone(), true).is_ok())
            }
            Err(LoadFailure::Refused(error)) => (error, false),
        };
        self.set_aside(&manifest.name, manifest.file(), error, listed)
    }

    fn set_aside(&mut self, name: &str, file: Option<&Path>, error: LoadError, listed: bool) -> Result<(), LoadError> {
        if !self.keep_going && !self.remembered.contains(name) {
            return Err(error);
        }
        self.unloaded.push(UnloadedPackage {
            name: escape(name).into(),
            file: file.map(|file| file.to_string_lossy().into()),
            error: escape_lines(&clip(&error.to_string(), 4096)),
            listed,
        });
        Ok(())
    }
}

/// Reads and hashes on every core. Compiling is left to the caller, since one component already takes them all.
fn defer_all(
    core: &Core,
    policy: &Policy,
    manifests: Vec<Arc<Manifest>>,
) -> Vec<(Arc<Manifest>, Option<Arc<Program>>)> {
    let lazy_loading = if manifests.is_empty() { None } else { LazyLoading::new(&core.sandbox) };
    let defer = |manifest| Program::defer(&core.sandbox, manifest, policy, &core.state_dir, lazy_loading.as_ref()?);
    manifests.into_par_iter().map(|manifest| (manifest.clone(), defer(manifest))).collect()
}

fn read_copy(name: &str, copy: PackageCopy) -> Result<Manifest, LoadError> {
    let origin = format!("{name}, as remembered");
    match copy.manifest {
        None => Manifest::from_package(Path::new(&origin), copy.code),
        Some(text) => Ok(Manifest::from_source(Source::new(origin, text), None)?.with_component(copy.code)),
    }
}

fn warn_of_ignored(manifest: &Manifest, cause: &str) {
    let Some(file) = manifest.file() else { return };
    let file = escape(&file.to_string_lossy()).into_owned();
    let fix = "remove the file, or bring it back with `wasmcast pm install`";
    tracing::warn!(target: "wasmcast::load", package = manifest.name, "{file} is ignored, since {cause}; {fix}");
}

impl Host {
    /// The packages that did not load, on a host that [keeps going](super::HostBuilder::keep_going).
    /// Each stays until it is [installed](Self::install) or [uninstalled](Self::uninstall).
    pub fn unloaded(&self) -> Vec<UnloadedPackage> {
        self.core.with(|dispatcher| dispatcher.catalog().unloaded().to_vec())
    }
}
