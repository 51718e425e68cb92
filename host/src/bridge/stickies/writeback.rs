//! Writes the local changes of sticky broadcasts that the bucket is missing, unless another node has written the same
//! key since.

use std::sync::Arc;
use std::time::Duration;

use async_nats::jetstream::context::{PublishError, PublishErrorKind};
use tokio::time::sleep;

use super::table::LocalChange;
use crate::bridge::RETRY_AFTER;
use crate::bridge::export::publish::{encode, write_sticky};
use crate::bridge::link::{NatsError, NatsLink};
use crate::bridge::status::Source;

/// The longest pause between attempts, for example while the bucket is full.
const MAX_DELAY: Duration = Duration::from_secs(16);

pub(in crate::bridge) async fn run(link: Arc<NatsLink>) {
    let mut delay = RETRY_AFTER;
    loop {
        sleep(delay).await;
        let keys = link.sticky_table.lock().unsaved_keys();
        let mut problem = None;
        for key in keys {
            if link.is_connected()
                && let Err(cause) = write_back(&link, &key).await
            {
                problem = Some(format!("a sticky broadcast could not be written to the bucket: {cause}"));
                // A refusal concerns only this key, but every key would wait for a server that does not respond.
                if !cause.is::<PublishError>() {
                    break;
                }
            }
        }
        delay = if problem.is_some() { MAX_DELAY.min(delay * 2) } else { RETRY_AFTER };
        link.status.note_problem(Source::Writeback, problem);
    }
}

async fn write_back(link: &NatsLink, key: &str) -> Result<(), NatsError> {
    let Some((own, revision)) = link.sticky_table.lock().begin_writeback(key) else { return Ok(()) };
    let written = write(link, key, own, revision).await;
    let mut table = link.sticky_table.lock();
    match written {
        Ok(None) => table.abandon_write(key),
        Ok(revision) => table.end_write(key, revision),
        Err(_) => table.end_write(key, None),
    }
    written.map(drop)
}

/// Returns the new revision, or `None` if the change must not be tried again.
async fn write(link: &NatsLink, key: &str, own: LocalChange, after: u64) -> Result<Option<u64>, NatsError> {
    let value = match own {
        LocalChange::Sent(number, envelope) => encode(link, number, &envelope).map(Some),
        LocalChange::Restored(value) => Ok(Some(value)),
        LocalChange::Removed => Ok(None),
    };
    // The value is too large, and its sender has already been told that it was not stored.
    let Ok(value) = value else { return Ok(None) };
    let _upload = link.liveness.upload(value.as_ref().map_or(0, |value| value.len()));
    match link.request(async { write_sticky(link, key, value, Some(after)).await?.await }).await? {
        Ok(stored) => Ok(Some(stored.sequence)),
        Err(cause)
            if matches!(cause.kind(), PublishErrorKind::WrongLastSequence | PublishErrorKind::MaxPayloadExceeded) =>
        {
            Ok(None)
        }
        Err(cause) => Err(cause.into()),
    }
}
