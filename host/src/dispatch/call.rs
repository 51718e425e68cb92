//! What the dispatcher asks of a process, and how that ended.

use std::sync::Arc;

use super::{Instance, Share};
use crate::intent::{BroadcastResult, Intent, Lane, Users};
use crate::report::{Failure, SenderName};

/// A call for the driver to make. It answers with [`Dispatcher::complete`](super::Dispatcher::complete).
pub(crate) struct Call {
    pub instance: Instance,
    pub fuel: u64,
    pub work: Work,
}

pub(crate) enum Work {
    /// Instantiate, and run the start hook.
    Start {
        package: Arc<str>,
        share: Share,
    },
    Deliver(Visit),
    Timer(u64),
    /// The result of an ordered send, by its number. Nobody waits for number 0.
    Result(u64, BroadcastResult),
}

impl Work {
    pub(crate) fn visit(&self) -> Option<&Visit> {
        if let Self::Deliver(visit) = self { Some(visit) } else { None }
    }
}

/// What a receiver is told.
#[derive(Clone, Debug)]
pub(crate) struct Visit {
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

#[derive(Debug, Default)]
pub(crate) struct CallEnd {
    pub fuel: u64,
    pub fault: Option<Fault>,
}

#[derive(Debug)]
pub(crate) struct Fault {
    pub failure: Failure,
    /// Already escaped.
    pub message: String,
    /// The host was short of something, so this is not the plugin's crash.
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

/// What a free process would do next.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Offer {
    pub lane: Lane,
    pub turn: u64,
    pub is_delivery: bool,
}
