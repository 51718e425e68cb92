//! Drives the dispatcher on a virtual clock, one call at a time.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;
use std::time::Duration;

use super::guests::{Guests, ProgramCache};
use super::world::World;
use crate::dispatch::{Call, CallEnd, Command, DeliveryInfo, Dispatcher, Fault, Instance, ProcessKey, Work};
use crate::intent::{BroadcastResult, Extras, Intent};
use crate::package::StandInBehaviour;
use crate::policy::Policy;
use crate::report::{CallbackCrash, Event, Failure, Refusal, Report};
use crate::sandbox::SeenRequest;

/// The maximum number of calls in one step. A step with more would probably never end, or would fill the memory with
/// its record.
const MAX_CALLS: usize = 1_000_000;

/// What happened during one step.
#[derive(Default)]
pub(super) struct StepRecord {
    pub events: Vec<Event>,
    pub extras: BTreeMap<String, Extras>,
    pub result: Option<Report>,
    pub sticky: Option<Option<Intent>>,
    pub rejected: Option<Refusal>,
    /// Explanations to show if the step fails, as pairs of a subject and a note.
    pub notes: Vec<(String, String)>,
    pub missed: BTreeMap<String, String>,
    pub crashes: Vec<CallbackCrash>,
    pub requests: Vec<SeenRequest>,
    calls: usize,
}

impl StepRecord {
    pub(super) fn exceeds_call_limit(&self) -> bool {
        self.calls > MAX_CALLS
    }
}

pub(super) struct Simulator<'a> {
    pub world: Arc<World>,
    pub guests: Guests<'a>,
    pub hold: bool,
    pub record: StepRecord,
    /// The `does` scripts of the receivers that steps have registered.
    pub scripts: HashMap<(ProcessKey, Arc<str>), Arc<StandInBehaviour>>,
    ready: Vec<ProcessKey>,
}

impl<'a> Simulator<'a> {
    pub(super) fn new(policy: Arc<Policy>, cache: &'a mut ProgramCache) -> Self {
        let world = World::new(policy);
        let mut dispatcher = world.dispatcher.lock();
        dispatcher.interest.events = true;
        dispatcher.interest.skips = true;
        dispatcher.track_permission_uses();
        drop(dispatcher);
        let guests = Guests::new(cache, &world);
        Self { world, guests, hold: false, record: StepRecord::default(), scripts: HashMap::new(), ready: Vec::new() }
    }

    pub(super) fn with<T>(&self, action: impl FnOnce(&mut Dispatcher) -> T) -> T {
        action(&mut self.world.dispatcher.lock())
    }

    fn run_commands(&mut self) {
        let mut dispatcher = self.world.dispatcher.lock();
        self.ready.extend(std::iter::from_fn(|| dispatcher.pop_ready()));
        let commands: Vec<_> = std::iter::from_fn(|| dispatcher.pop_command()).collect();
        drop(dispatcher);
        for command in commands {
            match command {
                Command::Discard(instance) => self.guests.discard(instance),
                Command::Resume(instance, _) => self.guests.make_due(instance),
                Command::Report(_, report) => self.record.result = Some(report),
                Command::Emit(event, _) if matches!(*event, Event::BroadcastEnded(_)) => {}
                Command::Emit(event, _) => self.record.events.push(*event),
                Command::Unstopped(_) | Command::Bridge(_) | Command::Log(_) | Command::RecordSpans(..) => {}
            }
        }
    }

    /// Runs until nothing more can happen without time passing.
    pub(super) fn settle(&mut self) {
        self.run_for(Duration::ZERO);
    }

    pub(super) fn run_for(&mut self, time: Duration) {
        let end = self.with(|dispatcher| dispatcher.now().saturating_add(time));
        while !self.record.exceeds_call_limit() {
            self.record.calls += 1;
            self.run_commands();
            if let Some(process) = self.take_next() {
                if let Some(call) = self.begin(process) {
                    self.run_call(call, |_| {});
                }
                continue;
            }
            let alarm = self.with(|dispatcher| dispatcher.next_alarm());
            let sleeper = self.guests.next_wake_up();
            let next = alarm.into_iter().chain(sleeper).min().filter(|(at, _)| *at <= end);
            self.with(|dispatcher| dispatcher.at(next.map_or(end, |(at, _)| at)).now());
            match next {
                None => return,
                Some(_) if next == alarm => drop(self.with(Dispatcher::fire_alarm)),
                Some(_) => self.guests.wake_next(),
            }
        }
    }

    /// Advances the clock until no broadcast is in progress, by at most `limit`.
    pub(super) fn run_until_idle(&mut self, limit: Duration) {
        let end = self.with(|dispatcher| dispatcher.now().saturating_add(limit));
        while !self.with(|dispatcher| dispatcher.is_quiet()) && !self.record.exceeds_call_limit() {
            let alarm = self.with(|dispatcher| dispatcher.next_alarm());
            let next = alarm.into_iter().chain(self.guests.next_wake_up()).min().filter(|(at, _)| *at <= end);
            let Some((at, _)) = next else { return };
            self.run_for(self.with(|dispatcher| at.saturating_sub(dispatcher.now())));
        }
    }

    /// Takes the ready process whose next call is in the highest lane. Within a lane, the earliest call goes first.
    fn take_next(&mut self) -> Option<ProcessKey> {
        let dispatcher = self.world.dispatcher.lock();
        let offers = self.ready.iter().map(|process| dispatcher.offer(*process)).enumerate();
        let allowed = offers.filter(|(_, offer)| !(self.hold && offer.is_some_and(|offer| offer.is_delivery)));
        let (best, _) = allowed.min_by_key(|(_, offer)| *offer)?;
        Some(self.ready.swap_remove(best))
    }

    /// Begins the next call of a process. A step that starts a process may call this out of the usual order.
    pub(super) fn begin(&mut self, process: ProcessKey) -> Option<Call> {
        self.run_commands();
        self.ready.retain(|other| *other != process);
        let call = self.with(|dispatcher| dispatcher.begin(process));
        self.run_commands();
        call
    }

    /// Runs a call on a script or a real component. `during_call` runs before the call completes, while its process
    /// cannot be evicted.
    pub(super) fn run_call(&mut self, call: Call, during_call: impl FnOnce(&mut Self)) {
        let instance = call.instance;
        let script = call.work.delivery().and_then(|info| self.script_for(instance, info));
        let end = match (script, &call.work) {
            (Some(script), Work::Deliver(info)) => return self.run_script(instance, info, &script),
            _ if self.guests.runs(&call) => self.guests.call(call),
            _ => Some(CallEnd::default()),
        };
        during_call(self);
        if let Some(end) = end {
            self.with(|dispatcher| dispatcher.complete(instance, end));
        }
    }

    fn script_for(&mut self, instance: Instance, info: &DeliveryInfo) -> Option<Arc<StandInBehaviour>> {
        let mut dispatcher = self.world.dispatcher.lock();
        let guest = dispatcher.guest(instance);
        let (receiver, label) = guest.addressee(info.id)?;
        self.record.extras.insert(label.into(), info.intent.extras().clone());
        match receiver.declaration() {
            Some(declared) => declared.does.clone().map(Arc::new),
            None => self.scripts.get(&(instance.process, info.receiver.clone())).cloned(),
        }
    }

    fn run_script(&mut self, me: Instance, info: &DeliveryInfo, script: &StandInBehaviour) {
        let dispatcher = &mut *self.world.dispatcher.lock();
        if let Some(send) = &script.send {
            dispatcher.guest(me).send((**send).clone().into()).ok();
        }
        // Apply each edit separately, so that only an edit that exceeds `intent-size` is refused.
        let mut edit = |change: &dyn Fn(&mut BroadcastResult)| {
            let mut result = dispatcher.guest(me).result(info.id);
            change(&mut result);
            dispatcher.guest(me).set_result(info.id, result).ok();
        };
        if let Some(code) = script.code {
            edit(&|result| result.code = code);
        }
        if let Some(data) = &script.data {
            edit(&|result| result.data = Some(data.clone()));
        }
        if let Some(more) = &script.append {
            edit(&|result| result.data.get_or_insert_default().push_str(more));
        }
        if !script.extras.is_empty() {
            edit(&|result| result.extras.extend(script.extras.clone()));
        }
        if script.abort {
            dispatcher.guest(me).abort(info.id);
        }
        if script.hang {
            dispatcher.watch(me);
            return;
        }
        let delay = script.finish_after.filter(|_| dispatcher.guest(me).go_async(info.id).is_ok());
        let fault = script.crash.then(|| Fault::new(Failure::Trap, "the receiver's `does` table has `crash = true`"));
        dispatcher.complete(me, CallEnd { fuel: 0, fault });
        if let Some(delay) = delay {
            dispatcher.guest(me).finish_after(info.id, delay.0);
        }
    }
}
