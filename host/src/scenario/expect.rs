//! Compares what a step expects with what happened.

use std::collections::BTreeMap;
use std::fmt::Display;

use serde::Serialize;

use super::file::{Expect, ExpectedResult, ExpectedSticky, TableOr};
use super::requests::describe;
use super::simulator::StepRecord;
use crate::intent::Intent;
use crate::package::ReceiverId;
use crate::report::{DeliveryReport, Ending, Event, Failure, State};

/// The maximum number of items shown in a list, and of explanation lines for a failure.
const MAX_SHOWN: usize = 40;

#[derive(Clone, Debug, Serialize)]
pub(super) struct Mismatch {
    pub key: String,
    pub expected: String,
    pub actual: String,
}

fn list(items: impl IntoIterator<Item = impl Display>) -> String {
    let items: Vec<String> = items.into_iter().map(|item| item.to_string()).collect();
    let more = items.len().checked_sub(MAX_SHOWN).filter(|more| *more > 0).map(|more| format!(", and {more} more"));
    format!("[{}{}]", items[..items.len().min(MAX_SHOWN)].join(", "), more.unwrap_or_default())
}

fn table<K: Display, V: Display>(entries: &BTreeMap<K, V>) -> String {
    list(entries.iter().map(|(key, value)| format!("{key} = {value}")))
}

fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).unwrap_or_default()
}

impl StepRecord {
    fn deliveries(&self) -> impl Iterator<Item = (&Intent, &DeliveryReport)> {
        self.events.iter().filter_map(|event| match event {
            Event::DeliveryEnded { intent, delivery, .. } => Some((intent, delivery)),
            _ => None,
        })
    }

    /// Returns the latest reason of each receiver, among the delivery states that `pick` selects.
    fn reasons<T>(&self, pick: impl Fn(State) -> Option<T>) -> BTreeMap<String, T> {
        self.deliveries()
            .filter_map(|(_, delivery)| Some((delivery.receiver().into(), pick(delivery.state())?)))
            .collect()
    }

    /// Returns the lines that explain a failed step: the rules that applied, and the plugins' logs and crashes.
    pub(super) fn explanations(&self) -> Vec<String> {
        let from_events = self.events.iter().flat_map(|event| match event {
            Event::DeliveryEnded { intent, delivery, .. } => {
                let receiver = delivery.receiver();
                let state = delivery.state();
                let cause = delivery.why().map(ToString::to_string).or(delivery.message().map(String::from));
                let cause = cause.map(|cause| format!(": {cause}")).unwrap_or_default();
                let ending = match state {
                    State::Delivered => {
                        format!("{receiver} received {}, since no permission or rule blocks it", intent.action())
                    }
                    _ => format!("{receiver} {state}{cause}"),
                };
                std::iter::once(ending)
                    .chain(delivery.logs().iter().take(5).map(|line| format!("{receiver} logged: {}", line.text())))
                    .collect()
            }
            Event::Rejected { sender, action, refusal, why, from_receiver: true } => {
                vec![format!("{sender} could not send {action} ({refusal}): {}", why.advice())]
            }
            Event::ProcessEnded { process, ending: Ending::Crashed(failure), message: Some(message) }
                if self.crashes.iter().any(|crash| crash.process == *process) =>
            {
                vec![format!("{process} crashed in a callback ({failure}): {message}")]
            }
            Event::ProcessEnded { process, ending: Ending::Crashed(failure), message } => {
                vec![format!(
                    "{process} crashed ({failure}): {}",
                    message.as_deref().unwrap_or_default().lines().next().unwrap_or_default()
                )]
            }
            Event::Log { process, line } => vec![format!("{process} logged: {}", line.text())],
            _ => Vec::new(),
        });
        let was_listed = |subject: &str| {
            self.deliveries().any(|(_, delivery)| subject.split(' ').next() == Some(delivery.receiver()))
        };
        let notes = self
            .notes
            .iter()
            .filter(|(subject, _)| !was_listed(subject))
            .map(|(subject, note)| format!("{subject}: {note}"));
        let mut lines: Vec<String> = Vec::new();
        for line in notes.chain(from_events) {
            if lines.len() < MAX_SHOWN && !lines.contains(&line) {
                lines.push(line);
            }
        }
        lines
    }
}

#[derive(Default)]
struct Mismatches(Vec<Mismatch>);

impl Mismatches {
    /// Adds a mismatch unless `holds` is true.
    fn unless(&mut self, holds: bool, key: &str, expected: impl Display, actual: impl Display) {
        if !holds {
            self.0.push(Mismatch { key: key.into(), expected: expected.to_string(), actual: actual.to_string() });
        }
    }

    /// Compares two values as JSON, so that NaN equals itself and empty lists of different types are equal.
    fn value(&mut self, key: &str, expected: Option<&impl Serialize>, actual: &impl Serialize) {
        if let Some(expected) = expected.map(json) {
            self.unless(expected == json(actual), key, expected, json(actual));
        }
    }

    fn table<T: PartialEq + Display>(
        &mut self,
        key: &str,
        expected: Option<&BTreeMap<String, T>>,
        actual: &BTreeMap<String, T>,
    ) {
        if let Some(expected) = expected {
            self.unless(expected == actual, key, table(expected), table(actual));
        }
    }
}

impl Expect {
    pub(super) fn is_empty(&self) -> bool {
        let nothing = Self {
            missed: self.missed.clone().filter(BTreeMap::is_empty),
            extras: self.extras.clone().filter(BTreeMap::is_empty),
            ..Self::default()
        };
        *self == nothing
    }

    /// Returns the receivers named in `delivered`, `order`, `skipped`, `failed` and `missed`.
    pub(super) fn receivers(&self) -> impl Iterator<Item = &str> {
        let listed = self.delivered.iter().chain(&self.order).flatten();
        let keyed = self.skipped.iter().flat_map(BTreeMap::keys).chain(self.failed.iter().flat_map(BTreeMap::keys));
        let named = listed.chain(keyed).chain(self.missed.iter().flat_map(BTreeMap::keys));
        named.filter_map(|entry| entry.split(' ').next())
    }

    pub(super) fn compare(&self, record: &StepRecord) -> Vec<Mismatch> {
        let mut found = Mismatches::default();
        found.unless(
            !record.exceeds_call_limit(),
            "the step",
            "to finish",
            "still running after 1,000,000 calls; check for an endless loop of sends or timers",
        );
        self.compare_deliveries(record, &mut found);

        if let Some(expected) = &self.started {
            let started = record
                .events
                .iter()
                .filter_map(|event| if let Event::ProcessStarted { process } = event { Some(process) } else { None });
            let (mut wanted, mut started): (Vec<_>, Vec<_>) = (expected.iter().collect(), started.collect());
            wanted.sort();
            started.sort();
            found.unless(wanted == started, "started", list(&wanted), list(&started));
        }
        match (&self.result, &record.result) {
            (Some(ExpectedResult { code, data, extras, aborted, cancelled }), Some(report)) => {
                let result = report.result();
                found.value("result.code", code.as_ref(), &result.code);
                found.value("result.data", data.as_ref(), &result.data);
                found.value("result.extras", extras.as_ref(), &result.extras);
                found.value("result.aborted", aborted.as_ref(), &result.aborted);
                found.value("result.cancelled", cancelled.as_ref(), &result.cancelled);
            }
            (expected, _) => {
                let actual = "no ordered broadcast from a `send` step finished; \
                              let more time pass with `advance` or `within`, or check that the send is ordered";
                found.unless(expected.is_none(), "result", "a result", actual)
            }
        }
        self.compare_sticky(record, &mut found);

        let refusal = |refusal: Option<crate::Refusal>| refusal.map_or("not rejected", crate::Refusal::as_str);
        found.unless(self.rejected == record.rejected, "rejected", refusal(self.rejected), refusal(record.rejected));
        let refused = record.events.iter().filter_map(|event| match event {
            Event::Rejected { sender, refusal, from_receiver: true, .. } => Some((sender.clone(), *refusal)),
            _ => None,
        });
        found.table("refused", self.refused.as_ref(), &refused.collect());
        self.compare_crashes(record, &mut found);
        self.compare_requests(record, &mut found);
        found.0
    }

    fn compare_crashes(&self, record: &StepRecord, found: &mut Mismatches) {
        // Expecting a delivery to fail as `killed` implies that its process crashes, so `crashed` need not list it.
        let is_implied = |package: &str| {
            let mut killed = self.failed.iter().flatten().filter(|(_, failure)| **failure == Failure::Killed);
            self.crashed.is_none() && killed.any(|(receiver, _)| ReceiverId::parse(receiver).package() == package)
        };
        let crashes = record.crashes.iter().filter(|crash| !is_implied(&crash.package));
        let crashed = crashes.map(|crash| (crash.process.clone(), crash.reason)).collect();
        found.table("crashed", Some(self.crashed.as_ref().unwrap_or(&BTreeMap::new())), &crashed);
    }

    fn compare_requests(&self, record: &StepRecord, found: &mut Mismatches) {
        if let Some(request) = record.requests.iter().find(|request| !request.was_answered) {
            let actual = format!("none for {}", describe(request, &[]));
            found.unless(false, "http", "an [[http]] mock response for each request", actual);
        }
        if let Some(expected) = &self.requests {
            let holds = expected.len() == record.requests.len()
                && expected.iter().zip(&record.requests).all(|(expected, seen)| expected.matches(seen));
            found.unless(
                holds,
                "requests",
                list(expected),
                list(record.requests.iter().map(|seen| describe(seen, expected))),
            );
        }
    }

    fn compare_deliveries(&self, record: &StepRecord, found: &mut Mismatches) {
        let delivered = record.deliveries().filter(|(_, delivery)| delivery.state() == State::Delivered);
        let delivered: Vec<_> = delivered.map(|(intent, delivery)| (delivery.receiver(), intent.action())).collect();
        let fits = |entry: &str, (receiver, action): (&str, &str)| {
            entry == receiver || entry.split_once(' ') == Some((receiver, action))
        };
        let shown = |entries: &[String]| match entries.iter().any(|entry| entry.contains(' ')) {
            true => list(delivered.iter().map(|(receiver, action)| format!("{receiver} {action}"))),
            false => list(delivered.iter().map(|(receiver, _)| receiver)),
        };
        if let Some(expected) = &self.delivered {
            let mut entries: Vec<_> = expected.iter().collect();
            // Match the entries that name an action first, so that a less specific entry cannot take their delivery.
            entries.sort_by_key(|entry| !entry.contains(' '));
            let mut left = delivered.clone();
            let all_found = entries
                .iter()
                .all(|entry| left.iter().position(|it| fits(entry, *it)).map(|at| left.swap_remove(at)).is_some());
            found.unless(all_found && left.is_empty(), "delivered", list(expected), shown(expected));
        }
        if let Some(expected) = &self.order {
            let holds = expected.len() == delivered.len()
                && expected.iter().zip(&delivered).all(|(entry, it)| fits(entry, *it));
            found.unless(holds, "order", list(expected), shown(expected));
        }
        found.table(
            "skipped",
            self.skipped.as_ref(),
            &record.reasons(|state| if let State::Skipped(skip) = state { Some(skip) } else { None }),
        );
        let failed = record.reasons(|state| if let State::Failed(failure) = state { Some(failure) } else { None });
        found.table("failed", Some(self.failed.as_ref().unwrap_or(&BTreeMap::new())), &failed);

        for (receiver, miss) in self.missed.iter().flatten() {
            let actual = record.missed.get(receiver).map_or("this step did not send a broadcast", String::as_str);
            found.unless(actual == miss.as_str(), &format!("missed.{receiver}"), miss, actual);
        }
        for (receiver, extras) in self.extras.iter().flatten() {
            // An async delivery may have started in an earlier step.
            let was_called = |(_, delivery): &(&Intent, &DeliveryReport)| {
                delivery.receiver() == receiver && delivery.state() == State::Delivered
            };
            let finished = record.deliveries().filter(was_called).last().map(|(intent, _)| intent.extras());
            match record.extras.get(receiver).or(finished) {
                Some(actual) => found.value(&format!("extras.{receiver}"), Some(extras), actual),
                None => found.unless(
                    false,
                    &format!("extras.{receiver}"),
                    json(extras),
                    "the receiver had no delivery in this step",
                ),
            }
        }
    }

    fn compare_sticky(&self, record: &StepRecord, found: &mut Mismatches) {
        match (&self.sticky, &record.sticky) {
            (None, _) | (Some(TableOr::Plain(false)), Some(None)) | (Some(TableOr::Plain(true)), Some(Some(_))) => {}
            (Some(TableOr::Table(expected)), Some(Some(intent))) => {
                let ExpectedSticky { action, data, extras } = &**expected;
                found.value("sticky.action", action.as_ref(), &intent.action());
                found.value("sticky.data", data.as_ref(), &intent.data());
                found.value("sticky.extras", extras.as_ref(), intent.extras());
            }
            (Some(TableOr::Plain(false)), None) if record.rejected.is_some() => {}
            (Some(_), None) => found.unless(
                false,
                "sticky",
                "a `register` or `peek` step that succeeds",
                "another kind of step, or a rejection",
            ),
            (Some(_), Some(None)) => found.unless(false, "sticky", "a sticky broadcast", "none"),
            (Some(_), Some(Some(intent))) => found.unless(false, "sticky", "none", intent.action()),
        }
    }
}
