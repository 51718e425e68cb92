//! An embeddable host that delivers events to sandboxed WebAssembly plugins.
//!
//! Your application publishes an event, such as "mail received". wasmcast finds the plugins that subscribe to the
//! event, checks their permissions, starts them if necessary, calls them under resource limits, and reports the
//! outcome. The design follows Android's broadcast system, but you do not need to know Android to use it.
//!
//! # Example
//!
//! This example loads the plugins in the folder `manifests`, and lets them inspect a mail one after the other:
//!
//! ```
//! use wasmcast::{Host, Intent};
//!
//! # #[tokio::main] async fn main() -> Result<(), wasmcast::Error> {
//! # std::env::set_current_dir("..")?;
//! let host = Host::builder().manifests("manifests").build().await?;
//! let mail = Intent::new("org.example.MAIL_RECEIVED").extra("subject", "You won a free prize");
//! let report = host.send(mail.ordered()).await?;
//! assert!(report.result().aborted(), "the spam filter vetoes the mail");
//! # Ok(()) }
//! ```
//!
//! # Concepts
//!
//! ## The host
//!
//! A [`Host`] holds the plugins and routes events to them. Create one with [`Host::builder`]. It runs on Tokio, and
//! [`blocking::Host`] is the equivalent for synchronous applications.
//!
//! ## Intents and broadcasts
//!
//! An event is called an [`Intent`]. It has an **action**, a name such as `org.example.MAIL_RECEIVED`, and usually a
//! payload of JSON-like values called [`Extras`]. A [`Broadcast`] is an intent together with the options for sending
//! it:
//!
//! - An **unordered** broadcast, the default, goes to all receivers concurrently. Use it for notifications.
//! - An [**ordered**](Broadcast::ordered) broadcast goes to one receiver at a time, highest priority first. Each
//!   receiver can edit a shared [`BroadcastResult`], or veto (**abort**) the broadcast. Use it for hooks and approvals,
//!   and make it [fail-closed](Broadcast::fail_closed) if a receiver's crash must count as a veto.
//! - A [**sticky**](Broadcast::sticky) broadcast of either kind is also kept in memory, and replayed to receivers that
//!   register later. Use it for current state, such as "the network is offline".
//!
//! ## Plugins, receivers and filters
//!
//! A plugin is installed as a **package**: a WebAssembly component and a [`Manifest`]. The manifest declares the
//! plugin's **receivers**, which are its event handlers. Each receiver has [`Filter`]s that select the intents it
//! receives, and is identified as `package/Name`.
//!
//! The application can receive broadcasts too, by registering a [closure](Host::register), an
//! [async function](Host::register_async) or a [component without a manifest](Host::register_component).
//!
//! ## Deliveries and reports
//!
//! A **delivery** is the handling of one broadcast by one receiver. [`Host::send`] returns a [`Report`] with the
//! [`State`] of each delivery: delivered, skipped (with a [`Skip`] reason) or failed (with a [`Failure`]). A plugin's
//! failure never makes `send` return an error. `send` returns an error, a [`Refusal`], only if the host rejects the
//! broadcast as a whole.
//!
//! Plugins can send broadcasts of their own. A broadcast and all the broadcasts that it causes form a **cascade**.
//!
//! ## Processes and users
//!
//! A **process** is a running instance of a plugin's component, not an operating system process. The host starts a
//! process when a delivery needs it, reuses it for later deliveries, and terminates it when it has been idle for a
//! while. A process that crashes repeatedly is put in **quarantine**, and does not start again until that has passed.
//!
//! A **user** is a tenant, identified by a number. All [`Users`] have the same packages, but each has its own processes
//! and data. An application with a single tenant can ignore users: everything then runs in user 0.
//!
//! ## Policy, permissions and limits
//!
//! By default a plugin has access only to a private folder, clocks and random numbers. For anything else, its manifest
//! must request access and its [`PackagePolicy`] in the host's [`Policy`] must grant it. The policy can also mark a
//! package as a **system package**, which holds every permission, like the host itself.
//!
//! [`Limits`] bound the resources that a plugin can use. Each call has a **deadline** and a budget of **fuel**, which
//! is about one unit per WebAssembly instruction.
//!
//! # Where to go next
//!
//! - [`Host::subscribe`], [`Host::history`] and [`Host::snapshot`] show what a running host is doing.
//! - [`analysis`] explains which receivers a broadcast would reach and why, and which packages can reach each other.
//! - [`testing`] runs policy scenarios from `cargo test`.
//! - [`HostBuilder::import`] lets plugins call functions of your application.
//!
//! # Cargo features
//!
//! | Feature | Default | Adds |
//! |---|---|---|
//! | `cli` | yes | the `wasmcast` command |
//! | `http` | yes | outgoing `wasi:http` requests from plugins |
//! | `nats` | yes | the bridge, which forwards broadcasts between machines through NATS |
//! | `registry` | with `cli` | the module `registry`, which pushes packages to OCI registries and pulls them |
//! | `rpc` | with `cli` | the module `rpc`, a JSON-RPC server for a host |
//! | `signatures` | with `cli` | support for [signed packages](Manifest::from_package), which are otherwise refused |
//! | `store` | with `cli` | SQLite, for the plugins' key-value store and for persistent settings |
//! | `watch` | with `cli` | the module `watch`, which reloads packages and the policy when their files change |

#![warn(missing_docs, clippy::missing_errors_doc)]
#![deny(unsafe_code)]
#![cfg_attr(not(test), warn(clippy::unwrap_used, clippy::expect_used))]
// Some code is used only by the command or the bridge. The default build enables both, so it still finds dead code.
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
#[cfg(feature = "cli")]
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
#[cfg(any(feature = "http", feature = "nats", feature = "registry"))]
mod tls;
#[cfg(feature = "watch")]
pub mod watch;

pub use host::{Delivery, Error, Events, Host, HostBuilder, Pending, Receiver, Registration, blocking};
pub use intent::{
    Broadcast, BroadcastResult, ConvertError, Extras, Filter, FilterError, Flag, Intent, Miss, Pattern, TraceContext,
    Users, Value,
};
pub use package::{Level, Manifest};
pub use policy::{FirewallRule, Limits, PackagePolicy, Policy, Signer};
pub use report::{
    DeliveryReport, Ending, Event, Failure, LogLevel, LogLine, PackageInfo, ProcessInfo, Refusal, RegistrationInfo,
    Report, Skip, Snapshot, State, StickyInfo, Totals, UnloadedPackage, Why,
};
pub use sandbox::Guest;
pub use text::LoadError;
/// The version of Wasmtime that this crate uses. Generate bindings for [`HostBuilder::import`] against it.
pub use wasmtime;
