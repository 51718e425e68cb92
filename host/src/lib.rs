//! Android's broadcast system as an embeddable host for WebAssembly plugins.
//!
//! An application describes what happened as an [`Intent`] and sends it through a [`Host`]. The host matches it
//! against each receiver's [`Filter`], checks the [`Policy`], starts the plugin's component if it is not running,
//! and calls it under fuel and a deadline. The [`Report`] says what became of every receiver.
//!
//! ```
//! use wasmcast::{Host, Intent};
//!
//! # #[tokio::main] async fn main() -> Result<(), wasmcast::Error> {
//! # std::env::set_current_dir("..")?;
//! let host = Host::builder().manifests("manifests").build().await?;
//! let mail = Intent::new("org.example.MAIL_RECEIVED").extra("subject", "You won a free prize");
//! let report = host.send(mail.ordered()).await?;
//! assert!(report.result().aborted(), "the spam filter vetoes it");
//! # Ok(()) }
//! ```
//!
//! - A plugin is a package: a component and its [`Manifest`]. The application can also [register](Host::register)
//!   a closure, an [async function](Host::register_async) or a bare [component](Host::register_component).
//! - A [`Broadcast`] is unordered unless it is [ordered](Intent::ordered): then receivers take turns by priority,
//!   pass a [`BroadcastResult`] along, and may veto. A [sticky](Intent::sticky) one is replayed to latecomers.
//! - A plugin gets a private folder, clocks and random numbers. Anything more it must ask for, and its
//!   [`PackagePolicy`] must grant. [`Limits`] bound all that it can use.
//! - [`blocking`] is for applications without tokio, and [`testing`] runs policy scenarios from `cargo test`.
//! - [`analysis`] says who would get a broadcast and why, and who can reach whom.
//!
//! | Feature | Default | Adds |
//! |---|---|---|
//! | `cli` | yes | the `wasmcast` command |
//! | `http` | yes | outgoing `wasi:http` for guests |
//! | `nats` | yes | the bridge between machines |
//! | `registry` | with `cli` | the module `registry`: pushing and pulling packages |
//! | `rpc` | with `cli` | the module `rpc`: a JSON-RPC server for a host |
//! | `signatures` | with `cli` | verifying [signed packages](Manifest::from_package), which are refused without it |
//! | `store` | with `cli` | SQLite: the guests' key-value store, and a state folder that remembers |
//! | `watch` | with `cli` | the module `watch`: reloading files when they change |

#![warn(missing_docs)]
#![deny(unsafe_code)]
#![cfg_attr(not(test), warn(clippy::unwrap_used, clippy::expect_used))]
// What only the command or the bridge uses is still checked, by the default build.
#![cfg_attr(not(all(feature = "cli", feature = "nats")), allow(dead_code, unused_imports))]

mod admin;
pub mod analysis;
#[cfg(feature = "cli")]
mod android;
#[cfg(feature = "nats")]
mod bridge;
mod catalog;
#[cfg(feature = "cli")]
#[doc(hidden)]
pub mod cli;
mod dispatch;
#[cfg(all(feature = "rpc", feature = "watch"))]
#[doc(hidden)]
pub mod embed;
mod host;
mod intent;
mod package;
mod policy;
#[cfg(feature = "rpc")]
mod protocol;
#[cfg(feature = "registry")]
pub mod registry;
mod report;
#[cfg(feature = "rpc")]
pub mod rpc;
mod sandbox;
mod scenario;
mod startup;
mod state;
pub mod testing;
mod text;
#[cfg(feature = "watch")]
pub mod watch;

pub use host::{Delivery, Error, Events, Host, HostBuilder, Pending, Receiver, Registration, blocking};
pub use intent::{
    Broadcast, BroadcastResult, ConvertError, Extras, Filter, FilterError, Flag, Intent, Miss, Pattern, Users, Value,
};
pub use package::{Level, Manifest};
pub use policy::{FirewallRule, Limits, PackagePolicy, Policy, Signer};
pub use report::{
    DeliveryReport, Ending, Event, Failure, LogLevel, LogLine, PackageInfo, ProcessInfo, Refusal, RegistrationInfo,
    Report, Skip, Snapshot, State, StickyInfo, Totals, UnloadedPackage, Why,
};
pub use sandbox::Guest;
pub use text::LoadError;
/// The runtime, for [`HostBuilder::import`].
pub use wasmtime;
