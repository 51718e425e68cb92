//! Drives the dispatcher on Tokio: its lock, its alarms, and the calls to plugins and to the application's receivers.

mod alarms;
mod core;
mod driver;
mod lock;
mod native;
mod requirements;
mod threads;
mod time_slices;
mod waiters;

pub(super) use self::core::Core;
pub(super) use self::driver::ProcessSlot;
pub use self::native::Delivery;
pub(super) use self::native::Native;
pub(super) use self::requirements::check_drivers;
pub(crate) use self::threads::Threads;
pub use self::waiters::Pending;
