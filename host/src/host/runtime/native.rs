//! Native receivers, which are the application's own functions, and the [`Delivery`] that is passed to them.

use std::pin::Pin;
use std::sync::{Arc, Weak};

use super::{Core, Pending};
use crate::dispatch::{DeliveryInfo, Fault, GuestView, Instance};
use crate::intent::{Broadcast, BroadcastResult, Intent, TraceContext, Users};
use crate::report::Refusal;

type ReceiveFuture = Pin<Box<dyn Future<Output = Result<(), Fault>> + Send>>;

#[derive(Clone)]
pub(crate) enum Native {
    Sync(Arc<dyn Fn(&Delivery) + Send + Sync>),
    Async(Arc<dyn Fn(Delivery) -> ReceiveFuture + Send + Sync>),
}

impl Native {
    pub(crate) async fn call(self, delivery: Delivery) -> Result<(), Fault> {
        match self {
            Self::Sync(receive) => receive(&delivery),
            Self::Async(receive) => receive(delivery).await?,
        }
        Ok(())
    }
}

/// One broadcast, as seen by a receiver that the application has [registered](crate::Host::register).
///
/// Use it to read the intent and, in an ordered broadcast, to edit the result or abort. The delivery ends when the
/// receiver returns, unless the receiver calls [`go_async`](Self::go_async). After that, the methods that change the
/// broadcast have no effect.
///
/// # Example
///
/// ```
/// use wasmcast::{Filter, Host, Intent};
///
/// # #[tokio::main] async fn main() -> Result<(), wasmcast::Error> {
/// let host = Host::builder().build().await?;
/// let _registration = host.register(Filter::new("org.example.PAY"), |delivery| {
///     if delivery.intent().extras().int("amount").is_some_and(|amount| amount > 100) {
///         let result = delivery.result().with_data("the amount is too high");
///         delivery.set_result(result).expect("the result is small");
///         delivery.abort();
///     }
/// })?;
///
/// let report = host.send(Intent::new("org.example.PAY").extra("amount", 250).ordered()).await?;
/// assert!(report.result().aborted());
/// assert_eq!(report.result().data(), Some("the amount is too high"));
/// # Ok(()) }
/// ```
#[derive(Clone, Debug)]
pub struct Delivery {
    pub(crate) core: Weak<Core>,
    pub(super) instance: Instance,
    pub(crate) info: DeliveryInfo,
}

impl Delivery {
    /// Runs `request` under the lock, with this delivery's id. Returns `None` if the host has been dropped.
    fn with_view<T>(&self, request: impl FnOnce(&mut GuestView<'_>, u64) -> T) -> Option<T> {
        Some(self.core.upgrade()?.with(|dispatcher| request(&mut dispatcher.guest(self.instance), self.info.id)))
    }

    /// Returns the intent that was sent.
    pub fn intent(&self) -> &Intent {
        &self.info.intent
    }

    /// Returns the name under which the receiver is registered.
    pub fn receiver(&self) -> &str {
        &self.info.receiver
    }

    /// Returns the sender: a package name, `host` for the application, or `bridge.NODE` for another machine.
    pub fn sender(&self) -> &str {
        &self.info.sender
    }

    /// Returns the user that the broadcast is for, or [`Users::All`].
    pub fn users(&self) -> Users {
        self.info.users
    }

    /// Returns whether the broadcast is ordered. [`set_result`](Self::set_result) and [`abort`](Self::abort) have an
    /// effect only if it is.
    pub fn is_ordered(&self) -> bool {
        self.info.ordered
    }

    /// Returns whether this is an earlier sticky broadcast that is being replayed because the receiver registered.
    pub fn is_replay(&self) -> bool {
        self.info.replay
    }

    /// Returns the broadcast's unique id, or `None` if the delivery has ended.
    ///
    /// The id is the same for all receivers on all machines, and stays the same if the bridge redelivers the broadcast.
    /// Use it to detect duplicates.
    pub fn broadcast_id(&self) -> Option<String> {
        self.with_view(|view, id| view.broadcast_id(id))?
    }

    /// Returns the delivery's position in a distributed trace, or `None` if the broadcast has no trace or the delivery
    /// has ended. [`send`](Self::send) passes it on.
    pub fn trace_context(&self) -> Option<TraceContext> {
        self.with_view(|view, id| view.delivery_trace_context(id))?
    }

    /// Returns the current result, including this receiver's own edits. After the delivery has ended, this returns an
    /// empty result.
    pub fn result(&self) -> BroadcastResult {
        self.with_view(|view, id| view.result(id)).unwrap_or_default()
    }

    /// Replaces the result of an ordered broadcast. The edit is discarded if this delivery fails.
    ///
    /// # Errors
    ///
    /// - [`Refusal::TooLarge`] if the result exceeds the `intent-size` limit, or has extras that are nested more than
    ///   64 levels deep.
    /// - [`Refusal::Finished`] if the delivery has already ended.
    pub fn set_result(&self, result: BroadcastResult) -> Result<(), Refusal> {
        self.with_view(|view, id| Ok(view.set_result(id, result)?)).unwrap_or(Err(Refusal::Finished))
    }

    /// Vetoes an ordered broadcast, so that the remaining receivers are skipped.
    ///
    /// This has no effect if the broadcast is unordered, or has the flag [`NoAbort`](crate::Flag::NoAbort).
    pub fn abort(&self) {
        self.with_view(|view, id| view.abort(id));
    }

    /// Keeps the delivery open after the receiver returns, until [`finish`](Self::finish) is called on a clone of this
    /// `Delivery`.
    ///
    /// In the meantime the receiver can be called for other deliveries. This delivery's deadline keeps running.
    ///
    /// # Errors
    ///
    /// - [`Refusal::Quota`] if the receiver has reached the `async-deliveries` limit, which is 4,096 by default.
    /// - [`Refusal::Finished`] if the delivery has already ended.
    pub fn go_async(&self) -> Result<(), Refusal> {
        self.with_view(|view, id| Ok(view.go_async(id)?)).unwrap_or(Err(Refusal::Finished))
    }

    /// Ends the delivery, usually after [`go_async`](Self::go_async). This does nothing if the delivery has already
    /// ended.
    pub fn finish(&self) {
        self.with_view(|view, id| view.finish(id));
    }

    /// Queues a broadcast from the host, as part of this delivery's cascade.
    ///
    /// Inside a receiver, prefer this to [`Host::post`](crate::Host::post): the cascade limits then stop an endless
    /// loop of broadcasts, and [`Host::send_and_follow`](crate::Host::send_and_follow) waits for the new broadcast.
    ///
    /// # Errors
    ///
    /// - [`Refusal::Cascade`] if the cascade would exceed the `cascade-depth` or `cascade-size` limit.
    /// - [`Refusal::Finished`] if the delivery has already ended.
    /// - The refusals of [`Host::send`](crate::Host::send), except for [`Refusal::ShuttingDown`].
    pub fn send(&self, broadcast: impl Into<Broadcast>) -> Result<Pending, Refusal> {
        let core = self.core.upgrade().ok_or(Refusal::Finished)?;
        let broadcast = broadcast.into();
        core.post(|dispatcher, ticket| dispatcher.send_from_delivery(self.instance, self.info.id, broadcast, ticket))
    }
}
