//! What a receiver can ask of the host.

use std::time::Duration;

use crate::{Broadcast, BroadcastResult, Delivery, Filter, Intent, Refusal, Users, host, process};

/// Sends to all receivers at once. They run after this call, never inside it.
pub fn send(broadcast: impl Into<Broadcast>) -> Result<(), Refusal> {
    host::send(broadcast.into())
}

/// Sends to one receiver at a time. `on_result` gets the final result in a later call.
pub fn send_ordered(
    broadcast: impl Into<Broadcast>,
    on_result: impl FnOnce(BroadcastResult) + 'static,
) -> Result<(), Refusal> {
    let number = host::send_ordered(broadcast.into())?;
    process::with(|process| process.results.insert(number, Box::new(on_result)));
    Ok(())
}

/// A callback that has not run yet. Dropping this does not cancel it.
#[derive(Debug)]
pub struct Timer(u64);

impl Timer {
    /// Does nothing if the callback has already run.
    pub fn cancel(self) {
        host::cancel_timer(self.0);
        process::with(|process| process.timers.remove(&self.0));
    }
}

/// Runs `callback` once, after at least `delay`, unless the process ends first.
pub fn after(delay: Duration, callback: impl FnOnce() + 'static) -> Result<Timer, Refusal> {
    let timer = host::set_timer(delay.as_nanos().div_ceil(1_000_000).try_into().unwrap_or(u64::MAX))?;
    process::with(|process| process.timers.insert(timer, Box::new(callback)));
    Ok(Timer(timer))
}

/// A receiver to register, with more choices than [`register`] has.
#[derive(Clone, Debug, PartialEq)]
pub struct Registration {
    pub(crate) name: String,
    pub(crate) filter: Filter,
    pub(crate) users: Users,
    pub(crate) exported: bool,
    pub(crate) permission: Option<String>,
}

impl Registration {
    /// It hears its own package and system, in its own user.
    pub fn new(name: impl Into<String>, filter: Filter) -> Self {
        Self { name: name.into(), filter, users: Users::Own, exported: false, permission: None }
    }

    /// Lets other packages reach it.
    pub fn exported(self) -> Self {
        Self { exported: true, ..self }
    }

    /// Hears only senders that hold this permission.
    pub fn permission(self, permission: impl Into<String>) -> Self {
        Self { permission: Some(permission.into()), ..self }
    }

    /// Listens to another user, or to all.
    pub fn for_users(self, users: Users) -> Self {
        Self { users, ..self }
    }

    /// See [`register`].
    pub fn register(self, on_receive: impl FnMut(&mut Delivery) + 'static) -> Result<Option<Intent>, Refusal> {
        let name = self.name.clone();
        let sticky = host::register(self)?;
        process::with(|process| process.handle(name, on_receive));
        Ok(sticky)
    }
}

/// Registers a receiver until [`unregister`] or the end of the process. Registering a name again adds the filter
/// and replaces the closure. Matching stickies are replayed to it, and the first of them is also returned.
pub fn register(
    name: &str,
    filter: Filter,
    on_receive: impl FnMut(&mut Delivery) + 'static,
) -> Result<Option<Intent>, Refusal> {
    Registration::new(name, filter).register(on_receive)
}

/// Removes a registered receiver. Deliveries that wait for it are skipped.
pub fn unregister(name: &str) -> Result<(), Refusal> {
    host::unregister(name)?;
    process::with(|process| process.receivers.remove(name));
    Ok(())
}

/// The first sticky that matches, without registering.
pub fn peek(filter: Filter) -> Result<Option<Intent>, Refusal> {
    host::peek(filter)
}

/// Removes this package's sticky that is equal in all but extras and flags.
pub fn remove_sticky(identity: impl Into<Broadcast>) -> Result<(), Refusal> {
    host::remove_sticky(identity.into())
}

/// A value from the policy's `config` for this package, or else from its manifest's.
pub fn config(key: &str) -> Option<String> {
    host::config(key)
}

/// The manifest's `process`, or the name of a receiver that has `instances`. The main process has none.
pub fn process_name() -> Option<String> {
    host::process_name()
}

/// This process's number among those of a receiver that has `instances`, from 0. Any other process is 0.
///
/// Each of them runs the `start` function, so one that registers may want to do so only in number 0.
pub fn instance() -> u32 {
    host::instance()
}
