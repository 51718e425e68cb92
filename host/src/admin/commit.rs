//! Stores a change, applies it and erases data, all under the commit lock.

use std::io::{self, ErrorKind};
use std::sync::Arc;
use std::time::Duration;

use parking_lot::{Mutex, MutexGuard};

use super::apply::Applied;
use super::desired::Overrides;
use super::plan::{Current, Plan, PlannedErasure, plan};
use super::{Change, ChangeError, LOG, LiveTarget, Outcome, Target, on_own_thread};
use crate::report::Refusal;
use crate::state::{StateDir, Write};

/// The locks that put one host's changes in order.
#[derive(Default)]
pub(crate) struct Admin {
    /// Held by a [`Turn`](super::Turn).
    pub(super) queue: Arc<tokio::sync::Mutex<()>>,
    /// The commit lock. It is held from the plan to the end of a change, so the state folder and the host see the
    /// changes in one order, and a plan stays true until it is applied.
    overrides: Mutex<Overrides>,
    /// Changes that nobody waits for, each with its actor. The next holder of the commit lock makes them first.
    deferred: Mutex<Vec<(&'static str, Change)>>,
    /// For `pm`, which leaves a folder's format alone until something changes.
    remembers_from_first_change: bool,
}

impl Admin {
    pub(crate) fn new(remembers_from_first_change: bool) -> Self {
        Self { remembers_from_first_change, ..Self::default() }
    }

    pub(super) fn remembers(&self, state: &StateDir) -> bool {
        state.remembers() || self.remembers_from_first_change
    }
}

/// Makes a change, which the log of changes attributes to `actor`. This blocks for proofs and for the disk.
pub(crate) fn commit(target: &impl Target, actor: &str, change: Change) -> Result<Outcome, ChangeError> {
    Commits::lock(target).commit(actor, change)
}

/// Makes a change at once if the commit lock is free, and otherwise [defers](defer) it. This suits a destructor.
pub(crate) fn commit_soon(target: &Arc<impl LiveTarget>, actor: &'static str, change: Change) {
    match target.admin().overrides.try_lock() {
        Some(overrides) => Commits { target: &**target, overrides }.commit_or_log(actor, change),
        None => defer(target, actor, change),
    }
}

/// Makes a change on another thread. It still comes before any later change, and before the state folder closes.
pub(crate) fn defer(target: &Arc<impl LiveTarget>, actor: &'static str, change: Change) {
    target.admin().deferred.lock().push((actor, change));
    let handle = Arc::downgrade(target);
    target.runtime().spawn_blocking(move || {
        if let Some(target) = handle.upgrade() {
            drop(Commits::lock(&*target));
        }
    });
}

/// Closes the state folder. This waits for a commit that is using the folder, but not for one that is still planning.
pub(crate) async fn close<T: LiveTarget>(target: &Arc<T>) {
    let close = |target: &T| {
        const TIMEOUT: Duration = Duration::from_millis(250);
        if let Some(overrides) = target.admin().overrides.try_lock_for(TIMEOUT) {
            Commits::new(target, overrides).catch_up();
        }
        target.state_dir().close();
    };
    let shared = target.clone();
    // The process may have no thread to spare.
    if on_own_thread(target.runtime(), move || close(&shared)).await.is_err() {
        close(target);
    }
}

/// The commit lock, while it is held.
pub(super) struct Commits<'a, T> {
    target: &'a T,
    pub overrides: MutexGuard<'a, Overrides>,
}

impl<'a, T: Target> Commits<'a, T> {
    pub(super) fn lock(target: &'a T) -> Self {
        Self::new(target, target.admin().overrides.lock())
    }

    fn new(target: &'a T, overrides: MutexGuard<'a, Overrides>) -> Self {
        let mut commits = Self { target, overrides };
        let deferred = std::mem::take(&mut *target.admin().deferred.lock());
        for (actor, change) in deferred {
            commits.commit_or_log(actor, change);
        }
        commits
    }

    /// Tries once more to store the writes that failed earlier. After that, another host may own the folder.
    fn catch_up(&mut self) {
        let unstored = std::mem::take(&mut self.overrides.unstored);
        if let Some(Err(cause)) = self.target.state().map(|state| state.commit(&unstored)) {
            self.fall_behind(&cause, []);
        }
    }

    /// Logs that a change was made but not stored, and keeps those of the `failed` writes that must be tried again.
    fn fall_behind<'w>(&mut self, cause: &io::Error, failed: impl IntoIterator<Item = &'w Write>) {
        tracing::error!(target: LOG, "the state folder is behind the host: {cause}");
        for write in failed {
            self.overrides.note_failed(write);
        }
    }

    fn commit_or_log(&mut self, actor: &str, change: Change) {
        if let Err(error) = self.commit(actor, change) {
            tracing::error!(target: LOG, "a change by {actor} failed: {}", crate::text::LoadError::from(error));
        }
    }

    pub(super) fn commit(&mut self, actor: &str, change: Change) -> Result<Outcome, ChangeError> {
        let is_queued = change.is_queued();
        let mut plan = self.plan(change)?;
        let has_own_writes = self.target.state().is_some_and(|state| self.has_writes(state, &plan));
        // Earlier writes that failed are tried again with each change, but must not fail one that stores nothing.
        plan.is_best_effort |= !has_own_writes;
        let uses_disk = has_own_writes || plan.erasure.is_some() || !self.overrides.unstored.is_empty();
        let committed = match self.target.state().filter(|_| uses_disk) {
            // The application may still make changes after a shutdown, unless another host has taken the folder.
            Some(state) => state
                .reopened_for(|| self.store_and_apply(state, actor, plan))
                .unwrap_or_else(|cause| Err(cause.into())),
            None => self.apply(plan, || {}),
        };
        match committed {
            // The synchronous methods of `Host` can return only a refusal.
            Err(ChangeError::Io(cause)) if !is_queued => {
                tracing::error!(target: LOG, "a change was refused: {cause}");
                Err(Refusal::NotRemembered.into())
            }
            other => other,
        }
    }

    /// The clones share their tables with the running host, and are dropped before anything changes those.
    fn plan(&self, change: Change) -> Result<Plan, ChangeError> {
        let (catalog, programs) =
            self.target.with_admin_view(|view, programs| (view.catalog().without_receivers(), programs.clone()));
        // A proof is slow, and a delivery that unstops a package meanwhile would copy a shared table under the lock.
        let catalog = if change.may_need_proof(catalog.policy()) { catalog.unshared() } else { catalog };
        let remembers = self.target.state().is_some_and(|state| self.target.admin().remembers(state));
        plan(&Current { catalog: &catalog, programs: &programs, overrides: &self.overrides, remembers }, change)
    }

    fn has_writes(&self, state: &StateDir, plan: &Plan) -> bool {
        plan.writes.iter().any(|write| state.keeps(write))
            || !plan.log.is_empty() && self.target.admin().remembers(state)
    }

    fn store_and_apply(&mut self, state: &Arc<StateDir>, actor: &str, mut plan: Plan) -> Result<Outcome, ChangeError> {
        let erasure = plan.erasure.take();
        let mut stored = self.store(state, actor, &plan);
        if let (Err(cause), Some(erasure)) = (&stored, &erasure)
            && cause.kind() == ErrorKind::StorageFull
            && !plan.is_best_effort
        {
            // Deleting the data may make the room that is needed to store the change.
            erase_data(self.target, state, &erasure.package).ok();
            stored = self.store(state, actor, &plan);
        }
        match stored {
            Ok(()) => {}
            Err(cause) if plan.is_best_effort => {
                self.fall_behind(&cause, plan.writes.iter().filter(|write| state.keeps(write)));
            }
            Err(cause) => return Err(cause.into()),
        }
        match erasure {
            Some(erasure) => self.apply_and_erase(state, plan, erasure),
            None => self.apply(plan, || {}),
        }
    }

    /// Stores those of the plan's writes that the folder keeps, with the plan's log entries, in one transaction.
    fn store(&mut self, state: &StateDir, actor: &str, plan: &Plan) -> io::Result<()> {
        if !plan.log.is_empty() && self.target.admin().remembers(state) {
            state.begin_remembering()?;
        }
        let log = plan.log.iter().map(|entry| Write::Log { actor: actor.into(), entry: entry.clone() });
        let writes = self.overrides.unstored.iter().chain(&plan.writes).cloned().chain(log);
        let writes: Vec<_> = writes.filter(|write| state.keeps(write)).collect();
        state.commit(&writes)?;
        self.overrides.unstored.clear();
        for write in &writes {
            self.overrides.note_stored(write);
            if let Write::Log { entry, .. } = write {
                let (package, detail) = (entry.package.as_str(), entry.detail.as_str());
                tracing::info!(target: "wasmcast::serve", by = actor, package, change = entry.change, detail, "a change was made");
            }
        }
        Ok(())
    }

    /// `first` runs in the same hold of the dispatcher's lock as the steps.
    fn apply(&mut self, plan: Plan, first: impl FnOnce()) -> Result<Outcome, ChangeError> {
        self.overrides.users.extend(plan.user_override);
        let mut applied = Applied::default();
        self.target.with_admin_view(|view, programs| {
            first();
            plan.steps.into_iter().try_for_each(|step| applied.apply(view, programs, step))
        })?;
        Ok(Outcome { warning: plan.warning, ..applied.outcome })
    }

    fn apply_and_erase(
        &mut self,
        state: &Arc<StateDir>,
        plan: Plan,
        PlannedErasure { package, mut then }: PlannedErasure,
    ) -> Result<Outcome, ChangeError> {
        // The package stays if its data does, but its processes end, since part of the data may be gone.
        let kill = |_: &io::Error| _ = self.target.with_admin_view(|view, _| view.kill(&package));
        let mut erasure = state.begin_erasure(&package).inspect_err(kill)?;
        let outcome = self.apply(plan, || erasure.retire())?;
        erasure.finish()?;
        then.retain(|write| state.keeps(write));
        if !then.is_empty() {
            // An earlier write that is still waiting must not undo these afterwards.
            then.splice(..0, std::mem::take(&mut self.overrides.unstored));
        }
        match state.commit(&then) {
            // An erasure that is still marked as unfinished would delete newer data at the next start.
            Err(cause) if state.remembers() => return Err(cause.into()),
            Err(cause) => self.fall_behind(&cause, &then),
            Ok(()) => {}
        }
        Ok(outcome)
    }
}

/// Ends a package's processes and deletes its data, without any other change.
pub(super) fn erase_data(target: &impl Target, state: &Arc<StateDir>, package: &str) -> io::Result<()> {
    let mut erasure = state.begin_erasure(package)?;
    target.with_admin_view(|view, _| {
        erasure.retire();
        // The package need not be installed.
        view.kill(package).ok();
    });
    erasure.finish()
}
