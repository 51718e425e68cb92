//! `wasmcast:receiver/host` and `wasmcast:receiver/process`.

use std::time::Duration;

use wasmtime::component::{HasSelf, Linker};

use super::bindings::{host, process, structured, types, users_in};
use super::extras::restore_structure;
use crate::dispatch::{Dispatcher, Instance, Registrant};
use crate::intent::{Broadcast, BroadcastResult};
use crate::report::Refusal;
use crate::sandbox::Guest;
use crate::text::clip;

pub(super) type GuestResult<T> = Result<T, types::Refusal>;

/// The guest's own last words.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Crash(String);

pub(crate) fn link(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    host::add_to_linker::<_, HasSelf<Guest>>(linker, |guest| guest)?;
    process::add_to_linker::<_, HasSelf<Guest>>(linker, |guest| guest)
}

impl Guest {
    pub(super) fn ask<T>(
        &self,
        request: impl FnOnce(&mut Dispatcher, Instance) -> Result<T, Refusal>,
    ) -> GuestResult<T> {
        Ok(self.console.dispatcher(request).unwrap_or(Err(Refusal::Finished))?)
    }
}

impl host::Host for Guest {
    fn get_result(&mut self, delivery: u64) -> types::BroadcastResult {
        types::Outcome::from(
            self.console.dispatcher(|dispatcher, me| dispatcher.result(me, delivery)).unwrap_or_default(),
        )
        .result
    }

    fn set_result(&mut self, delivery: u64, edited: types::BroadcastResult) -> GuestResult<()> {
        let mut edited = BroadcastResult::from(edited);
        if edited.extras.iter().any(|(_, value)| value.as_text().is_some()) {
            let earlier = self.console.dispatcher(|dispatcher, me| {
                let found = dispatcher.unedited_result(me, delivery).map(|result| result.extras.clone());
                [dispatcher.result(me, delivery).extras, found.unwrap_or_default()]
            });
            for extras in earlier.into_iter().flatten() {
                restore_structure(&mut edited.extras, extras);
            }
        }
        self.ask(|dispatcher, me| dispatcher.set_result(me, delivery, edited))
    }

    fn abort(&mut self, delivery: u64) {
        self.console.dispatcher(|dispatcher, me| dispatcher.abort(me, delivery));
    }

    fn go_async(&mut self, delivery: u64) -> GuestResult<()> {
        self.ask(|dispatcher, me| dispatcher.go_async(me, delivery))
    }

    fn finish(&mut self, delivery: u64) {
        self.console.dispatcher(|dispatcher, me| dispatcher.finish(me, delivery));
    }

    fn resume(&mut self, delivery: u64) {
        self.console.dispatcher(|dispatcher, me| dispatcher.resume(me, delivery));
    }

    fn broadcast_id(&mut self, delivery: u64) -> Option<String> {
        self.console.kernel.upgrade()?.broadcast_id(self.console.instance, delivery)
    }

    fn set_timer(&mut self, milliseconds: u64) -> GuestResult<u64> {
        self.ask(|dispatcher, me| dispatcher.set_timer(me, Duration::from_millis(milliseconds)))
    }

    fn cancel_timer(&mut self, timer: u64) {
        self.console.dispatcher(|dispatcher, me| dispatcher.cancel_timer(me, timer));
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
        self.ask(|dispatcher, me| dispatcher.unregister(Registrant::Process(me), &name).map(drop))
    }

    fn peek(&mut self, filter: types::Filter) -> GuestResult<Option<types::Intent>> {
        Ok(self.find_sticky(filter, "")?.map(Into::into))
    }

    fn remove_sticky(&mut self, identity: types::Intent, users: types::Users) -> GuestResult<()> {
        let identity = Broadcast { users: users_in(users), ..Broadcast::new(identity.into()) };
        self.ask(|dispatcher, me| dispatcher.remove_sticky(dispatcher.caller(me)?, identity))
    }

    fn config(&mut self, key: String) -> Option<String> {
        self.program.rules.config.get(&key).or_else(|| self.program.manifest.config.get(&key)).cloned()
    }

    fn log(&mut self, level: types::LogLevel, message: String) {
        self.console.log(level.into(), &message);
    }

    fn crash(&mut self, message: String) -> wasmtime::Result<()> {
        Err(Crash(clip(&message, 4096).into()).into())
    }
}

impl process::Host for Guest {
    fn name(&mut self) -> Option<String> {
        self.console.dispatcher(|dispatcher, me| dispatcher.process_identity(me).0.map(String::from))?
    }

    fn instance(&mut self) -> u32 {
        self.console.dispatcher(|dispatcher, me| dispatcher.process_identity(me).1).unwrap_or(0)
    }
}
