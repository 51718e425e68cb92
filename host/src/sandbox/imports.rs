//! `wasmcast:receiver/host`.

use std::time::Duration;

use wasmtime::component::{HasSelf, Linker};

use super::Guest;
use super::bindings::{filter_in, host, types, users_in};
use crate::catalog::RegisterRequest;
use crate::dispatch::{Dispatcher, Instance, Owner};
use crate::intent::Broadcast;
use crate::report::Refusal;
use crate::text::clip;

type GuestAnswer<T> = Result<T, types::Refusal>;

/// The guest's own last words.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub(super) struct Crash(String);

pub(super) fn link(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    host::add_to_linker::<_, HasSelf<Guest>>(linker, |guest| guest)
}

impl Guest {
    fn ask<T>(&self, request: impl FnOnce(&mut Dispatcher, Instance) -> Result<T, Refusal>) -> GuestAnswer<T> {
        Ok(self.console.machine(request).unwrap_or(Err(Refusal::Finished))?)
    }
}

impl host::Host for Guest {
    fn get_result(&mut self, delivery: u64) -> types::BroadcastResult {
        types::Outcome::from(self.console.machine(|machine, me| machine.result(me, delivery)).unwrap_or_default())
            .result
    }

    fn set_result(&mut self, delivery: u64, edited: types::BroadcastResult) -> GuestAnswer<()> {
        let edited = edited.into();
        self.ask(|machine, me| machine.set_result(me, delivery, edited))
    }

    fn abort(&mut self, delivery: u64) {
        self.console.machine(|machine, me| machine.abort(me, delivery));
    }

    fn go_async(&mut self, delivery: u64) -> GuestAnswer<()> {
        self.ask(|machine, me| machine.go_async(me, delivery))
    }

    fn finish(&mut self, delivery: u64) {
        self.console.machine(|machine, me| machine.finish(me, delivery));
    }

    fn broadcast_id(&mut self, delivery: u64) -> Option<String> {
        self.console.kernel.upgrade()?.broadcast_id(self.console.instance, delivery)
    }

    fn set_timer(&mut self, milliseconds: u64) -> GuestAnswer<u64> {
        self.ask(|machine, me| machine.set_timer(me, Duration::from_millis(milliseconds)))
    }

    fn cancel_timer(&mut self, timer: u64) {
        self.console.machine(|machine, me| machine.cancel_timer(me, timer));
    }

    fn send(&mut self, broadcast: types::Broadcast) -> GuestAnswer<()> {
        let broadcast = broadcast.into();
        self.ask(|machine, me| machine.send_from(me, broadcast).map(drop))
    }

    fn send_ordered(
        &mut self,
        broadcast: types::Broadcast,
        initial: types::BroadcastResult,
        fail_closed: bool,
    ) -> GuestAnswer<u64> {
        let broadcast = Broadcast { fail_closed, ..Broadcast::from(broadcast).initial(initial.into()) };
        self.ask(|machine, me| machine.send_from(me, broadcast))
    }

    fn register(&mut self, registration: types::Registration) -> GuestAnswer<Option<types::Intent>> {
        let types::Registration { name, filter, users, exported, permission } = registration;
        let request =
            RegisterRequest { name, filter: filter_in(filter)?, users: users_in(users), exported, permission };
        Ok(self.ask(|machine, me| machine.register(Owner::Process(me), request))?.sticky.map(Into::into))
    }

    fn unregister(&mut self, name: String) -> GuestAnswer<()> {
        self.ask(|machine, me| machine.unregister(Owner::Process(me), &name).map(drop))
    }

    fn peek(&mut self, filter: types::Filter) -> GuestAnswer<Option<types::Intent>> {
        let filter = filter_in(filter)?;
        if filter.pattern_count() > self.program.caps.patterns {
            return Err(types::Refusal::TooLarge);
        }
        Ok(self.ask(|machine, me| machine.peek(&machine.caller(me)?, &filter))?.map(Into::into))
    }

    fn remove_sticky(&mut self, identity: types::Intent, users: types::Users) -> GuestAnswer<()> {
        let identity = Broadcast { users: users_in(users), ..Broadcast::new(identity.into()) };
        self.ask(|machine, me| machine.remove_sticky(machine.caller(me)?, identity))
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
