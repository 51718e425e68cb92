//! Events in the form that clients receive.

use serde::Serialize;

use crate::report::{Ending, Event, Refusal, StateName};

/// Something that happened in the host. Its `kind` decides which other fields it has. Later releases may add kinds.
#[derive(Serialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(tag = "kind", rename_all = "kebab-case")]
pub(crate) enum EventJson {
    /// The host refused a send.
    Rejected {
        /// The name of the sending package, or `host`.
        sender: String,
        /// The broadcast's action, truncated to 256 bytes.
        action: String,
        /// Why the send was refused, such as `protected`.
        reason: Refusal,
    },
    /// A delivery finished, failed or was skipped.
    DeliveryEnded {
        /// The `id` of the broadcast's report.
        broadcast: u64,
        /// The broadcast's action.
        action: String,
        /// The receiver, as `package/Name`.
        receiver: String,
        /// How the delivery ended: `delivered`, `skipped` or `failed`.
        state: StateName,
        /// Why the delivery was skipped or failed, such as `aborted` or `deadline`. `None` if it was delivered.
        reason: Option<&'static str>,
        /// Details of a failure, such as the panic message, or `None`.
        message: Option<String>,
    },
    /// The last delivery of a broadcast ended.
    BroadcastEnded {
        /// The `id` of the broadcast's report.
        broadcast: u64,
        /// The broadcast's action.
        action: String,
        /// The name of the sending package, or `host`.
        sender: String,
    },
    /// A plugin's process is starting.
    ProcessStarted {
        /// The name of the process: `package`, followed by `:name` and `@user` if the process has them.
        process: String,
    },
    /// A plugin's process crashed or was terminated.
    ProcessEnded {
        /// The name of the process: `package`, followed by `:name` and `@user` if the process has them.
        process: String,
        /// Why the process ended: `killed`, `idle`, `evicted`, or the reason for a crash, such as `trap`.
        reason: &'static str,
        /// Details of a failure, such as the panic message, or `None`.
        message: Option<String>,
    },
    /// A process crashed too often, and will not be started for a while.
    Quarantined {
        /// The name of the process: `package`, followed by `:name` and `@user` if the process has them.
        process: String,
    },
    /// A plugin logged a line outside any delivery, such as in a timer.
    Log {
        /// The name of the process: `package`, followed by `:name` and `@user` if the process has them.
        process: String,
        /// The log level: `error`, `warn`, `info`, `debug` or `trace`.
        level: &'static str,
        /// The logged text.
        message: String,
    },
    /// A firewall rule matched a delivery.
    Firewall {
        /// The name of the firewall rule.
        rule: String,
        /// `block` if the rule blocked the delivery, or `log` if the rule only logs.
        reason: RuleEffect,
        /// The name of the sending package, or `host`.
        sender: String,
        /// The receiver, as `package/Name`.
        receiver: String,
        /// The broadcast's action, truncated to 256 bytes.
        action: String,
    },
    /// A watched file changed.
    Reload {
        /// The path of the package's file or of the policy.
        file: String,
        /// Why the file was not reloaded, or `None` if the reload succeeded.
        message: Option<String>,
    },
    /// The subscriber fell too far behind, so events were dropped.
    Lagged {
        /// The number of dropped events.
        lost: u64,
    },
}

/// What a firewall rule does to a delivery that it matches.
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
