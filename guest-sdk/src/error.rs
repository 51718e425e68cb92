//! A receiver that can fail.

use std::fmt;
use std::panic::Location;

use crate::{Delivery, Receiver, host};

/// What a [`TryReceiver`] returns.
pub type Result<T = (), E = Error> = std::result::Result<T, E>;

/// Any error, with the line at which `?` met it. Text and `anyhow::Error` convert too.
pub struct Error {
    cause: Box<dyn std::error::Error>,
    place: &'static Location<'static>,
}

impl<E: Into<Box<dyn std::error::Error>>> From<E> for Error {
    #[track_caller]
    fn from(cause: E) -> Self {
        Self { cause: cause.into(), place: Location::caller() }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}\n  at {}", self.cause, self.place)?;
        std::iter::successors(self.cause.source(), |cause| cause.source())
            .try_for_each(|cause| write!(f, "\ncaused by {cause}"))
    }
}

impl fmt::Debug for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

/// A [`Receiver`] that may use `?`. An error fails the delivery and ends the process, as a panic does.
///
/// ```
/// use wasmcast_guest::{Delivery, Result, TryReceiver, store};
///
/// #[derive(Default)]
/// struct Counter;
///
/// impl TryReceiver for Counter {
///     fn try_receive(&mut self, delivery: &mut Delivery) -> Result {
///         let name = delivery.intent().text("name").ok_or("there is no `name`")?;
///         store::increment(name, 1)?;
///         Ok(())
///     }
/// }
/// ```
pub trait TryReceiver {
    /// Handles a delivery, which is finished on return unless it [went async](Delivery::go_async).
    fn try_receive(&mut self, delivery: &mut Delivery) -> Result;
}

impl<T: TryReceiver> Receiver for T {
    fn on_receive(&mut self, delivery: &mut Delivery) {
        if let Err(error) = self.try_receive(delivery) {
            host::crash(&error.to_string());
        }
    }
}
