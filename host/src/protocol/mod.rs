//! The operations that a host offers to other processes and languages, as typed requests and responses.
//!
//! `operations` is the one list of them, and [`Session::handle`] is the one function that carries them out. JSON-RPC,
//! the bindings and `pm` are transports: they move a [`Request`] in and a [`Response`] out. The Python and TypeScript
//! types come from `generate`.

mod error;
mod event;
#[cfg(all(test, feature = "cli"))]
mod generate;
mod handler;
#[cfg(feature = "watch")]
pub(crate) mod lifecycle;
mod operations;
pub(crate) mod params;
mod receivers;
pub(crate) mod recording;
pub(crate) mod results;
mod subscriptions;
mod table;

pub(crate) use error::{Error, Rejection};
pub(crate) use handler::{Reply, Session};
pub(crate) use operations::{Request, Response};
pub(crate) use receivers::{Answer, DeliveryParams, ON_RECEIVE};
pub(crate) use subscriptions::Subscriptions;
pub(crate) use table::Timing;
