//! Narrow views of the dispatcher. Only a driver holds `&mut Dispatcher`, and it lends one of these to other code.

mod admin;
mod bridge;
mod guest;
mod recorder;

pub(crate) use admin::AdminView;
pub(crate) use bridge::BridgeView;
pub(crate) use guest::GuestView;
