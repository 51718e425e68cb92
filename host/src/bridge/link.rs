//! The connection, and the stream, bucket and consumer on the server.

use std::time::Duration;

use async_nats::connection::State;
use async_nats::jetstream::consumer::{AckPolicy, DeliverPolicy, PullConsumer, pull};
use async_nats::jetstream::{self, Context, kv, stream};
use async_nats::{Client, ConnectErrorKind, ConnectOptions, Event, ServerAddr};

use super::PATIENCE;
use crate::policy::{BridgePolicy, Policy};
use crate::text::{LoadError, Place};

/// A broadcast whose node has died is delivered again after this.
pub(super) const ACK_WAIT: Duration = Duration::from_secs(5);
const MOST_IN_FLIGHT: usize = 256;

pub(super) type NatsError = async_nats::Error;

pub(super) struct NatsLink {
    pub config: BridgePolicy,
    pub client: Client,
    pub jetstream: Context,
    /// Never more than a mailbox takes, so that a backlog waits on the server and does not overflow.
    pub most_in_flight: usize,
    namespace: String,
}

async fn options(config: &BridgePolicy, servers: &[ServerAddr], place: &Place) -> Result<ConnectOptions, LoadError> {
    let files = [
        ("credentials", &config.credentials),
        ("tls-ca", &config.tls_ca),
        ("tls-cert", &config.tls_cert),
        ("tls-key", &config.tls_key),
    ];
    let unreadable = |key, cause| {
        place.at(key).error(format!("the file for `{key}` cannot be used: {cause}"), "check its path and contents")
    };
    for (key, path) in files {
        if let Some(path) = path {
            std::fs::File::open(path).map_err(|cause| unreadable(key, cause))?;
        }
    }
    let mut options = ConnectOptions::new().name(format!("wasmcast {}", config.node)).connection_timeout(PATIENCE);
    options = options.reconnect_delay_callback(|attempt| super::RETRY_AFTER * attempt.saturating_sub(1).min(4) as u32);
    options = options.ping_interval(Duration::from_secs(10)).event_callback(|event| async move {
        match event {
            Event::Connected => tracing::info!(target: "wasmcast::bridge", "connected to NATS"),
            Event::Disconnected => {
                tracing::warn!(target: "wasmcast::bridge", "NATS is unreachable; local delivery goes on")
            }
            Event::ServerError(error) => tracing::warn!(target: "wasmcast::bridge", "NATS says: {error}"),
            other => tracing::debug!(target: "wasmcast::bridge", "{other}"),
        }
    });
    let decoded = |text: &str| crate::intent::percent_decode(text).into_owned();
    options = match servers.iter().find_map(|server| Some((server.username()?, server.password()))) {
        Some((user, Some(password))) => options.user_and_password(decoded(user), decoded(password)),
        Some((token, None)) => options.token(decoded(token)),
        None => options,
    };
    if let Some(path) = &config.credentials {
        options = options.credentials_file(path).await.map_err(|cause| unreadable("credentials", cause))?;
    }
    if let Some(path) = &config.tls_ca {
        options = options.add_root_certificates(path.clone()).require_tls(true);
    }
    if let (Some(certificate), Some(key)) = (&config.tls_cert, &config.tls_key) {
        options = options.add_client_certificate(certificate.clone(), key.clone()).require_tls(true);
    }
    Ok(options)
}

impl NatsLink {
    pub(super) async fn open(policy: &Policy, config: &BridgePolicy, imports: bool) -> Result<Self, LoadError> {
        let place = policy.place.at("bridge");
        // Not shown at its line, which may hold a password.
        let bad_url = |message: String, help| {
            LoadError::in_file(place.file().unwrap_or("the policy".as_ref()), message).with_help(help)
        };
        let servers = config.url.0.split(',').map(|url| url.trim().parse()).collect::<Result<Vec<ServerAddr>, _>>();
        let servers = servers
            .map_err(|cause| bad_url(format!("the bridge's `url` is malformed: {cause}"), "write nats://HOST:PORT"))?;
        let client = match options(config, &servers, &place).await?.connect(&servers).await {
            Err(cause)
                if matches!(
                    cause.kind(),
                    ConnectErrorKind::Dns | ConnectErrorKind::Io | ConnectErrorKind::TimedOut
                ) =>
            {
                tracing::warn!(target: "wasmcast::bridge", "NATS is unreachable ({cause}); local delivery goes on");
                options(config, &servers, &place).await?.retry_on_initial_connect().connect(&servers).await
            }
            first => first,
        };
        let client = client.map_err(|cause| {
            bad_url(format!("NATS refuses the bridge: {cause}"), "check its credentials and TLS files")
        })?;
        let mailboxes =
            policy.packages.keys().map(String::as_str).chain([""]).map(|name| policy.caps_for(name).mailbox);
        let link = Self {
            config: config.clone(),
            jetstream: jetstream::ContextBuilder::new().timeout(PATIENCE).ack_timeout(PATIENCE).build(client.clone()),
            client,
            most_in_flight: mailboxes.fold(MOST_IN_FLIGHT, usize::min).max(1),
            namespace: config.namespace.clone().unwrap_or_else(|| "wasmcast".into()),
        };
        // From here on the server keeps what others send for this node.
        if link.is_connected()
            && let Err(cause) = link.set_up(imports).await
        {
            tracing::warn!(target: "wasmcast::bridge", "JetStream is not ready ({cause}); is the server run with --jetstream?");
        }
        Ok(link)
    }

    pub(super) async fn set_up(&self, imports: bool) -> Result<(), NatsError> {
        self.bucket().await?;
        if imports {
            self.consumer().await?;
        } else {
            self.stream().await?;
        }
        Ok(())
    }

    pub(super) fn is_connected(&self) -> bool {
        self.client.connection_state() == State::Connected
    }

    pub(super) fn subject(&self, node: &str) -> String {
        format!("{}.broadcast.{node}", self.namespace)
    }

    pub(super) fn bucket_name(&self) -> String {
        format!("{}-stickies", self.namespace)
    }

    pub(super) async fn stream(&self) -> Result<stream::Stream, NatsError> {
        let config = stream::Config {
            name: self.namespace.clone(),
            subjects: vec![self.subject("*")],
            max_age: self.config.max_age.map_or(Duration::from_secs(86_400), Into::into),
            max_bytes: self.config.max_size.map_or(1 << 30, |size| size.0.try_into().unwrap_or(i64::MAX)),
            ..stream::Config::default()
        };
        Ok(self.jetstream.get_or_create_stream(config).await?)
    }

    /// Made as the stream that a bucket is, since the client's own way cannot read the answers of a 2.9 server.
    pub(super) async fn bucket(&self) -> Result<kv::Store, NatsError> {
        let name = self.bucket_name();
        let config = stream::Config {
            name: format!("KV_{name}"),
            subjects: vec![format!("$KV.{name}.>")],
            max_messages_per_subject: 1,
            discard: stream::DiscardPolicy::New,
            allow_rollup: true,
            allow_direct: true,
            deny_delete: true,
            ..stream::Config::default()
        };
        self.jetstream.get_or_create_stream(config).await?;
        Ok(self.jetstream.get_key_value(name).await?)
    }

    /// Durable, so that a node that was down catches up. The nodes of a group share one.
    pub(super) async fn consumer(&self) -> Result<PullConsumer, NatsError> {
        let name = self
            .config
            .group
            .as_ref()
            .map_or_else(|| format!("node-{}", self.config.node), |group| format!("group-{group}"));
        let config = pull::Config {
            durable_name: Some(name.clone()),
            deliver_policy: DeliverPolicy::New,
            ack_policy: AckPolicy::Explicit,
            ack_wait: ACK_WAIT,
            max_ack_pending: 4096,
            ..pull::Config::default()
        };
        Ok(self.stream().await?.get_or_create_consumer(&name, config).await?)
    }
}
