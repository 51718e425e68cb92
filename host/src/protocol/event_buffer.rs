//! The events of one subscription that its client has not read yet.
//!
//! In a binding, the code that sends broadcasts also keeps the reader of the events from running, since both need the
//! GIL or the event loop. A burst of sends would then overflow the host's backlog, however fast the reader is. So once
//! a subscription is being read, the sender moves its events to a larger buffer, in a form that holds no payloads.

use std::collections::VecDeque;

use super::event::EventJson;
use crate::Events;

const MAX_READ_AHEAD: usize = 65_536;
/// The most events that one read returns, so that converting them does not block an event loop.
const MAX_BATCH: usize = 256;

pub(super) struct EventBuffer {
    backlog: Events,
    /// These events are older than those in `backlog`.
    read_ahead: VecDeque<EventJson>,
    has_reader: bool,
}

impl EventBuffer {
    pub(super) fn new(backlog: Events) -> Self {
        Self { backlog, read_ahead: VecDeque::new(), has_reader: false }
    }

    pub(super) fn read_ahead(&mut self) {
        if self.has_reader {
            let room = MAX_READ_AHEAD - self.read_ahead.len();
            let events = std::iter::from_fn(|| self.backlog.try_next()).take(room);
            self.read_ahead.extend(events.map(EventJson::from));
        }
    }

    pub(super) fn pop(&mut self) -> Option<EventJson> {
        self.read_ahead.pop_front().or_else(|| self.backlog.try_next().map(EventJson::from))
    }

    pub(super) fn take_batch(&mut self) -> Vec<EventJson> {
        self.has_reader = true;
        self.read_ahead();
        std::iter::from_fn(|| self.pop()).take(MAX_BATCH).collect()
    }

    /// Returns a future that waits for an event without consuming it. Its output is false if the host is dropped first.
    pub(super) fn arrival(&self) -> impl Future<Output = bool> + use<> {
        let (has_read_ahead, arrival) = (!self.read_ahead.is_empty(), self.backlog.arrival());
        async move { has_read_ahead || arrival.await }
    }
}
