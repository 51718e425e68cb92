//! The JetStream resources that the bridge uses: the stream and the buckets. Each is created if missing.

use std::time::Duration;

use async_nats::jetstream::context::{CreateStreamErrorKind, GetStreamErrorKind};
use async_nats::jetstream::{self, ErrorCode, stream};
use serde_json::Value;
use tokio::time::sleep;

use super::LOG;
use super::link::{NatsError, NatsLink};
use crate::text::units::Size;

/// The delay before a deleted stream is recreated. NATS 2.9 reports a stream as missing while it is still deleting the
/// stream's folder, and would delete the new stream's files too.
const RECREATE_DELAY: Duration = Duration::from_secs(1);
/// If the account requires a size for every stream, a bucket gets this fraction of `max-size`, but at least
/// [`BUCKET_SIZE`]. That size is halved until it fits the account's storage, down to [`MIN_BUCKET_SIZE`].
const BUCKET_SHARE: u64 = 16;
const BUCKET_SIZE: u64 = 4 << 20;
const MIN_BUCKET_SIZE: i64 = 64 << 10;

impl NatsLink {
    pub(super) fn namespace(&self) -> &str {
        self.config.namespace.as_deref().unwrap_or("wasmcast")
    }

    pub(super) fn subject(&self, node: &str) -> String {
        format!("{}.broadcast.{node}", self.namespace())
    }

    pub(super) fn bucket_name(&self, purpose: &str) -> String {
        format!("{}-{purpose}", self.namespace())
    }

    fn max_size(&self) -> Size {
        self.config.max_size.unwrap_or(Size(1 << 30))
    }

    pub(super) async fn stream(&self) -> Result<stream::Stream, NatsError> {
        let config = stream::Config {
            name: self.namespace().into(),
            subjects: vec![self.subject("*")],
            max_age: self.config.max_age.map_or(Duration::from_secs(86_400), Into::into),
            max_bytes: self.max_size().0.try_into().unwrap_or(i64::MAX),
            ..stream::Config::default()
        };
        self.get_or_recreate(config).await
    }

    /// Gets or creates a key-value bucket. This creates the underlying stream directly, because the client's bucket API
    /// cannot parse the responses of NATS 2.9.
    pub(super) async fn bucket(&self, purpose: &str) -> Result<stream::Stream, NatsError> {
        let name = self.bucket_name(purpose);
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
        self.get_or_recreate(config).await
    }

    async fn get_or_recreate(&self, config: stream::Config) -> Result<stream::Stream, NatsError> {
        if self.streams_seen.lock().contains(&config.name) {
            match self.request(self.jetstream.get_stream(&config.name)).await.map_err(not_responding)? {
                Ok(stream) => return Ok(stream),
                Err(cause) if matches!(cause.kind(), GetStreamErrorKind::JetStream(_)) => sleep(RECREATE_DELAY).await,
                Err(cause) => return Err(not_responding(cause)),
            }
        }
        let stream = self.get_or_create(config).await?;
        self.streams_seen.lock().insert(stream.cached_info().config.name.clone());
        Ok(stream)
    }

    /// Creates the stream within the account's limits, or returns it if it already exists.
    async fn get_or_create(&self, mut config: stream::Config) -> Result<stream::Stream, NatsError> {
        config.num_replicas = self.config.replicas.unwrap_or(1);
        let wanted = config.max_bytes;
        loop {
            let created = self.request(self.jetstream.get_or_create_stream(config.clone())).await;
            let cause = match created.map_err(not_responding)? {
                Ok(stream) => {
                    if config.max_bytes < wanted {
                        tracing::warn!(
                            target: LOG,
                            "the NATS account limits a stream to {}, so the stream retains less than the `max-size` \
                             of {}; lower `max-size`, or raise the account's limit",
                            Size(config.max_bytes.unsigned_abs()),
                            self.max_size()
                        );
                    }
                    return Ok(stream);
                }
                Err(cause) => cause,
            };
            let CreateStreamErrorKind::JetStream(error) = cause.kind() else {
                let fix = "check that the server runs with --jetstream";
                return Err(format!("JetStream is not ready ({cause}); {fix}").into());
            };
            let size = self.size_to_retry(&error, config.max_bytes, wanted == 0).await;
            config.max_bytes = size.ok_or_else(|| self.explain(&error, &config))?;
        }
    }

    /// Returns a size that the server may accept after it has refused `size`. A size of 0 is unlimited.
    async fn size_to_retry(&self, error: &jetstream::Error, size: i64, is_bucket: bool) -> Option<i64> {
        match error.error_code() {
            ErrorCode::STREAM_MAX_BYTES_REQUIRED if size == 0 => {
                (self.max_size().0 / BUCKET_SHARE).max(BUCKET_SIZE).try_into().ok()
            }
            ErrorCode::STREAM_MAX_STREAM_BYTES_EXCEEDED => self.max_stream_size().await.filter(|max| *max < size),
            ErrorCode::STORAGE_RESOURCES_EXCEEDED
            | ErrorCode::ACCOUNT_RESOURCES_EXCEEDED
            | ErrorCode::INSUFFICIENT_RESOURCES
                if is_bucket =>
            {
                Some(size / 2).filter(|half| *half >= MIN_BUCKET_SIZE)
            }
            _ => None,
        }
    }

    /// Asks for the account's limit on the size of one stream. An account may have a tier for each number of replicas.
    async fn max_stream_size(&self) -> Option<i64> {
        let account: Value = self.request(self.jetstream.request("INFO", &())).await.ok()?.ok()?;
        let tier = &account["tiers"][format!("R{}", self.config.replicas.unwrap_or(1))];
        let limit = |of: &Value| of["limits"]["storage_max_stream_bytes"].as_i64().filter(|limit| *limit > 0);
        limit(tier).or_else(|| limit(&account))
    }

    fn explain(&self, error: &jetstream::Error, config: &stream::Config) -> NatsError {
        let (name, size, replicas) = (&config.name, self.max_size(), config.num_replicas);
        let explained = match error.error_code() {
            ErrorCode::STORAGE_RESOURCES_EXCEEDED | ErrorCode::ACCOUNT_RESOURCES_EXCEEDED => {
                format!(
                    "the NATS server has too little storage for a `max-size` of {size}; \
                     lower `max-size`, or give JetStream more storage"
                )
            }
            ErrorCode::STREAM_REPLICAS_NOT_SUPPORTED => {
                format!(
                    "the NATS server is not in a cluster, so it cannot keep {replicas} `replicas`; \
                     remove that key from [bridge]"
                )
            }
            ErrorCode::CLUSTER_NO_PEERS | ErrorCode::INSUFFICIENT_RESOURCES => format!(
                "too few NATS servers are running with enough storage for a `max-size` of {size} and {replicas} \
                 `replicas` ({error}); lower either value"
            ),
            ErrorCode::STREAM_MAX_STREAM_BYTES_EXCEEDED => {
                format!("a `max-size` of {size} exceeds the NATS account's limit for one stream; lower `max-size`")
            }
            ErrorCode::MAXIMUM_STREAMS_LIMIT => format!(
                "the stream `{name}` cannot be created, because the NATS account has reached its `max_streams`; \
                 raise that limit, since the bridge needs 3 streams"
            ),
            _ => format!("JetStream is not ready ({error})"),
        };
        explained.into()
    }
}

fn not_responding(cause: impl std::fmt::Display) -> NatsError {
    format!("JetStream is not responding ({cause})").into()
}
