//! Checks a send, creates its flight, and schedules its deliveries.

use crate::catalog::{Envelope, Limit, Listed, PackageKey, ReceiverKey, Sender};
use crate::dispatch::queue::{CascadeKey, Cause, DeliveryRef, Launch, Recipients};
use crate::dispatch::{Dispatcher, FlightKey, Instance, Ticket};
use crate::intent::{Broadcast, Flag, Origin};
use crate::policy::Queue;
use crate::report::{Event, Refusal, Rejection, Skip, State, Why, refuse_if};
use crate::text::{clip, escape};

impl Dispatcher {
    /// Returns the sender for an origin: the host, or the package on whose behalf the application sends.
    pub(crate) fn sender_for(&mut self, origin: Option<&Origin>) -> Result<Sender, Refusal> {
        self.catalog.sender_for(origin)
    }

    pub(in crate::dispatch) fn caller(&self, caller: Instance) -> Result<Sender, Refusal> {
        self.processes.live(caller).map(|process| self.catalog.sender(process.package, process.user))
    }

    /// Sends a broadcast from outside the plugins, which opens a new cascade.
    pub(crate) fn send(&mut self, broadcast: Broadcast, ticket: Option<Ticket>) -> Result<FlightKey, Rejection> {
        self.send_from_outside(broadcast, Launch { ticket, ..Launch::default() })
    }

    #[inline]
    pub(in crate::dispatch) fn send_from_outside(
        &mut self,
        broadcast: Broadcast,
        mut launch: Launch,
    ) -> Result<FlightKey, Rejection> {
        refuse_if(self.closing, Refusal::ShuttingDown)?;
        let sender = self.catalog.sender_for(broadcast.origin.as_deref())?;
        if broadcast.ordered && sender.package != self.catalog.host() {
            // The result is queued in the package's mailbox as usual, although no callback waits for it.
            launch.reply = self.running_main(sender.package, sender.user).map(|main| (main, 0));
        }
        self.try_send(Envelope::new(broadcast, sender), launch, false)
    }

    /// Sends a broadcast from a running call. Returns the number that will identify the result of an ordered broadcast.
    pub(in crate::dispatch) fn send_from(
        &mut self,
        caller: Instance,
        mut broadcast: Broadcast,
    ) -> Result<u64, Rejection> {
        let sender = self.caller(caller)?;
        let cause = self.processes[caller.process].cause();
        let number = if broadcast.ordered { self.processes.next_id(caller.process) } else { 0 };
        let reply = broadcast.ordered.then_some((caller, number));
        let continues = self.processes[caller.process].served().map(|(id, _)| id);
        broadcast.trace = self.trace_of_call(caller).map(Box::new);
        self.try_send(Envelope::new(broadcast, sender), Launch { cause, reply, continues, ..Launch::default() }, true)?;
        Ok(number)
    }

    /// Sends a broadcast from one of the host's own receivers, which may send on behalf of a package and awaits the
    /// report.
    pub(crate) fn send_from_delivery(
        &mut self,
        caller: Instance,
        id: u64,
        mut broadcast: Broadcast,
        ticket: Ticket,
    ) -> Result<FlightKey, Refusal> {
        let delivery = self.open_delivery(caller, id)?;
        let cause = self.queues[delivery.flight].cause;
        broadcast.trace = broadcast.trace.or_else(|| self.trace_of_delivery(delivery).map(Box::new));
        let sender = self.catalog.sender_for(broadcast.origin.as_deref())?;
        let launch = Launch { cause: Some(cause), ticket: Some(ticket), ..Launch::default() };
        Ok(self.try_send(Envelope::new(broadcast, sender), launch, true)?)
    }

    /// Checks a broadcast and launches it. On entry, `launch.cause` is the cause of the sending call.
    fn try_send(
        &mut self,
        envelope: Envelope,
        mut launch: Launch,
        from_receiver: bool,
    ) -> Result<FlightKey, Rejection> {
        let recipients = match self.check_send(&envelope, &mut launch) {
            Ok(recipients) => recipients,
            Err(rejection) => return Err(self.reject(&envelope, rejection, &launch, from_receiver)),
        };
        if envelope.broadcast.sticky {
            self.stickies.insert(&envelope);
        }
        let timeout = envelope.broadcast.timeout;
        let key = self.launch(envelope, recipients, launch);
        if self.recording.is_some() && !from_receiver {
            let flight = &self.queues[key];
            self.record_send(&flight.envelope.clone(), Ok(flight.cause.cascade));
        }
        if let Some(timeout) = timeout {
            self.queues.set_timeout(key, self.clock.after(timeout));
        }
        self.settle();
        Ok(key)
    }

    /// Runs all checks on a send, and lists its receivers. On success, the send is counted in its cascade, and
    /// `launch.cause` is updated.
    #[inline]
    fn check_send(&mut self, envelope: &Envelope, launch: &mut Launch) -> Result<Recipients, Rejection> {
        self.catalog.admit(envelope, self)?;
        let mut list = self.catalog.list(envelope);
        if let Some(received) = &launch.already_received {
            list.retain(|listed| !received.contains(&self.catalog[listed.receiver].id(listed.user)));
        }
        let mut recipients = self.check_all(envelope, &list);
        if let Some(unloaded) = self.catalog.unloaded_possible_vetoer(envelope) {
            recipients.add_unloaded_package(unloaded);
        }
        self.admit_quota(envelope, recipients.weight(), recipients.waits())?;
        if let Some(parent) = launch.cause {
            launch.cause = Some(self.enter_cascade(parent, envelope.sender.package, 1)?);
        }
        Ok(recipients)
    }

    /// Counts `sends` sends by the package in the parent's cascade, and returns their cause.
    pub(super) fn enter_cascade(
        &mut self,
        parent: Cause,
        package: PackageKey,
        sends: usize,
    ) -> Result<Cause, Rejection> {
        let entered = self.queues.enter_cascade(parent, package, sends, self.catalog.shared_limits());
        entered.map_err(|limit| self.catalog.refuse_at(package, limit, Refusal::Cascade))
    }

    #[cold]
    fn record_send(&mut self, envelope: &Envelope, outcome: Result<CascadeKey, Refusal>) {
        let now = self.clock.now();
        self.recording.take_if(|recording| recording.is_abandoned(now));
        if let Some(recording) = &mut self.recording {
            recording.begin(envelope, now, outcome);
        }
    }

    /// Explains a rejected send, and records it in the totals, the metrics, the events and any recording.
    #[cold]
    fn reject(&mut self, envelope: &Envelope, rejection: Rejection, launch: &Launch, from_receiver: bool) -> Rejection {
        let refusal = rejection.reason;
        // The bridge retries once there is capacity, so this does not count as a rejection.
        if refusal == Refusal::Quota && launch.remote_id.is_some() {
            return rejection;
        }
        if self.recording.is_some() && !from_receiver {
            self.record_send(envelope, Err(refusal));
        }
        let action = envelope.intent().action();
        self.history.count_rejection(action);
        self.count(envelope.sender.package, |meter| meter.rejected(refusal));
        let why = match rejection.why {
            Some(why) => {
                self.last_limit_reached.insert(envelope.sender.package, (refusal, why.clone()));
                *why
            }
            None => self.catalog.why_rejected(envelope, refusal),
        };
        let (sender, action) = (envelope.sender.name.to_string(), escape(&clip(action, 256)).into());
        self.outbox.emit(Event::Rejected { sender, action, refusal, why: why.clone(), from_receiver });
        Rejection::new(refusal, why)
    }

    /// Explains why an earlier send was rejected, for a caller that has only the [`Refusal`].
    ///
    /// Checking again could not identify a limit that depends on load, because the load may have dropped since. So this
    /// names the limit that most recently rejected one of the sender's broadcasts.
    pub(crate) fn why_rejected(&self, envelope: &Envelope, refusal: Refusal) -> Why {
        match self.last_limit_reached.get(envelope.sender.package) {
            Some((reason, why)) if *reason == refusal => Why::clone(why),
            _ => self.catalog.why_rejected(envelope, refusal),
        }
    }

    /// Checks the sender's `stickies`, `unfinished` and `held-size` limits. `weight` is the memory that the send would
    /// keep in use, and `waits` says whether it would count as unfinished.
    #[inline]
    pub(in crate::dispatch) fn admit_quota(
        &self,
        envelope: &Envelope,
        weight: u64,
        waits: bool,
    ) -> Result<(), Rejection> {
        let sender = envelope.sender.package;
        if sender == self.catalog.host() {
            return Ok(());
        }
        let limits = &self.catalog[sender].limits;
        if envelope.broadcast.sticky {
            let old = self.stickies.get(envelope.intent(), envelope.users);
            let replaces_its_own = old.is_some_and(|old| old.sender.package == sender);
            let is_full = !replaces_its_own && self.stickies.usage_of(sender).count >= limits.stickies;
            self.catalog.check_limit(is_full, sender, Limit::Stickies, Refusal::Quota)?;
        }
        let is_full = waits && self.queues.usage_of(sender).unfinished >= limits.unfinished;
        self.catalog.check_limit(is_full, sender, Limit::Unfinished, Refusal::Quota)?;
        self.catalog.check_limit(!self.fits_held_size(sender, weight), sender, Limit::HeldSize, Refusal::Quota)
    }

    /// Returns the total bytes that count against the package's `held-size` limit.
    pub(super) fn held_bytes(&self, package: PackageKey) -> u64 {
        self.queues.usage_of(package).held_bytes
            + self.stickies.usage_of(package).bytes
            + self.catalog.registered_bytes(package)
    }

    /// Whether `bytes` more fit within the package's `held-size` limit. A single item always fits, so that
    /// `intent-size` may be set above `held-size`.
    pub(in crate::dispatch) fn fits_held_size(&self, package: PackageKey, bytes: u64) -> bool {
        let held = self.held_bytes(package);
        held == 0 || held + bytes <= self.catalog[package].limits.held_size
    }

    #[inline]
    pub(super) fn check_all(&self, envelope: &Envelope, list: &[Listed]) -> Recipients {
        let mut recipients = Recipients::new(envelope, list.len(), self.catalog.policy().queue == Queue::Serial);
        for &listed in list {
            recipients.add(
                listed,
                &self.catalog[listed.receiver],
                self.verdict(envelope, listed.receiver, listed.user),
            );
        }
        recipients
    }

    /// Checks one delivery. Returns the reason to skip it, or `None` if it is allowed.
    #[inline]
    pub(super) fn verdict(&self, envelope: &Envelope, key: ReceiverKey, user: u32) -> Option<(Skip, Option<Box<Why>>)> {
        let receiver = &self.catalog[key];
        let denial = self.catalog.check(envelope, receiver, user).err()?;
        Some((denial.skip(), self.interest.skips.then(|| Box::new(self.catalog.why(envelope, receiver, denial)))))
    }

    pub(super) fn launch(&mut self, envelope: Envelope, recipients: Recipients, launch: Launch) -> FlightKey {
        let mut predecessor = None;
        if !launch.replay {
            self.count(envelope.sender.package, |meter| meter.sent());
            // A redelivered message may be older than the queued one, so it must not replace it.
            if envelope.intent().has_flag(Flag::ReplacePending) && launch.already_received.is_none() {
                predecessor = self.queues.find_replaceable(&envelope);
            }
        }
        let is_traced = envelope.broadcast.trace.is_some() || self.interest.tracer.is_some();
        let key = self.queues.add(envelope, recipients, launch, self.clock.now());
        if is_traced {
            self.begin_trace(key);
        }
        for delivery in self.queues.deliveries(key) {
            self.apply_verdict(delivery);
        }
        if self.queues[key].is_ordered() {
            self.schedule_chain(key, predecessor);
        } else {
            self.schedule_unordered(key, predecessor);
        }
        self.export(key);
        self.queues.activate(key);
        key
    }

    #[inline]
    fn apply_verdict(&mut self, delivery: DeliveryRef) {
        let skip = match self.queues.record(delivery).state() {
            State::Skipped(skip) => Some(skip),
            State::Delivered => None,
            failed => return self.end_delivery(delivery, failed),
        };
        if !self.catalog.policy().firewall.is_empty() {
            let receiver = &self.catalog[self.queues[delivery].receiver];
            for event in self.catalog.firewall_events(&self.queues[delivery.flight].envelope, receiver, skip) {
                self.outbox.emit(event);
            }
        }
        if let Some(skip) = skip {
            self.skip(delivery, skip, None);
        }
    }

    fn schedule_chain(&mut self, key: FlightKey, predecessor: Option<FlightKey>) {
        match predecessor {
            Some(old) if self.queues.replace_chain(old, key) => self.skip_waiting(old, Skip::Replaced, None),
            _ => self.queues.schedule_chain(key),
        }
    }

    #[inline]
    fn schedule_unordered(&mut self, key: FlightKey, predecessor: Option<FlightKey>) {
        let Some(old) = predecessor else {
            for delivery in self.queues.deliveries(key) {
                self.schedule(delivery);
            }
            return;
        };
        for (delivery, replaced) in self.queues.pair_with_replaced(old, key) {
            match replaced {
                Some(replaced) => {
                    self.queues.replace_delivery(replaced, delivery);
                    self.skip(replaced, Skip::Replaced, None);
                }
                None => self.schedule(delivery),
            }
        }
    }

    #[inline]
    fn schedule(&mut self, delivery: DeliveryRef) {
        if self.queues.schedule(delivery) {
            self.enqueue_delivery(delivery, None);
        }
    }
}
