//! Recording the traffic from outside.

use crate::catalog::Envelope;
use crate::dispatch::Dispatcher;
use crate::dispatch::queue::CascadeKey;
use crate::dispatch::tape::{RecordedSend, Tape};
use crate::report::Refusal;

pub(crate) struct Taken {
    pub takes: Vec<RecordedSend>,
    pub waiting: usize,
    pub overflowed: bool,
}

impl Dispatcher {
    #[cold]
    pub(super) fn tape_send(&mut self, envelope: &Envelope, outcome: Result<CascadeKey, Refusal>) {
        let now = self.clock.now();
        self.tape.take_if(|tape| tape.is_abandoned(now));
        if let Some(tape) = &mut self.tape {
            tape.begin(envelope, now, outcome);
        }
    }

    /// Returns false if someone else is recording.
    pub(crate) fn start_tape(&mut self, listener: u64) -> bool {
        let now = self.clock.now();
        self.tape.take_if(|tape| tape.is_abandoned(now));
        self.tape.get_or_insert_with(|| Box::new(Tape::new(listener, now))).listener == listener
    }

    /// Nothing if this listener's recording has ended.
    pub(crate) fn take_from_tape(&mut self, listener: u64) -> Option<Taken> {
        let tape = self.tape.as_mut().filter(|tape| tape.listener == listener)?;
        let (takes, waiting) = tape.take(self.clock.now(), |cascade| self.queues.has_cascade(cascade));
        Some(Taken { takes, waiting, overflowed: tape.overflowed })
    }

    pub(crate) fn stop_tape(&mut self, listener: u64) {
        self.tape.take_if(|tape| tape.listener == listener);
    }
}
