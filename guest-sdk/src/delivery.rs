use std::ops::{Deref, DerefMut};

use crate::{Extras, Intent, Refusal, host};

/// What an ordered broadcast passes from receiver to receiver and back to its sender.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct BroadcastResult {
    /// A number whose meaning the sender and the receivers agree on.
    pub code: i32,
    /// Any text.
    pub data: Option<String>,
    /// Named values.
    pub extras: Extras,
    pub(crate) aborted: bool,
    pub(crate) cancelled: bool,
}

impl BroadcastResult {
    /// A result with this code and nothing else.
    pub fn new(code: i32) -> Self {
        Self { code, ..Self::default() }
    }

    /// In a final result: whether a receiver vetoed the broadcast, or a fail-closed chain broke.
    pub fn aborted(&self) -> bool {
        self.aborted
    }

    /// In a final result: whether a later broadcast replaced this one before it started.
    pub fn cancelled(&self) -> bool {
        self.cancelled
    }
}

/// One call to one receiver.
#[derive(Debug)]
pub struct Delivery {
    pub(crate) id: u64,
    pub(crate) receiver: String,
    pub(crate) intent: Intent,
    pub(crate) user: u32,
    pub(crate) sender: String,
    pub(crate) sender_user: u32,
    pub(crate) ordered: bool,
    pub(crate) replay: bool,
}

impl Delivery {
    /// What happened.
    pub fn intent(&self) -> &Intent {
        &self.intent
    }

    /// The name under which this receiver was called.
    pub fn receiver(&self) -> &str {
        &self.receiver
    }

    /// The user that this process runs in.
    pub fn user(&self) -> u32 {
        self.user
    }

    /// The sending package, `host`, or `bridge.NODE` for another machine.
    pub fn sender(&self) -> &str {
        &self.sender
    }

    /// The user that the sender runs in.
    pub fn sender_user(&self) -> u32 {
        self.sender_user
    }

    /// Whether the result and an abort count.
    pub fn is_ordered(&self) -> bool {
        self.ordered
    }

    /// Whether it is a sticky broadcast, replayed because this receiver registered.
    pub fn is_replay(&self) -> bool {
        self.replay
    }

    /// An id that all receivers of this broadcast see, on every machine, and again if it is redelivered.
    /// `None` once the delivery has finished.
    pub fn broadcast_id(&self) -> Option<String> {
        host::broadcast_id(self.id)
    }

    /// The result so far, with this receiver's own edits.
    pub fn result(&self) -> BroadcastResult {
        host::get_result(self.id)
    }

    /// Replaces the result. It counts only if the delivery does not fail.
    pub fn set_result(&mut self, result: BroadcastResult) -> Result<(), Refusal> {
        host::set_result(self.id, result)
    }

    /// Changes the result in place.
    pub fn edit_result(&mut self, edit: impl FnOnce(&mut BroadcastResult)) -> Result<(), Refusal> {
        let mut result = self.result();
        edit(&mut result);
        self.set_result(result)
    }

    /// Vetoes an ordered broadcast: the remaining receivers are skipped.
    pub fn abort(&mut self) {
        host::abort(self.id);
    }

    /// Keeps the delivery open after `on_receive` returns. Its deadline keeps running.
    pub fn go_async(&mut self) -> Result<Pending, Refusal> {
        host::go_async(self.id)?;
        let (receiver, intent, sender) = (self.receiver.clone(), self.intent.clone(), self.sender.clone());
        Ok(Pending(Self { receiver, intent, sender, ..*self }))
    }
}

/// An async delivery. Dropping it does not finish it, so that a forgotten decision never passes for consent.
#[derive(Debug)]
#[must_use = "a delivery that is never finished fails at its deadline"]
pub struct Pending(Delivery);

impl Pending {
    /// Ends the delivery.
    pub fn finish(self) {
        host::finish(self.0.id);
    }
}

impl Deref for Pending {
    type Target = Delivery;

    fn deref(&self) -> &Delivery {
        &self.0
    }
}

impl DerefMut for Pending {
    fn deref_mut(&mut self) -> &mut Delivery {
        &mut self.0
    }
}
