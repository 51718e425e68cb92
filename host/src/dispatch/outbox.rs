//! The commands that the driver must run next.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Waker;

use super::{BroadcastTrace, DeliveryLog, FlightKey, Instance};
use crate::catalog::Envelope;
use crate::report::{Event, Report};

pub(crate) enum Command {
    /// Drop this instance, and cancel its call if it has one. For a host receiver, only cancel the call.
    Discard(Instance),
    /// Poll this instance's call again, since its request for memory has been answered.
    Resume(Instance, Waker),
    /// Pass this report to the sender that holds the ticket with this number.
    Report(u64, Report),
    /// A delivery has taken this package out of the stopped state.
    Unstopped(Box<str>),
    Bridge(Box<Outgoing>),
    /// Publish this event. An event about a process comes with the name of that process's package.
    Emit(Box<Event>, Option<Arc<str>>),
    Log(Box<DeliveryLog>),
    /// Pass this broadcast to [`Tracer::record`](super::Tracer::record).
    RecordSpans(Box<BroadcastTrace>, Report),
}

/// A message for the bridge to publish to other nodes.
pub(crate) enum Outgoing {
    /// Store this broadcast on the server, and then [confirm](super::BridgeView::confirm_export) the export. The number
    /// is the broadcast's id on this host.
    Broadcast(FlightKey, u64, Envelope),
    /// Remove the sticky broadcast with this identity.
    Removal(Envelope),
}

impl Outgoing {
    pub(crate) fn flight(&self) -> Option<FlightKey> {
        match self {
            Self::Broadcast(flight, ..) => Some(*flight),
            Self::Removal(_) => None,
        }
    }
}

#[derive(Default)]
pub(super) struct Outbox {
    commands: VecDeque<Command>,
    cut_short: Vec<Report>,
}

impl Outbox {
    pub(super) fn is_empty(&self) -> bool {
        self.commands.is_empty()
    }

    pub(super) fn pop(&mut self) -> Option<Command> {
        self.commands.pop_front()
    }

    #[inline]
    pub(super) fn push(&mut self, command: Command) {
        self.commands.push_back(command);
    }

    #[cold]
    pub(super) fn emit(&mut self, event: Event) {
        self.push(Command::Emit(Box::new(event), None));
    }

    #[cold]
    pub(super) fn emit_about(&mut self, package: &Arc<str>, event: Event) {
        self.push(Command::Emit(Box::new(event), Some(package.clone())));
    }

    /// Keeps the report of a broadcast that was cut short by shutdown.
    pub(super) fn keep_cut_short(&mut self, report: Report) {
        self.cut_short.push(report);
    }

    pub(super) fn take_cut_short(&mut self) -> Vec<Report> {
        std::mem::take(&mut self.cut_short)
    }
}
