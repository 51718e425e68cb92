//! `wasmcast:receiver/host`: results, timers, sends, registrations, settings and the log.

use std::time::Duration;

use wasmtime::component::{HasSelf, Linker};

use super::bindings::{host, structured, types, users_in};
use super::extras::restore_structure;
use crate::dispatch::GuestView;
use crate::intent::{Broadcast, BroadcastResult};
use crate::report::{LineKind, Refusal, Rejection};
use crate::sandbox::Guest;
use crate::text::clip;

pub(super) type GuestResult<T> = Result<T, types::Refusal>;

/// The message that a guest passed to `crash` to terminate itself.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Crash(String);

pub(super) fn link(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    host::add_to_linker::<_, HasSelf<Guest>>(linker, |guest| guest)
}

impl Guest {
    /// Runs a request under the dispatcher's lock. It is refused as `finished` if the host is gone.
    pub(super) fn call_dispatcher<T, E: Into<Rejection>>(
        &self,
        request: impl FnOnce(&mut GuestView<'_>) -> Result<T, E>,
    ) -> GuestResult<T> {
        let outcome = self.link.call(request).ok_or(Refusal::Finished)?;
        outcome.map_err(|rejection| self.refuse(LineKind::Denial, rejection.into()))
    }

    /// Sends a broadcast, and returns the number that will identify its result.
    pub(super) fn send_broadcast(&self, broadcast: Broadcast) -> GuestResult<u64> {
        let outcome = self.link.call(|view| view.send(broadcast)).ok_or(Refusal::Finished)?;
        outcome.map_err(|rejection| self.refuse(LineKind::RejectedSend, rejection))
    }

    /// The WIT's refusal is only a reason word, so the name and value of a limit go to the call's log instead.
    #[cold]
    fn refuse(&self, kind: LineKind, rejection: Rejection) -> types::Refusal {
        if rejection.names_a_limit() {
            self.log.deny_as(kind, rejection.advice());
        }
        rejection.reason.into()
    }
}

impl host::Host for Guest {
    fn get_result(&mut self, delivery: u64) -> types::BroadcastResult {
        types::Outcome::from(self.link.call(|view| view.result(delivery)).unwrap_or_default()).result
    }

    fn set_result(&mut self, delivery: u64, edited: types::BroadcastResult) -> GuestResult<()> {
        let mut edited = BroadcastResult::from(edited);
        if edited.extras.iter().any(|(_, value)| value.as_text().is_some()) {
            let earlier = self.link.call(|view| {
                let found = view.unedited_result(delivery).map(|result| result.extras.clone());
                [view.result(delivery).extras, found.unwrap_or_default()]
            });
            for extras in earlier.into_iter().flatten() {
                restore_structure(&mut edited.extras, extras);
            }
        }
        self.call_dispatcher(|view| view.set_result(delivery, edited))
    }

    fn abort(&mut self, delivery: u64) {
        self.link.call(|view| view.abort(delivery));
    }

    fn go_async(&mut self, delivery: u64) -> GuestResult<()> {
        self.call_dispatcher(|view| view.go_async(delivery))
    }

    fn finish(&mut self, delivery: u64) {
        self.link.call(|view| {
            self.fuel.report_to(view);
            view.finish(delivery);
        });
    }

    fn resume(&mut self, delivery: u64) {
        let changed = self.link.call(|view| {
            self.fuel.report_to(view);
            view.resume(delivery)
        });
        self.next_fuel_limit = changed.flatten();
    }

    fn broadcast_id(&mut self, delivery: u64) -> Option<String> {
        self.link.call(|view| view.broadcast_id(delivery))?
    }

    fn set_timer(&mut self, milliseconds: u64) -> GuestResult<u64> {
        self.call_dispatcher(|view| view.set_timer(Duration::from_millis(milliseconds)))
    }

    fn cancel_timer(&mut self, timer: u64) {
        self.link.call(|view| view.cancel_timer(timer));
    }

    fn send(&mut self, broadcast: types::Broadcast) -> GuestResult<()> {
        structured::Host::send(self, broadcast, String::new())
    }

    fn send_ordered(
        &mut self,
        broadcast: types::Broadcast,
        initial: types::BroadcastResult,
        fail_closed: bool,
    ) -> GuestResult<u64> {
        structured::Host::send_ordered(self, broadcast, String::new(), initial, String::new(), fail_closed)
    }

    fn register(&mut self, registration: types::Registration) -> GuestResult<Option<types::Intent>> {
        Ok(self.add_receiver(registration, "")?.map(Into::into))
    }

    fn unregister(&mut self, name: String) -> GuestResult<()> {
        self.call_dispatcher(|view| view.unregister(&name))
    }

    fn peek(&mut self, filter: types::Filter) -> GuestResult<Option<types::Intent>> {
        Ok(self.find_sticky(filter, "")?.map(Into::into))
    }

    fn remove_sticky(&mut self, identity: types::Intent, users: types::Users) -> GuestResult<()> {
        let identity = Broadcast { users: users_in(users), ..Broadcast::new(identity.into()) };
        self.call_dispatcher(|view| view.remove_sticky(identity))
    }

    fn config(&mut self, key: String) -> Option<String> {
        self.program.rules.config.get(&key).or_else(|| self.program.manifest.config.get(&key)).cloned()
    }

    fn log(&mut self, level: types::LogLevel, message: String) {
        self.log.write(level.into(), &message);
    }

    fn crash(&mut self, message: String) -> wasmtime::Result<()> {
        Err(Crash(clip(&message, 4096).into()).into())
    }
}
