//! What a guest can reach, and the limits on it.

mod abuse;
#[cfg(all(unix, feature = "http"))]
mod fetch;
mod files;
pub(crate) mod guests;
#[cfg(feature = "http")]
mod http;
#[cfg(feature = "http")]
mod http_pool;
#[cfg(feature = "http")]
mod http_responses;
#[cfg(all(unix, feature = "http"))]
mod http_tracing;
mod https;
#[cfg(unix)]
mod quotas;
#[cfg(unix)]
mod shared_folders;
mod store;
#[cfg(feature = "http")]
mod web_server;
#[cfg(unix)]
mod wide_grants;
mod yielding;
