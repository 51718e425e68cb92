//! A running host's state and traffic, as the steps of a scenario.

use std::collections::BTreeMap;

use serde_json::{Value, json};

use super::Host;
use crate::catalog::Catalog;
use crate::dispatch::RecordedSend;
use crate::intent::Users;
use crate::package::HOST;
use crate::report::{Report, State};
use crate::text::units::Span;

impl Host {
    /// The files that the host runs, and the steps that bring a new one to its state. Nothing if another is recording.
    pub(crate) fn start_recording(&self, listener: u64) -> Option<Value> {
        let catalog = self
            .core
            .with(|dispatcher| dispatcher.recorder(listener).start().then(|| dispatcher.catalog().sketch()))?;
        let mut packages: Vec<_> = catalog.installed_packages().map(|(_, package)| &package.manifest).collect();
        packages.sort_by_key(|manifest| &manifest.name);
        let file_of = |manifest: &crate::Manifest| manifest.file()?.canonicalize().ok()?.to_str().map(String::from);
        let files: BTreeMap<_, _> = packages.into_iter().map(|manifest| (&manifest.name, file_of(manifest))).collect();
        let policy = catalog.policy().file.as_ref().and_then(|file| file.to_str());
        let steps = self.core.with(|dispatcher| state_steps(dispatcher.catalog()));
        Some(json!({ "packages": files, "policy": policy, "steps": steps }))
    }

    /// The sends that have ended since this was last asked. Nothing if the recording has.
    pub(crate) fn take_recording(&self, listener: u64) -> Option<Value> {
        let (taken, registrations) = self.core.with(|dispatcher| {
            let taken = dispatcher.recorder(listener).take()?;
            let registrations =
                if taken.sends.is_empty() { Vec::new() } else { dispatcher.catalog().registration_infos() };
            Some((taken, registrations))
        })?;
        let own: Vec<_> = registrations.iter().filter(|it| it.receiver.split('/').next() == Some(HOST)).collect();
        let sends: Value = taken.sends.iter().map(describe).collect();
        Some(json!({ "sends": sends, "receivers": own, "waiting": taken.waiting, "overflowed": taken.overflowed }))
    }

    pub(crate) fn stop_recording(&self, listener: u64) {
        self.core.with(|dispatcher| dispatcher.recorder(listener).stop());
    }
}

fn state_steps(catalog: &Catalog) -> Vec<Value> {
    let mut steps: Vec<_> = catalog.users().iter().skip(1).map(|user| json!({ "start-user": user })).collect();
    let either = |chosen: bool, yes: &'static str, no: &'static str| if chosen { yes } else { no };
    for (key, package) in catalog.installed_packages() {
        let (name, choices) = (package.name(), catalog.choices(key));
        for (permission, granted) in choices.granted {
            steps.push(json!({ either(granted, "grant", "revoke"): { "package": name, "permission": permission } }));
        }
        for (receiver, enabled) in choices.enabled.into_iter().filter(|(receiver, _)| package.declares(receiver)) {
            steps.push(json!({ either(enabled, "enable", "disable"): format!("{name}/{receiver}") }));
        }
        steps.extend(choices.suspended.then(|| json!({ "suspend": name })));
        steps.extend((choices.stopped == Some(true)).then(|| json!({ "force-stop": name })));
    }
    steps
}

fn describe(take: &RecordedSend) -> Value {
    let (broadcast, sender) = (&take.envelope.broadcast, &take.envelope.sender);
    let restrictions = broadcast.restrictions();
    let initial = broadcast.initial.as_ref().map(|it| json!({ "code": it.code, "data": it.data, "extras": it.extras }));
    let mut send = json!(broadcast.intent);
    for (key, value) in [
        ("from", json!(broadcast.origin.as_ref().map(|_| format!("{}@{}", sender.name, sender.user)))),
        ("user", json!(broadcast.users.filter(|users| *users != Users::One(sender.user)))),
        ("ordered", json!(broadcast.ordered.then_some(true))),
        ("sticky", json!(broadcast.sticky.then_some(true))),
        ("fail-closed", json!(broadcast.fail_closed.then_some(true))),
        ("timeout", json!(broadcast.timeout.map(|timeout| Span(timeout).to_string()))),
        ("initial", json!(initial)),
        ("require", json!(restrictions.require)),
        ("exclude-permissions", json!(restrictions.exclude_permissions)),
        ("exclude-packages", json!(restrictions.exclude_packages)),
    ] {
        send[key] = value;
    }
    let own = take.reports.iter().min_by_key(|report| report.id());
    let heard_by =
        own.map(|own| own.deliveries().iter().filter(|it| it.state() == State::Delivered).map(|it| it.receiver()));
    let expect = match take.rejected {
        Some(refusal) => json!({ "rejected": refusal }),
        None => outcomes(&take.reports, own.filter(|own| own.is_ordered())),
    };
    json!({ "at_ms": take.at.as_millis() as u64, "send": send, "expect": expect, "order": heard_by.map(Vec::from_iter) })
}

fn outcomes(reports: &[Report], ordered: Option<&Report>) -> Value {
    let (mut delivered, mut skipped, mut failed) = (Vec::new(), BTreeMap::new(), BTreeMap::new());
    for delivery in reports.iter().flat_map(Report::deliveries) {
        match delivery.state() {
            State::Delivered => delivered.push(delivery.receiver()),
            State::Skipped(skip) => _ = skipped.insert(delivery.receiver(), skip),
            State::Failed(failure) => _ = failed.insert(delivery.receiver(), failure),
        }
    }
    // Only a chain that causes nothing else ends in the same order each time.
    let in_order = ordered.is_some() && reports.len() == 1;
    if !in_order {
        delivered.sort_unstable();
    }
    let result = ordered.map(Report::result);
    let result =
        result.map(|it| json!({ "code": it.code, "data": it.data, "extras": it.extras, "aborted": it.aborted }));
    let listed = if in_order { "order" } else { "delivered" };
    json!({ listed: delivered, "skipped": skipped, "failed": (!failed.is_empty()).then_some(failed), "result": result })
}
