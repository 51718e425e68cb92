//! How the public methods, the protocol and the watcher hand a change to `admin`.

use std::sync::Arc;

use super::runtime::check_drivers;
use super::{Error, Host};
use crate::admin::{self, Change, ChangeError, Outcome, SetAside, Source, Turn, load, on_own_thread};
use crate::package::Manifest;
use crate::policy::Policy;
use crate::report::Refusal;
use crate::state::LoggedChange;
use crate::text::{LoadError, clip, escape};

/// The actor in the log of changes, unless a handle names another.
pub(super) const APPLICATION: &str = "the application";

impl Host {
    /// The same host, with another actor in the log of changes.
    pub(crate) fn acting_for(&self, actor: &str) -> Self {
        Self { core: self.core.clone(), actor: Some(actor.into()) }
    }

    pub(crate) fn actor(&self) -> Arc<str> {
        self.actor.clone().unwrap_or_else(|| APPLICATION.into())
    }

    /// Makes a change that is not [queued](Change::is_queued), and blocks this thread until it is stored.
    pub(super) fn commit(&self, change: Change) -> Result<Outcome, ChangeError> {
        let may_end_conflict = change.may_end_conflict();
        self.conclude(admin::commit(&*self.core, &self.actor(), change), may_end_conflict)
    }

    fn conclude(
        &self,
        committed: Result<Outcome, ChangeError>,
        may_end_conflict: bool,
    ) -> Result<Outcome, ChangeError> {
        if may_end_conflict && committed.is_ok() && self.core.with(|it| !it.catalog().unloaded().is_empty()) {
            admin::retry_set_aside_soon(&self.core, self.actor());
        }
        match &committed {
            Ok(Outcome { warning: Some(warning), .. }) => tracing::warn!("{}", escape(&clip(warning, 1024))),
            Err(ChangeError::Refused(Refusal::Assertion, Some(why))) => tracing::warn!("{why}"),
            _ => {}
        }
        committed
    }

    /// Makes a change that needs nothing loaded, without blocking this thread.
    pub(crate) async fn submit(&self, change: Change) -> Result<Outcome, ChangeError> {
        if change.is_queued() {
            return Turn::take(&self.core).await.commit(self.actor(), change).await;
        }
        // A change that needs neither the disk nor a proof takes less time than starting a thread.
        if let Some(committed) = admin::try_commit(&*self.core, &self.actor(), &change) {
            return self.conclude(committed, change.may_end_conflict());
        }
        let host = self.clone();
        on_own_thread(self.runtime(), move || host.commit(change)).await?
    }

    /// Installs the package that `read` gives. That function may block.
    pub(crate) async fn submit_install(
        &self,
        source: Source,
        read: impl FnOnce() -> Result<Manifest, LoadError> + Send + 'static,
    ) -> Result<Outcome, ChangeError> {
        let turn = Turn::take(&self.core).await;
        let candidate = turn.run(move |core| load::package(&**core, read()?, source)).await?;
        turn.commit(self.actor(), Change::Install(candidate)).await
    }

    /// Notes that a watched file's package should run and cannot. This changes nothing while an older version runs.
    #[cfg(feature = "watch")]
    pub(crate) async fn submit_set_aside(&self, manifest: Manifest, error: LoadError) -> Result<Outcome, ChangeError> {
        let turn = Turn::take(&self.core).await;
        let change = turn.run(move |core| Ok(load::set_aside(&**core, manifest, &error))).await?;
        turn.commit(self.actor(), change).await
    }

    #[cfg(feature = "watch")]
    pub(crate) fn changes(&self) -> &admin::Admin {
        admin::Target::admin(&*self.core)
    }

    /// Sets the policy that `read` gives. That function may block.
    pub(crate) async fn submit_policy(
        &self,
        read: impl FnOnce() -> Result<Policy, LoadError> + Send + 'static,
    ) -> Result<Outcome, ChangeError> {
        self.submit_policy_with(Vec::new(), Vec::new(), read).await
    }

    /// In the same step, this installs the packages in `files`, and sets aside the `awaited` files that it does not install.
    pub(crate) async fn submit_policy_with(
        &self,
        files: Vec<Manifest>,
        awaited: Vec<SetAside>,
        read: impl FnOnce() -> Result<Policy, LoadError> + Send + 'static,
    ) -> Result<Outcome, ChangeError> {
        let turn = Turn::take(&self.core).await;
        let policy = turn.run(|_| Ok(read()?)).await?;
        policy.validate()?;
        check_drivers(self.runtime(), &policy).await?;
        let change = turn.run(|core| Ok(load::policy(&**core, policy, files, awaited)?)).await?;
        turn.commit(self.actor(), change).await
    }

    pub(crate) fn remembers(&self) -> bool {
        self.core.state_dir.remembers()
    }

    pub(crate) fn state_problems(&self) -> Vec<String> {
        self.core.state_dir.problems()
    }

    /// The log of changes, oldest first.
    pub(crate) async fn logged_changes(&self) -> Result<Vec<LoggedChange>, Error> {
        let state_dir = self.core.state_dir.clone();
        Ok(on_own_thread(self.runtime(), move || state_dir.changes()).await??)
    }
}
