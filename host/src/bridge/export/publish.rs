//! Writes one broadcast to the stream and to the bucket.

use std::pin::Pin;
use std::time::Instant;

use async_nats::HeaderMap;
use async_nats::jetstream::context::{PublishAckFuture, PublishError};
use async_nats::jetstream::publish::PublishAck;
use bytes::Bytes;

use super::backlog::Export;
use crate::bridge::link::{NatsError, NatsLink};
use crate::bridge::stickies::table::STICKIES;
use crate::bridge::wire::Message;
use crate::catalog::Envelope;
use crate::dispatch::Outgoing;

type Confirmation = Pin<Box<dyn Future<Output = Result<PublishAck, PublishError>> + Send>>;

/// An export that is ready to be published. A removal has no payload.
pub(in crate::bridge) struct Encoded {
    pub export: Export,
    pub payload: Option<Bytes>,
}

/// An export that waits for the server's confirmation.
pub(in crate::bridge) struct Published {
    pub export: Export,
    pub size: usize,
    pub sent: Instant,
    pub connection: Option<u64>,
    /// The revision in the bucket, once the server has confirmed it.
    pub revision: Option<u64>,
    bucket: Option<Confirmation>,
    stream: Option<Confirmation>,
}

impl Encoded {
    pub(in crate::bridge) fn payload(link: &NatsLink, export: &Export) -> Result<Option<Bytes>, NatsError> {
        match &export.outgoing {
            Outgoing::Broadcast(_, number, envelope) => encode(link, *number, envelope).map(Some),
            Outgoing::Removal(_) => Ok(None),
        }
    }

    /// Returns the bytes to send. A sticky broadcast goes to both the bucket and the stream.
    pub(in crate::bridge) fn size(&self) -> usize {
        /// Stands for the subjects, so that removals count too.
        const OVERHEAD: usize = 128;
        (self.payload.as_ref().map_or(0, Bytes::len) + OVERHEAD) * if self.export.key.is_some() { 2 } else { 1 }
    }

    /// Hands the export to the client, without waiting for the server.
    pub(in crate::bridge) async fn publish(self, link: &NatsLink) -> Result<Published, (Export, NatsError)> {
        let (size, sent, connection) = (self.size(), Instant::now(), link.connection());
        let Self { export, payload } = self;
        if connection.is_none() {
            return Err((export, "NATS is unreachable".into()));
        }
        let key = export.key.as_deref();
        let writes = async {
            let (mut bucket, mut stream) = (None, None);
            if let Some(key) = key {
                bucket = Some(write_sticky(link, key, payload.clone(), None).await?.into_future());
            }
            if let Some(payload) = payload {
                stream = Some(link.jetstream.publish(link.subject(&link.config.node), payload).await?.into_future());
            }
            Ok::<_, PublishError>((bucket, stream))
        };
        match link.while_responsive(writes).await {
            Ok(Ok((bucket, stream))) => {
                Ok(Published { export, size, sent, connection, revision: None, bucket, stream })
            }
            Ok(Err(cause)) => Err((export, cause.into())),
            Err(cause) => Err((export, cause.into())),
        }
    }
}

impl Published {
    /// Waits for the server's responses. This is cancel safe, and must not be called again once it has returned.
    pub(in crate::bridge) async fn confirmed(&mut self) -> Result<(), PublishError> {
        if let Some(bucket) = &mut self.bucket {
            self.revision = Some(bucket.await?.sequence);
            self.bucket = None;
        }
        if let Some(stream) = &mut self.stream {
            stream.await?;
        }
        Ok(())
    }
}

pub(in crate::bridge) fn encode(link: &NatsLink, number: u64, envelope: &Envelope) -> Result<Bytes, NatsError> {
    let payload = serde_json::to_vec(&Message::new(format!("{}-{number}", link.run_id), &link.config, envelope))?;
    let (size, limit) = (payload.len(), link.client.max_payload());
    if size > limit {
        let fix = "send a smaller broadcast, or raise `max_payload` on the server";
        return Err(format!("{size} bytes of JSON exceed the server's `max_payload` of {limit} bytes; {fix}").into());
    }
    Ok(payload.into())
}

/// Writes a sticky broadcast to the bucket, or removes it if `value` is `None`. If `after` is set, the write fails
/// unless the key is still at that revision.
///
/// This publishes directly to the key's subject, as the bucket client does internally, so that a write does not have to
/// wait for the previous one.
pub(in crate::bridge) async fn write_sticky(
    link: &NatsLink,
    key: &str,
    value: Option<Bytes>,
    after: Option<u64>,
) -> Result<PublishAckFuture, PublishError> {
    let mut headers = HeaderMap::new();
    if value.is_none() {
        headers.insert("KV-Operation", "DEL");
    }
    if let Some(revision) = after {
        headers.insert("Nats-Expected-Last-Subject-Sequence", revision.to_string());
    }
    let subject = format!("$KV.{}.{key}", link.bucket_name(STICKIES));
    link.jetstream.publish_with_headers(subject, headers, value.unwrap_or_default()).await
}
