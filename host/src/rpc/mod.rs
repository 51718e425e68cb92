//! A JSON-RPC 2.0 server for a [`Host`], so that other processes can send and receive broadcasts and manage packages.
//!
//! This is the server that `wasmcast serve` runs. Use it to offer the same protocol from your own application.
//!
//! Every client acts as the host, and may do anything that the application can. For example, a client can install any
//! package that this process can read.
//!
//! # Examples
//!
//! Serve clients on a Unix socket until one of them calls `shutdown`:
//!
//! ```no_run
//! use std::time::Duration;
//!
//! use wasmcast::{Host, rpc::Server};
//!
//! # #[cfg(not(unix))] fn main() {}
//! # #[cfg(unix)] #[tokio::main] async fn main() -> Result<(), Box<dyn std::error::Error>> {
//! let host = Host::builder().manifests("manifests").explain_skips().build().await?;
//! let server = Server::new(&host);
//! let clients = tokio::spawn(server.listen("host.sock")?);
//! server.shutdown_requested().await;
//! host.shutdown(Duration::from_secs(5)).await;
//! server.close();
//! clients.await?;
//! # Ok(()) }
//! ```

mod connection;
mod decoded_size;
mod header;
pub(crate) mod message;
mod peer;
#[cfg(unix)]
mod socket;
mod unicode;
mod unreadable;

#[cfg(unix)]
pub use socket::{SocketError, clear_stale_socket};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::sync::watch::Sender;

use crate::Host;

const LOG: &str = "wasmcast::serve";

/// A server's lifecycle. The stage only ever advances.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Serving,
    ShutdownRequested,
    Closed,
}

/// A JSON-RPC server for one host. Cloning is cheap, and all clones refer to the same server.
///
/// Run the server's futures in a tokio runtime, or with [`blocking::Host::wait`](crate::blocking::Host::wait). The
/// [module documentation](self) has an example.
#[derive(Clone, Debug)]
pub struct Server {
    host: Host,
    stage: Sender<Stage>,
    /// Whether the application shuts the host down when a client of this handle disconnects.
    ends_with_client: bool,
}

impl Server {
    /// Creates a server for `host`. The server has no clients until you call [`serve`](Self::serve) or `listen`.
    pub fn new(host: &Host) -> Self {
        Self { host: host.clone(), stage: Sender::new(Stage::Serving), ends_with_client: false }
    }

    /// Returns a handle for a client whose disconnection makes the application shut the host down.
    pub(crate) fn ending_with_client(&self) -> Self {
        Self { ends_with_client: true, ..self.clone() }
    }

    /// Stops the bridge's imports if the host shuts down with this client. This must run before the client's receivers
    /// are unregistered, or the bridge would acknowledge broadcasts that nobody receives.
    fn on_client_disconnect(&self) {
        if self.ends_with_client {
            self.host.stop_importing();
        }
    }

    /// Serves one client over a pair of streams, such as standard input and output, with one JSON message per line.
    ///
    /// When the input ends or the server is closed, this answers the pending requests and then returns. It also returns
    /// when the client can no longer be written to. In both cases, the client's receivers are unregistered and its
    /// subscriptions end.
    pub async fn serve(&self, reader: impl AsyncRead + Unpin, writer: impl AsyncWrite + Unpin) {
        connection::serve(self.clone(), reader, writer).await;
    }

    /// Waits until a client calls the `shutdown` method, or the server is closed.
    ///
    /// The server never shuts its host down. The application decides whether to call [`Host::shutdown`].
    pub async fn shutdown_requested(&self) {
        self.wait_for_stage(Stage::ShutdownRequested).await;
    }

    /// Permanently stops accepting clients and reading requests. Pending requests are still answered.
    pub fn close(&self) {
        self.advance_to(Stage::Closed);
    }

    /// Returns a handle to the same server whose changes are attributed to `actor` in the change log.
    pub(crate) fn acting_for(&self, actor: &str) -> Self {
        Self { host: self.host.acting_for(actor), ..self.clone() }
    }

    fn advance_to(&self, stage: Stage) {
        self.stage.send_modify(|now| *now = stage.max(*now));
    }

    async fn wait_for_stage(&self, stage: Stage) {
        self.stage.subscribe().wait_for(|now| *now >= stage).await.ok();
    }
}
