//! How the public methods, the protocol and the watcher hand a change to `admin`.

use std::sync::Arc;

use super::runtime::check_drivers;
use super::{Error, Host};
use crate::admin::{self, Change, ChangeError, Outcome, Source, Turn, load, on_own_thread};
use crate::package::Manifest;
use crate::policy::Policy;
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
        let committed = admin::commit(&*self.core, &self.actor(), change);
        match &committed {
            Ok(Outcome { warning: Some(warning), .. }) => tracing::warn!("{}", escape(&clip(warning, 1024))),
            Err(ChangeError::Refused(_, Some(why))) => tracing::warn!("{why}"),
            _ => {}
        }
        committed
    }

    /// Makes a change that needs nothing loaded, without blocking this thread.
    pub(crate) async fn submit(&self, change: Change) -> Result<Outcome, ChangeError> {
        if change.is_queued() {
            return Turn::take(&self.core).await.commit(self.actor(), change).await;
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

    /// Sets the policy that `read` gives, and installs the packages in `files` in the same step. `read` may block.
    pub(crate) async fn submit_policy(
        &self,
        files: Vec<Manifest>,
        read: impl FnOnce() -> Result<Policy, LoadError> + Send + 'static,
    ) -> Result<Outcome, ChangeError> {
        let turn = Turn::take(&self.core).await;
        let policy = turn.run(|_| Ok(read()?)).await?;
        policy.validate()?;
        check_drivers(self.runtime(), &policy).await?;
        let change = turn.run(|core| Ok(load::policy(&**core, policy, files)?)).await?;
        turn.commit(self.actor(), change).await
    }

    pub(crate) fn remembers(&self) -> bool {
        self.core.state_dir.remembers()
    }

    /// The log of changes, oldest first.
    pub(crate) async fn logged_changes(&self) -> Result<Vec<LoggedChange>, Error> {
        let state_dir = self.core.state_dir.clone();
        Ok(on_own_thread(self.runtime(), move || state_dir.changes()).await??)
    }
}
