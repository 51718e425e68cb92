//! The calls that the dispatcher asks a driver to make, and their outcomes.

use std::sync::Arc;

use super::{Instance, Share};
use crate::intent::{BroadcastResult, Intent, Lane, Users};
use crate::report::{Failure, SenderName};

/// A call for the driver to make. The driver reports the outcome with
/// [`Dispatcher::complete`](super::Dispatcher::complete).
pub(crate) struct Call {
    pub instance: Instance,
    pub fuel: u64,
    pub work: Work,
}

pub(crate) enum Work {
    /// Instantiate the component, and run its start hook.
    Start {
        package: Arc<str>,
        share: Share,
    },
    Deliver(DeliveryInfo),
    Timer(u64),
    /// The number and the result of an ordered send. No callback waits for number 0.
    Result(u64, BroadcastResult),
}

impl Work {
    pub(crate) fn delivery(&self) -> Option<&DeliveryInfo> {
        if let Self::Deliver(info) = self { Some(info) } else { None }
    }
}

/// The details of a delivery, as passed to its receiver.
#[derive(Clone, Debug)]
pub(crate) struct DeliveryInfo {
    pub id: u64,
    pub receiver: Arc<str>,
    pub intent: Intent,
    pub user: u32,
    pub users: Users,
    pub sender: SenderName,
    pub sender_user: u32,
    pub ordered: bool,
    pub replay: bool,
}

/// The fuel limit that applies to a running call from now on, and how much of it is left.
#[derive(Clone, Copy)]
pub(crate) struct FuelLimit {
    pub limit: u64,
    pub left: u64,
}

/// The outcome of a call: the fuel that it has used and not yet reported, and its fault if it failed.
#[derive(Debug, Default)]
pub(crate) struct CallEnd {
    pub fuel: u64,
    pub fault: Option<Fault>,
}

#[derive(Debug)]
pub(crate) struct Fault {
    pub failure: Failure,
    /// The failure's message, already escaped.
    pub message: String,
    /// Whether a shortage in the host caused the failure, in which case it does not count as a crash of the plugin.
    pub is_shortage: bool,
}

impl Fault {
    pub(crate) fn new(failure: Failure, message: impl AsRef<str>) -> Self {
        let message = crate::text::escape_lines(&crate::text::clip(message.as_ref(), 8192));
        Self { failure, message, is_shortage: false }
    }

    pub(crate) fn shortage(failure: Failure, message: impl AsRef<str>) -> Self {
        Self { is_shortage: true, ..Self::new(failure, message) }
    }
}

/// Describes the next call that a ready process would make. The scenario runner compares these to choose a process.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Offer {
    pub lane: Lane,
    pub sequence: u64,
    pub is_delivery: bool,
}
