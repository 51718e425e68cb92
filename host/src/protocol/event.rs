//! An event as a client gets it.

use serde::Serialize;

use crate::report::{Ending, Event, Refusal, StateName};

/// Something that happened in the host. Its `kind` decides which other fields it has.
#[derive(Serialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(crate) enum EventJson {
    Rejected {
        sender: String,
        action: String,
        reason: Refusal,
    },
    DeliveryEnded {
        broadcast: u64,
        action: String,
        receiver: String,
        state: StateName,
        reason: Option<&'static str>,
        message: Option<String>,
    },
    BroadcastEnded {
        broadcast: u64,
        action: String,
        sender: String,
    },
    ProcessStarted {
        process: String,
    },
    ProcessEnded {
        process: String,
        reason: &'static str,
        message: Option<String>,
    },
    Quarantined {
        process: String,
    },
    Log {
        process: String,
        level: &'static str,
        message: String,
    },
    Firewall {
        rule: String,
        reason: RuleEffect,
        sender: String,
        receiver: String,
        action: String,
    },
    Reload {
        file: String,
        message: Option<String>,
    },
    Lagged {
        lost: u64,
    },
}

#[derive(Serialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum RuleEffect {
    Block,
    Log,
}

impl From<Event> for EventJson {
    fn from(event: Event) -> Self {
        match event {
            Event::Rejected { sender, action, refusal, .. } => Self::Rejected { sender, action, reason: refusal },
            Event::DeliveryEnded { broadcast, intent, delivery } => Self::DeliveryEnded {
                broadcast,
                action: intent.action().into(),
                receiver: delivery.receiver().into(),
                state: delivery.state().into(),
                reason: delivery.state().reason(),
                message: delivery.message().map(String::from),
            },
            Event::BroadcastEnded(report) => Self::BroadcastEnded {
                broadcast: report.id(),
                action: report.intent().action().into(),
                sender: report.sender().into(),
            },
            Event::ProcessStarted { process } => Self::ProcessStarted { process },
            Event::ProcessEnded { process, ending, message } => {
                let reason = match ending {
                    Ending::Crashed(failure) => failure.as_str(),
                    Ending::Killed => "killed",
                    Ending::Idle => "idle",
                    Ending::Evicted => "evicted",
                };
                Self::ProcessEnded { process, reason, message }
            }
            Event::Quarantined { process } => Self::Quarantined { process },
            Event::Log { process, line } => Self::Log { process, level: line.level.as_str(), message: line.text },
            Event::Firewall { rule, blocks, sender, receiver, action, .. } => {
                let reason = if blocks { RuleEffect::Block } else { RuleEffect::Log };
                Self::Firewall { rule, reason, sender, receiver, action }
            }
            Event::Reload { file, error } => Self::Reload { file: file.to_string_lossy().into(), message: error },
            Event::Lagged(lost) => Self::Lagged { lost },
        }
    }
}
