//! What the host tells `tracing`.

use crate::dispatch::Work;
use crate::package::Manifest;
use crate::report::{Ending, Event};
use crate::text::{clip, escape};

pub(super) fn warn_of(manifest: &Manifest) {
    for warning in manifest.warnings().iter().take(16) {
        tracing::warn!(package = manifest.name(), "{warning}");
    }
}

#[inline(never)]
pub(super) fn call_span(package: &str, work: &Work) -> tracing::Span {
    tracing::info_span!(
        "call",
        package,
        receiver = work.visit().map(|visit| &*visit.receiver),
        action = work.visit().map(|visit| escape(&clip(visit.intent.action(), 256)).into_owned()),
    )
}

pub(super) fn trace(event: &Event) {
    match event {
        Event::Rejected { sender, action, refusal, .. } => tracing::debug!(sender, action, %refusal, "send rejected"),
        Event::ProcessStarted { process } => tracing::debug!(process, "process started"),
        Event::ProcessEnded { process, ending: Ending::Crashed(failure), message } => {
            tracing::warn!(target: "wasmcast::crash", process, %failure, cause = message, "process crashed");
        }
        Event::ProcessEnded { process, ending, .. } => tracing::debug!(process, ?ending, "process ended"),
        Event::Quarantined { process } => tracing::warn!(process, "process quarantined"),
        Event::Log { process, line } => {
            tracing::info!(target: "wasmcast::guest", process, level = %line.level(), "{}", line.text())
        }
        Event::Firewall { rule, blocks: false, sender, receiver, action, .. } => {
            tracing::info!(target: "wasmcast::firewall", rule, sender, receiver, action, "rule matched");
        }
        Event::Firewall { .. }
        | Event::Reload { .. }
        | Event::DeliveryEnded { .. }
        | Event::BroadcastEnded(_)
        | Event::Lagged(_) => {}
    }
}
