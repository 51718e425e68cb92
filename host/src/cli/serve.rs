//! A long-running host that speaks JSON-RPC.

#[path = "../rpc/connection.rs"]
mod connection;
#[path = "../rpc/methods.rs"]
mod methods;
#[path = "../rpc/peer.rs"]
mod peer;
#[path = "../rpc/protocol.rs"]
mod protocol;
#[path = "../rpc/receivers.rs"]
mod receivers;
#[cfg(unix)]
#[path = "../rpc/socket.rs"]
mod socket;
#[path = "../watch/reload.rs"]
mod watch;

use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use metrics_exporter_prometheus::PrometheusBuilder;
use tokio::sync::watch::Sender;
use tokio::task::JoinSet;

use super::Outcome;
use super::setup::{self, Packages};
use crate::Host;
use crate::text::count;
use crate::text::units::Span;

const LOG: &str = "wasmcast::serve";
/// For clients to read their last answers.
const FAREWELL: Duration = Duration::from_secs(2);

/// Run a host until it is told to stop, for clients in any language
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  wasmcast serve --socket host.sock --watch --metrics 127.0.0.1:9100
  echo '{\"jsonrpc\":\"2.0\",\"id\":1,\"method\":\"send\",\"params\":{\"action\":\"PING\"}}' | wasmcast serve --stdio")]
#[command(group = clap::ArgGroup::new("transport").required(true).multiple(true))]
pub(super) struct Args {
    /// Speak JSON-RPC on this Unix socket, which only its owner can open
    #[arg(long, value_name = "PATH", group = "transport")]
    socket: Option<PathBuf>,
    /// Speak JSON-RPC on standard input and output, and stop when the input ends
    #[arg(long, group = "transport")]
    stdio: bool,
    /// Reload manifests, components and the policy when they change
    #[arg(long)]
    watch: bool,
    /// Serve Prometheus metrics over HTTP on this address
    #[arg(long, value_name = "IP:PORT")]
    metrics: Option<SocketAddr>,
    /// Wait for a client to call `boot`, so that it can first register and grant
    #[arg(long)]
    defer_boot: bool,
    /// How long broadcasts under way may go on after SIGTERM
    #[arg(long, value_name = "TIME", default_value = "1m", value_parser = str::parse::<Span>)]
    grace: Span,
    #[command(flatten)]
    packages: Packages,
    /// Where packages keep their /data [default: a temporary folder]
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Serving,
    Draining,
    Closed,
}

/// What all connections share.
#[derive(Clone)]
struct Server {
    host: Host,
    stage: Sender<Stage>,
}

impl Server {
    fn stop(&self) {
        self.stage.send_modify(|stage| *stage = Stage::Draining.max(*stage));
    }

    async fn reaches(&self, stage: Stage) {
        self.stage.subscribe().wait_for(|now| *now >= stage).await.ok();
    }
}

pub(super) fn run(args: Args) -> Outcome {
    setup::block_on(usize::MAX, serve(args))
}

async fn serve(args: Args) -> Outcome {
    #[cfg(unix)]
    args.socket.as_deref().map(socket::make_way).transpose()?;
    #[cfg(not(unix))]
    anyhow::ensure!(args.socket.is_none(), "this system has no Unix sockets\nhelp: use --stdio");
    args.metrics.map(serve_metrics).transpose()?;
    let watcher = args.watch.then(|| watch::Watcher::new(&args.packages)).transpose()?;
    let manifests = if args.packages.roots().is_empty() { Vec::new() } else { args.packages.load()? };
    let packages = count(manifests.len(), "package");
    let host = args.packages.builder(manifests, args.state.as_deref())?.build().await?;
    host.with_machine(|machine| machine.explaining = true);
    if !args.defer_boot {
        host.boot();
    }

    let mut signals = Signals::new().context("signals cannot be handled")?;
    let server = Server { host: host.clone(), stage: Sender::new(Stage::Serving) };
    let mut transports = JoinSet::new();
    #[cfg(unix)]
    if let Some(path) = &args.socket {
        transports.spawn(socket::Listener::bind(path)?.accept_all(server.clone()));
        tracing::info!(target: LOG, "listening on {}, with {packages}", path.display());
    }
    if args.stdio {
        let server = server.clone();
        transports.spawn(async move {
            connection::serve(server.clone(), tokio::io::stdin(), tokio::io::stdout()).await;
            server.stop();
        });
    }
    tokio::select! {
        () = signals.next() => server.stop(),
        () = server.reaches(Stage::Draining) => {}
        Some(()) = async { watcher?.keep_reloading(&host).await } => {}
    }

    if !host.with_machine(|machine| machine.is_quiet()) {
        tracing::info!(target: LOG, "draining");
    }
    let cut_short = tokio::select! {
        drained = host.shutdown(args.grace.0) => drained,
        () = signals.next() => host.shutdown(Duration::ZERO).await,
    };
    for report in &cut_short {
        let action = crate::text::clip(report.intent().action(), 256);
        tracing::warn!(target: LOG, id = report.id(), action = &*action, "a broadcast was cut short");
    }
    server.stage.send_replace(Stage::Closed);
    tokio::time::timeout(FAREWELL, transports.join_all()).await.ok();
    Ok(cut_short.is_empty())
}

fn serve_metrics(wanted: SocketAddr) -> anyhow::Result<()> {
    let failed = || format!("metrics cannot be served on {wanted}; choose a free address");
    // The exporter would not tell which port 0 became.
    let address = TcpListener::bind(wanted).and_then(|probe| probe.local_addr()).with_context(failed)?;
    PrometheusBuilder::new().with_http_listener(address).install().with_context(failed)?;
    tracing::info!(target: LOG, "metrics are at http://{address}/metrics");
    Ok(())
}

/// SIGTERM and Ctrl-C.
struct Signals(#[cfg(unix)] [tokio::signal::unix::Signal; 2]);

#[cfg(unix)]
impl Signals {
    fn new() -> std::io::Result<Self> {
        use tokio::signal::unix::{SignalKind, signal};
        Ok(Self([signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?]))
    }

    async fn next(&mut self) {
        let [terminate, interrupt] = &mut self.0;
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
    }
}

#[cfg(not(unix))]
impl Signals {
    fn new() -> std::io::Result<Self> {
        Ok(Self())
    }

    async fn next(&mut self) {
        tokio::signal::ctrl_c().await.ok();
    }
}
