//! The operations that a host offers to other processes and languages, as typed requests and responses.
//!
//! `operations` lists every operation, and [`Session::handle`] executes them all. JSON-RPC, the bindings and `pm` are
//! transports: they pass a [`Request`] in and a [`Response`] out. `generate` derives the Python and TypeScript types,
//! methods and documentation from the Rust types and their doc comments.

mod error;
mod event;
mod event_buffer;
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

pub(crate) use error::{Error, Unusable};
pub(crate) use handler::{Reply, Session};
pub(crate) use operations::{Request, Response};
pub(crate) use receivers::{Answer, DeliveryParams, ON_RECEIVE};
pub(crate) use subscriptions::Subscriptions;
pub(crate) use table::Timing;
