//! Installs and removes packages on a running host.

use std::sync::Arc;

use sha2::{Digest, Sha256};

use super::runtime::core::Locked;
use super::{Error, Host};
use crate::catalog::{Owner, PackageKey};
use crate::package::Manifest;
use crate::report::Refusal;
use crate::sandbox::Program;
use crate::state::{Edit, PackageCopy};
use crate::text::LoadError;

/// The name in the log of changes for what a watched file brought.
pub(super) const WATCHER: &str = "a watched file";

/// Keeps slow work off the runtime's own threads.
pub(super) async fn off_thread<T: Send + 'static>(
    runtime: &tokio::runtime::Handle,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Error> {
    runtime.spawn_blocking(work).await.map_err(|cause| Error::Io(cause.into()))
}

impl Locked<'_> {
    pub(super) fn add_package(&mut self, program: Arc<Program>, quietly: bool) -> Result<PackageKey, LoadError> {
        self.programs.check_newcomer(&program)?;
        let key = self.dispatcher.install(program.manifest.clone(), quietly).map_err(|failure| failure.error)?;
        self.dispatcher.set_needs(key, program.needed_permissions());
        let replaced = self.programs.insert(program);
        self.drop_after_unlock(replaced);
        Ok(key)
    }

    /// Fails where [`Self::add_package`] would, and changes nothing.
    fn rehearse_adding(&self, program: &Program) -> Result<(), LoadError> {
        self.programs.check_newcomer(program)?;
        self.dispatcher.catalog().check_install(&program.manifest).map_err(|failure| failure.error)
    }

    /// Whether its manifest's text, its component and its key are those that run.
    pub(super) fn runs_already(&self, program: &Program) -> bool {
        let running = self.programs.get(program.manifest.name());
        let running = running.filter(|old| old.manifest.signing_key() == program.manifest.signing_key());
        running
            .is_some_and(|old| old.hash == program.hash && old.manifest.place.text() == program.manifest.place.text())
    }

    pub(super) fn remove_package(&mut self, package: &str, quietly: bool) -> Result<(), Refusal> {
        self.dispatcher.uninstall(package, quietly)?;
        let program = self.programs.remove(package);
        self.drop_after_unlock(program);
        Ok(())
    }
}

impl Host {
    /// Call it with the administration lock held, so that the policy is still the same afterwards.
    pub(super) async fn load(&self, manifest: Manifest) -> Result<Arc<Program>, Error> {
        manifest.validate()?;
        super::telemetry::log::warn_about_manifest(&manifest);
        let core = self.core.clone();
        let policy = self.policy();
        let load = move || Program::load(&core.sandbox, manifest.into(), &policy, &core.state_dir);
        Ok(off_thread(&self.core.runtime, load).await??)
    }

    /// Installs a package, or updates the one with its name. Waiting deliveries go to the new version.
    /// If it fails, nothing has changed.
    pub async fn install(&self, manifest: Manifest) -> Result<(), Error> {
        self.install_and_compare(manifest).await.map(drop)
    }

    /// Returns the manifest that it replaced.
    pub(crate) async fn install_and_compare(&self, manifest: Manifest) -> Result<Option<Arc<Manifest>>, Error> {
        let _in_turn = self.core.administration.lock().await;
        let program = self.load(manifest).await?;
        let host = self.clone();
        // On another thread, which also goes on to the end if this future is dropped.
        off_thread(&self.core.runtime, move || {
            let edit = if host.core.remembers() { Some(install_edit(&program)?) } else { None };
            host.add_in_order(program, edit)
        })
        .await?
    }

    /// For a watched file. Returns whether it installed.
    pub(crate) async fn install_if_changed(&self, manifest: Manifest) -> Result<bool, Error> {
        let _in_turn = self.core.administration.lock().await;
        let program = self.load(manifest).await?;
        if self.core.lock().runs_already(&program) {
            return Ok(false);
        }
        let host = self.acting_for(WATCHER);
        let edit = self.core.remembers().then_some(Edit::Reload);
        off_thread(&self.core.runtime, move || host.add_in_order(program, edit)).await??;
        Ok(true)
    }

    fn add_in_order(&self, program: Arc<Program>, edit: Option<Edit>) -> Result<Option<Arc<Manifest>>, Error> {
        let _in_order = self.core.memory.in_order();
        let name = program.manifest.name();
        self.check_assertions_with(&program)?;
        if let Some(edit) = edit {
            self.core.lock().rehearse_adding(&program)?;
            self.record(name, &edit)?;
        }
        let replaced = self.core.with(|dispatcher| {
            dispatcher.catalog().installed(name).ok().map(|key| dispatcher.catalog()[key].manifest.clone())
        });
        self.core.lock().add_package(program, false)?;
        self.core.write_consequences_or_warn();
        Ok(replaced)
    }

    /// Uninstalls, but leaves the data, the run-time grants and the states for a later version.
    pub(crate) async fn withdraw(&self, package: &str) -> Result<(), Refusal> {
        let _in_turn = self.core.administration.lock().await;
        let mut locked = self.core.lock();
        locked.dispatcher.withdraw(package)?;
        let program = locked.programs.remove(package);
        locked.drop_after_unlock(program);
        Ok(())
    }
}

fn install_edit(program: &Program) -> Result<Edit, LoadError> {
    let manifest = &program.manifest;
    let copy = match manifest.package_bytes() {
        Some(file) => PackageCopy { manifest: None, code: file.clone() },
        None => {
            let code = manifest.read_component(program.caps.component_size)?;
            if Sha256::digest(&code)[..] != program.hash {
                return Err(manifest.component_error("changed while it was being installed", "install it again"));
            }
            PackageCopy { manifest: manifest.place.text().map(String::from), code: code.into() }
        }
    };
    Ok(Edit::Install { version: manifest.version.clone(), owner: Owner::of(manifest), copy })
}
