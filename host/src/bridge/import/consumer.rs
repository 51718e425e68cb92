//! The JetStream consumers: a durable one for the stream, and a temporary one for each reading of the sticky bucket.

use std::time::{Duration, SystemTime};

use async_nats::jetstream::consumer::{self, AckPolicy, pull};
use async_nats::jetstream::context::ConsumerInfoErrorKind;
use async_nats::jetstream::stream::{self, ConsumerErrorKind, Stream};
use async_nats::jetstream::{self, ErrorCode};
use tokio::time::sleep;

use crate::bridge::LOG;
use crate::bridge::link::{NatsError, NatsLink};

/// The time after which the server redelivers an unacknowledged message, for example because its node has died.
const ACK_WAIT: Duration = Duration::from_secs(5);
/// The maximum number of messages that are in flight or awaiting redelivery. At this limit the server sends no new
/// ones.
pub(in crate::bridge) const MAX_UNACKNOWLEDGED: usize = 4096;
/// How long the server keeps a temporary consumer that has no pull request, for example while a large entry arrives.
const MAX_INACTIVITY: Duration = Duration::from_secs(30);
/// How long the leader of a replicated stream may lag behind a consumer that runs on another server.
const MAX_LEADER_LAG: Duration = Duration::from_secs(1);

impl NatsLink {
    /// Returns the name of this node's consumer. The nodes of a group share one consumer.
    pub(in crate::bridge) fn consumer_name(&self) -> String {
        let group = self.config.group.as_ref();
        group.map_or_else(|| format!("node-{}", self.config.node), |group| format!("group-{group}"))
    }

    /// Gets or creates this node's consumer. The consumer is durable, so that a node catches up after downtime. A new
    /// consumer starts at this node's current position.
    pub(in crate::bridge) async fn consumer(&self, stream: &Stream) -> Result<consumer::Info, NatsError> {
        let name = self.consumer_name();
        match self.request(stream.consumer_info(&name)).await? {
            Err(cause) if matches!(cause.kind(), ConsumerInfoErrorKind::NotFound) => {}
            Err(cause) => return Err(cause.into()),
            Ok(found) if !self.is_past_the_end(stream, &found).await? => return Ok(found),
            Ok(found) => {
                tracing::warn!(
                    target: LOG,
                    "the NATS stream has lost messages that the consumer `{name}` had delivered, so the consumer \
                     would skip new ones; it is being recreated, and some broadcasts may arrive twice"
                );
                self.position.lock().distrust_consumer(SystemTime::from(found.created));
                self.request(stream.delete_consumer(&name)).await??;
            }
        }
        let mut config = pull::Config {
            durable_name: Some(name),
            deliver_policy: self.position.lock().resume(stream.cached_info()),
            ack_policy: AckPolicy::Explicit,
            ack_wait: ACK_WAIT,
            max_ack_pending: MAX_UNACKNOWLEDGED as i64,
            ..pull::Config::default()
        };
        loop {
            let cause = match self.request(stream.create_consumer(config.clone())).await? {
                Ok(created) => return Ok(created.cached_info().clone()),
                Err(cause) => cause,
            };
            match cause.kind() {
                ConsumerErrorKind::JetStream(error)
                    if error.error_code() == ErrorCode::CONSUMER_MAX_PENDING_ACK_EXCESS
                        && config.max_ack_pending > 0 =>
                {
                    // With 0, the server chooses a value within its limits, but no more than 1,000.
                    let lower = stated_limit(&error).filter(|limit| *limit < config.max_ack_pending);
                    config.max_ack_pending = lower.unwrap_or(0);
                }
                _ => return Err(cause.into()),
            }
        }
    }

    /// Returns whether the consumer has delivered more than the stream holds. A power cut can cause that, and so can a
    /// backup that copied the files at different times.
    async fn is_past_the_end(&self, stream: &Stream, consumer: &consumer::Info) -> Result<bool, NatsError> {
        let is_past = |stream: &stream::Info| consumer.delivered.stream_sequence > stream.state.last_sequence;
        // The cached state is older than the consumer's, so it is not proof.
        if !is_past(stream.cached_info()) || !is_past(&self.request(stream.get_info()).await??) {
            return Ok(false);
        }
        if stream.cached_info().config.num_replicas == 1 {
            return Ok(true);
        }
        sleep(MAX_LEADER_LAG).await;
        Ok(is_past(&self.request(stream.get_info()).await??))
    }

    /// Creates a temporary consumer that delivers the bucket's entries, and then its changes.
    pub(in crate::bridge) async fn bucket_reader(&self, bucket: &Stream) -> Result<consumer::Info, NatsError> {
        let create = |inactive_threshold| {
            let config = pull::Config { ack_policy: AckPolicy::None, inactive_threshold, ..pull::Config::default() };
            self.request(bucket.create_consumer(config))
        };
        let created = match create(MAX_INACTIVITY).await? {
            // The bucket may limit the threshold, and the server's default is within that limit.
            Err(cause) if matches!(cause.kind(), ConsumerErrorKind::JetStream(_)) => create(Duration::ZERO).await?,
            created => created,
        };
        Ok(created?.cached_info().clone())
    }
}

/// Reads the number in a message such as "consumer max ack pending exceeds system limit of 100".
fn stated_limit(error: &jetstream::Error) -> Option<i64> {
    error.to_string().split_once("limit of ")?.1.split(' ').next()?.parse().ok()
}
