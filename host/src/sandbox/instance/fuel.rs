//! Tells the dispatcher how much fuel a call has used, while the call is still running.
//!
//! A call that is cancelled, or that outlasts its broadcast, never gets to report a total. So a call reports whenever it
//! pauses, and whenever it turns to another delivery.

use std::sync::atomic::{AtomicU64, Ordering};

use wasmtime::{AsContextMut, Store};

use super::link::Link;
use crate::dispatch::{FuelLimit, GuestView, Share};
use crate::sandbox::Guest;

#[inline(always)] // Saves a warm call a function call around a few small setters.
pub(super) fn set_fuel(mut store: impl AsContextMut<Data = Guest>, FuelLimit { limit, left }: FuelLimit) {
    let mut store = store.as_context_mut();
    let guest = store.data_mut();
    guest.fuel_limit = limit;
    guest.fuel.set_left(left);
    guest.fuel.left_at_last_report.store(left, Ordering::Relaxed);
    // This fails only on an engine that does not count fuel.
    store.set_fuel(left).ok();
}

/// Returns the fuel that a call which has ended has not reported yet. The caller must report it.
#[inline]
pub(super) fn unreported_fuel(store: &Store<Guest>) -> u64 {
    store.data().fuel.set_left(store.get_fuel().unwrap_or(0));
    store.data().fuel.take_used()
}

/// A copy of the store's fuel, which can be read while a call has borrowed the store.
///
/// Only the task that runs the call uses it. The fields are atomic so that the call's future is `Send`.
pub(in crate::sandbox) struct FuelGauge {
    link: Link,
    share: Share,
    /// The fuel that was left when the guest last entered the host. Running out of a slice of fuel enters the host too.
    left: AtomicU64,
    left_at_last_report: AtomicU64,
}

impl FuelGauge {
    pub(super) fn new(link: Link, share: Share) -> Self {
        Self { link, share, left: AtomicU64::new(0), left_at_last_report: AtomicU64::new(0) }
    }

    #[inline]
    pub(super) fn set_left(&self, fuel: u64) {
        self.left.store(fuel, Ordering::Relaxed);
    }

    /// Returns the fuel that has been used since the last report. The caller must report it.
    #[inline]
    fn take_used(&self) -> u64 {
        let left = self.left.load(Ordering::Relaxed);
        let used = self.left_at_last_report.load(Ordering::Relaxed).saturating_sub(left);
        self.left_at_last_report.store(left, Ordering::Relaxed);
        used
    }

    pub(in crate::sandbox) fn report_to(&self, view: &mut GuestView<'_>) {
        view.use_fuel(self.share, self.take_used());
    }

    #[cold]
    pub(super) fn report(&self) {
        if self.left.load(Ordering::Relaxed) != self.left_at_last_report.load(Ordering::Relaxed) {
            self.link.call(|view| self.report_to(view));
        }
    }
}
