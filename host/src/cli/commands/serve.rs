//! `wasmcast serve`, a long-running host that speaks JSON-RPC.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use tokio::task::JoinSet;

use crate::cli::Outcome;
use crate::cli::support::log;
use crate::cli::support::monitor::{self, Health};
use crate::cli::support::setup::{self, Packages};
use crate::cli::support::signals::{SignalKind, SignalQueue, Signals};
use crate::cli::support::traces::Exporter;
use crate::rpc::Server;
use crate::text::units::Span;
use crate::watch::{Watcher, Watching};

const LOG: &str = "wasmcast::serve";
/// How long clients have to read their last responses at shutdown.
const FINAL_RESPONSES_TIMEOUT: Duration = Duration::from_secs(2);

/// Run a long-lived host that clients control over JSON-RPC
///
/// Pass --socket, --stdio or both. The protocol is JSON-RPC 2.0, with one message per line, and every client has the
/// host's full privileges. Stop the host with Ctrl-C or SIGTERM.
///
/// If OTEL_EXPORTER_OTLP_ENDPOINT is set, the host exports OpenTelemetry spans to that address, with OTLP over HTTP.
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  wasmcast serve --socket host.sock --watch --metrics 127.0.0.1:9100
  echo '{\"jsonrpc\":\"2.0\",\"id\":1,\"method\":\"send\",\"params\":{\"action\":\"PING\"}}' | wasmcast serve --stdio")]
#[command(group = clap::ArgGroup::new("transport").required(true).multiple(true))]
pub(crate) struct Args {
    /// Listen for JSON-RPC clients on this Unix socket, which only its owner can open
    #[arg(long, value_name = "PATH", group = "transport")]
    socket: Option<PathBuf>,
    /// Serve JSON-RPC on standard input and output, and shut down when the input ends
    #[arg(long, group = "transport")]
    stdio: bool,
    /// Reload manifests, components and the policy when they change, and on SIGHUP
    #[arg(long)]
    watch: bool,
    /// Serve Prometheus metrics at /metrics and a health check at /health on this address, over HTTP without
    /// authentication
    #[arg(long, value_name = "IP:PORT")]
    metrics: Option<SocketAddr>,
    /// The format of the log, which goes to standard error
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    log_format: log::Format,
    /// Do not boot until a client calls `boot`, so that the client can first register receivers and grant permissions
    #[arg(long)]
    defer_boot: bool,
    /// Turn on persistent settings: store installs, grants, package states and running users in the --state folder.
    /// Every host that opens the folder later does so too
    #[arg(long, requires = "state")]
    remember: bool,
    /// Start even if some packages fail to load, and report those packages
    #[arg(long)]
    keep_going: bool,
    /// How long to let broadcasts in progress finish at shutdown. If any is cut short, the exit status is 1
    #[arg(long, value_name = "TIME", default_value = "1m", value_parser = str::parse::<Span>)]
    grace: Span,
    #[command(flatten)]
    packages: Packages,
    /// The state folder, which holds each package's /data and key-value store [default: a temporary folder]
    #[arg(long, value_name = "DIR")]
    state: Option<PathBuf>,
}

pub(crate) fn run(args: Args, signals: Signals) -> Outcome {
    log::start_for_daemon(args.log_format)?;
    let signal_queue = signals.into_queue(args.watch)?;
    #[cfg(unix)]
    if let Some(path) = &args.socket {
        crate::rpc::clear_stale_socket(path)?;
    }
    #[cfg(not(unix))]
    anyhow::ensure!(args.socket.is_none(), "this system has no Unix sockets\nhelp: use --stdio");
    let health = Health::default();
    if let Some(wanted) = args.metrics {
        let address = monitor::start(wanted, health.clone())?;
        tracing::info!(target: LOG, "metrics are at http://{address}/metrics");
    }
    let exporter = Exporter::from_environment();
    let outcome = setup::block_on(usize::MAX, serve(args, signal_queue, health, exporter.clone()));
    if let Some(exporter) = exporter {
        exporter.shut_down();
    }
    outcome
}

async fn serve(args: Args, mut signal_queue: SignalQueue, health: Health, exporter: Option<Arc<Exporter>>) -> Outcome {
    let watcher = args.watch.then(|| watcher_of(&args.packages)).transpose()?;
    if let Some(policy) =
        args.packages.policy.as_ref().filter(|file| file.metadata().is_ok_and(|it| it.is_file() && it.len() == 0))
    {
        tracing::warn!(
            target: LOG,
            "{} is empty, so no rule or grant applies; if that is intended, add a comment to the file",
            policy.display()
        );
    }
    let builder = args.packages.builder(args.state.as_deref(), args.keep_going)?;
    let builder = if args.remember { builder.remember() } else { builder };
    // Log compilation instead of showing a spinner, which would bypass the log queue.
    let host = builder.on_compile(|package| tracing::info!(target: LOG, "compiling {package}")).build().await?;
    host.warn_of_misspelt_packages();
    if let Some(exporter) = exporter {
        host.set_tracer(exporter);
    }
    signal_queue.begin_serving();
    health.begin_serving(&host);
    if !args.defer_boot {
        host.boot();
    }

    let server = Server::new(&host);
    let mut transports = JoinSet::new();
    #[cfg(unix)]
    if let Some(path) = &args.socket {
        transports.spawn(server.listen(path.clone())?);
        let packages = crate::text::count(host.packages().len(), "package");
        tracing::info!(target: LOG, "listening on {}, with {packages}", path.display());
    }
    if args.stdio {
        let server = server.ending_with_client().acting_for("the --stdio client");
        transports.spawn(async move { server.serve(tokio::io::stdin(), tokio::io::stdout()).await });
    }
    {
        let watching = watcher.map(|watcher| watcher.start(&host));
        tokio::select! {
            () = reload_until_stopped(&mut signal_queue, watching.as_ref()) => {}
            () = server.shutdown_requested() => {}
            // Only the transport on standard input ends by itself.
            Some(_) = transports.join_next() => {}
        }
    }

    health.begin_draining();
    if !host.is_idle() {
        tracing::info!(target: LOG, "draining");
    } else if !args.stdio {
        tracing::info!(target: LOG, "stopping");
    }
    let mut draining = std::pin::pin!(host.shutdown(args.grace.0));
    let cut_short = tokio::select! {
        cut_short = &mut draining => cut_short,
        // A second signal ends the grace period. Either `shutdown` call may return the broadcasts that were cut short.
        () = signal_queue.interruption() => {
            let (first, second) = tokio::join!(draining, host.shutdown(Duration::ZERO));
            [first, second].concat()
        }
    };
    for report in &cut_short {
        let action = crate::text::clip(report.intent().action(), 256);
        tracing::warn!(target: LOG, id = report.id(), action = &*action, "a broadcast was cut short by the shutdown");
    }
    server.close();
    tokio::time::timeout(FINAL_RESPONSES_TIMEOUT, transports.join_all()).await.ok();
    Ok(cut_short.is_empty())
}

async fn reload_until_stopped(signal_queue: &mut SignalQueue, watching: Option<&Watching>) {
    loop {
        match (signal_queue.next().await, watching) {
            (SignalKind::HangUp, Some(watching)) => {
                tracing::info!(target: LOG, "reloading, after SIGHUP");
                watching.reload();
            }
            _ => return,
        }
    }
}

/// Creates the file watcher. Call this before reading the packages, so that no change is missed in between.
fn watcher_of(packages: &Packages) -> Result<Watcher, crate::Error> {
    let mut watcher = Watcher::new()?;
    if let Some(policy) = &packages.policy {
        watcher = watcher.policy(policy);
    }
    Ok(packages.roots().into_iter().fold(watcher, Watcher::manifests))
}
