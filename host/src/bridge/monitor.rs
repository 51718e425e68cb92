//! Checks the server periodically: creates missing resources, and records the lag and any lost messages.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use tokio::time::{sleep, timeout};

use super::import::pull_size::ConsumerLimits;
use super::link::{NatsError, NatsLink};
use super::status::Source;
use super::stickies::table::STICKIES;
use super::{LOG, RETRY_AFTER};
use crate::text::count;

const INTERVAL: Duration = Duration::from_secs(2);
/// The number of checks in a row without any response after which the connection counts as dead.
const MAX_UNANSWERED: u32 = 4;

pub(super) async fn run(link: Arc<NatsLink>) {
    let mut unanswered = 0;
    loop {
        sleep(RETRY_AFTER).await;
        timeout(INTERVAL, link.check_now.notified()).await.ok();
        let began = Instant::now();
        check_server(&link).await;
        let is_silent = link.is_connected() && !link.liveness.was_answered_after(began);
        unanswered = if is_silent { unanswered + 1 } else { 0 };
        if unanswered == MAX_UNANSWERED {
            unanswered = 0;
            // If the client's queue is full, its own pings end the connection later.
            link.client.force_reconnect().now_or_never();
        }
    }
}

pub(super) async fn check_server(link: &NatsLink) {
    let is_connected = link.is_connected();
    link.status.note_connection(is_connected);
    if is_connected {
        link.status.note_problem(Source::Resources, check_resources(link).await.err().map(|cause| cause.to_string()));
    }
    let lost = link.position.lock().take_lost();
    let is_rewound = link.position.lock().take_rewound();
    if is_rewound {
        tracing::warn!(
            target: LOG,
            "the NATS stream has gone back to an earlier state, as after a restore or a power cut; \
             the broadcasts that were stored since then are lost for the nodes that had not received them"
        );
    }
    if lost > 0 {
        link.status.lost.increment(lost);
        let messages = count(lost as usize, "message");
        tracing::warn!(
            target: LOG,
            "the NATS server dropped {messages} that this node still needed; raise the stream's `max-size` or `max-age`"
        );
    }
}

async fn check_resources(link: &NatsLink) -> Result<(), NatsError> {
    let stream = link.stream().await?;
    let info = stream.cached_info();
    if link.imports() {
        let is_recreated = link.position.lock().observe_stream(info);
        if is_recreated {
            let lag = link.status.lag().unwrap_or(0);
            tracing::warn!(
                target: LOG,
                "the NATS stream was recreated, and its earlier messages are lost; \
                 at the last check, this node had yet to acknowledge {lag} of them"
            );
        }
        let consumer = link
            .consumer(&stream)
            .await
            .map_err(|cause| format!("this node's JetStream consumer is not ready ({cause})"))?;
        link.position.lock().observe_consumer(info, &consumer);
        *link.consumer_limits.lock() = Some(ConsumerLimits::of(&consumer));
        link.status.note_lag(consumer.num_pending + consumer.num_ack_pending as u64);
    }
    let bucket = link.bucket(STICKIES).await?;
    for config in [&info.config, &bucket.cached_info().config] {
        let (name, has) = (&config.name, config.num_replicas);
        if let Some(wanted) = link.config.replicas.filter(|wanted| *wanted > has) {
            let fix = "update the stream on the NATS server";
            return Err(format!("the stream `{name}` has only {has} of {wanted} `replicas`; {fix}").into());
        }
    }
    Ok(())
}
