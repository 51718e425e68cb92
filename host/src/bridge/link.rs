//! The NATS connection, and the state that the bridge's tasks share.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::Duration;

use async_nats::connection::State;
use async_nats::jetstream::{self, Context};
use async_nats::{Client, ConnectErrorKind, ConnectOptions, Event, ServerAddr};
use parking_lot::Mutex;
use tokio::sync::Notify;

use super::import::position::Position;
use super::import::pull_size::ConsumerLimits;
use super::liveness::Liveness;
use super::status::{Source, Status};
use super::stickies::table::StickyTable;
use super::{LOG, RETRY_AFTER, tls};
use crate::policy::{BridgePolicy, Policy};
use crate::text::{LoadError, Place};

/// The time for the whole handshake, which takes several round trips.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
/// The client disconnects after three intervals without a complete message, even if a large one is in transit. So the
/// interval is long, and the monitor notices a dead connection sooner.
const PING_INTERVAL: Duration = Duration::from_secs(30);
/// Disables the client's timeout for requests, which [`Liveness`] replaces.
const NO_TIMEOUT: Duration = Duration::from_secs(86_400);

pub(super) type NatsError = async_nats::Error;

pub(super) struct NatsLink {
    pub config: BridgePolicy,
    pub run_id: String,
    pub export_only: bool,
    pub client: Client,
    pub jetstream: Context,
    /// Wakes the monitor task when a resource on the server may be missing.
    pub check_now: Arc<Notify>,
    pub streams_seen: Mutex<HashSet<String>>,
    pub liveness: Liveness,
    pub position: Mutex<Position>,
    /// The limits of this node's consumer, once the monitor has seen it.
    pub consumer_limits: Mutex<Option<ConsumerLimits>>,
    /// Lock order: this may be locked while the host's lock is held, but never the other way round.
    pub sticky_table: Mutex<StickyTable>,
    pub status: Arc<Status>,
}

async fn options(
    config: &BridgePolicy,
    servers: &[ServerAddr],
    place: &Place,
    check_now: Arc<Notify>,
    status: Arc<Status>,
) -> Result<ConnectOptions, LoadError> {
    let unusable = |(key, cause): (&str, NatsError)| {
        place.at(key).error(format!("the file for `{key}` cannot be used: {cause}"), "check its path and contents")
    };
    let mut options =
        ConnectOptions::new().name(format!("wasmcast {}", config.node)).connection_timeout(CONNECT_TIMEOUT);
    options = options.reconnect_delay_callback(|attempt| RETRY_AFTER * attempt.saturating_sub(1).min(4) as u32);
    options = options.ping_interval(PING_INTERVAL).event_callback(move |event| {
        if matches!(event, Event::Connected | Event::Disconnected) {
            check_now.notify_one();
        }
        log(event, status.clone())
    });
    let decoded = |text: &str| crate::intent::percent_decode(text).into_owned();
    options = match servers.iter().find_map(|server| Some((server.username()?, server.password()))) {
        Some((user, Some(password))) => options.user_and_password(decoded(user), decoded(password)),
        Some((token, None)) => options.token(decoded(token)),
        None => options,
    };
    if let Some(path) = &config.credentials {
        options = options.credentials_file(path).await.map_err(|cause| unusable(("credentials", cause.into())))?;
    }
    options = options.tls_client_config(tls::configure(config).map_err(unusable)?);
    let has_tls_files = config.tls_ca.is_some() || config.tls_cert.is_some();
    let needs_tls = has_tls_files || servers.iter().any(ServerAddr::tls_required);
    Ok(if needs_tls { options.require_tls(true) } else { options.tls_optional() })
}

async fn log(event: Event, status: Arc<Status>) {
    match event {
        Event::Connected => tracing::info!(target: LOG, "connected to NATS"),
        Event::Disconnected => {
            tracing::warn!(target: LOG, "NATS is unreachable; local delivery continues while the bridge reconnects")
        }
        Event::ServerError(error) => {
            status.note_problem(Source::Connection, Some(format!("the NATS server reported an error: {error}")))
        }
        other => tracing::debug!(target: LOG, "{other}"),
    }
}

impl NatsLink {
    pub(super) async fn open(
        policy: &Policy,
        config: &BridgePolicy,
        run_id: &str,
        export_only: bool,
    ) -> Result<Self, LoadError> {
        let place = policy.place.at("bridge");
        // The error does not quote the line, which may contain a password.
        let bad_url = |message: String, help| {
            LoadError::in_file(place.file().unwrap_or("the policy".as_ref()), message).with_help(help)
        };
        let servers = config.url.0.split(',').map(|url| url.trim().parse()).collect::<Result<Vec<ServerAddr>, _>>();
        let servers = servers
            .map_err(|cause| bad_url(format!("the bridge's `url` is malformed: {cause}"), "write nats://HOST:PORT"))?;
        let check_now = Arc::new(Notify::new());
        let status = Arc::new(Status::new(&config.node));
        let options = || options(config, &servers, &place, check_now.clone(), status.clone());
        let client = match options().await?.connect(&servers).await {
            Err(cause)
                if matches!(
                    cause.kind(),
                    ConnectErrorKind::Dns | ConnectErrorKind::Io | ConnectErrorKind::TimedOut
                ) =>
            {
                tracing::warn!(
                    target: LOG,
                    "NATS is unreachable ({cause}); local delivery continues while the bridge retries"
                );
                options().await?.retry_on_initial_connect().connect(&servers).await
            }
            first => first,
        };
        let client = client.map_err(|cause| {
            bad_url(
                format!("the NATS server refused the bridge's connection: {cause}"),
                "check the credentials and TLS files under [bridge]",
            )
        })?;
        Ok(Self {
            config: config.clone(),
            run_id: run_id.into(),
            export_only,
            jetstream: jetstream::ContextBuilder::new()
                .timeout(NO_TIMEOUT)
                // This is only how long the client keeps track of a publish that the bridge has given up on.
                .ack_timeout(RETRY_AFTER)
                .build(client.clone()),
            client,
            check_now,
            streams_seen: Mutex::default(),
            liveness: Liveness::new(),
            position: Mutex::default(),
            consumer_limits: Mutex::default(),
            sticky_table: Mutex::default(),
            status,
        })
    }

    pub(super) fn imports(&self) -> bool {
        !self.export_only && !self.config.import.is_empty()
    }

    pub(super) fn is_connected(&self) -> bool {
        self.client.connection_state() == State::Connected
    }

    /// Returns a number that identifies the current connection, or `None` while disconnected.
    pub(super) fn connection(&self) -> Option<u64> {
        self.is_connected().then(|| self.client.statistics().connects.load(Ordering::Relaxed))
    }
}
