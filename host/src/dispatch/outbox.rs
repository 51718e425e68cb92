//! What the driver must do next.

use std::collections::VecDeque;
use std::sync::Arc;
use std::task::Waker;

use super::{FlightKey, Instance, Note};
use crate::catalog::Envelope;
use crate::report::{Event, Report};

pub(crate) enum Command {
    /// Throw this instance away, and cancel its call if it has one. Of a host receiver only the call goes.
    Discard(Instance),
    /// Poll this instance's call again, since its request for memory has been answered.
    Resume(Instance, Waker),
    /// Hand this report to whoever holds the ticket.
    Report(u64, Report),
    /// A delivery has taken this package out of the stopped state.
    Unstopped(Box<str>),
    Bridge(Box<Outgoing>),
    /// Publish this event. An event about a process comes with the name of that process's package.
    Emit(Box<Event>, Option<Arc<str>>),
    Log(Box<Note>),
}

/// What goes to other machines.
pub(crate) enum Outgoing {
    /// Store this broadcast, which has this number here, and then [confirm](super::BridgeView::confirm_export) it.
    Broadcast(FlightKey, u64, Envelope),
    /// Remove the sticky with this identity.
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

    /// Keeps the report of a broadcast that shutdown ended.
    pub(super) fn keep_cut_short(&mut self, report: Report) {
        self.cut_short.push(report);
    }

    pub(super) fn take_cut_short(&mut self) -> Vec<Report> {
        std::mem::take(&mut self.cut_short)
    }
}
