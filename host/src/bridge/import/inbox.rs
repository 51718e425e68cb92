//! Pulls messages from a consumer, with one request at a time. The client's own message stream is not used, because it
//! prefetches, and the server redelivers prefetched messages that stay unread.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use async_nats::{Message, Subject, Subscriber};
use futures_util::{FutureExt, StreamExt};
use tokio::task::unconstrained;

use super::pull_size::{ConsumerLimits, EXPIRY, PullRequest, PullSize};
use crate::bridge::link::{NatsError, NatsLink};
use crate::bridge::liveness::{NoAnswer, Wait};
use crate::bridge::receipt::Receipt;
use crate::bridge::status::Source;

/// The descriptions of status 409 that mean that the consumer has been deleted or has moved to another server.
const CONSUMER_GONE: [&str; 3] = ["Consumer Deleted", "Leadership Change", "Server Shutdown"];

#[expect(clippy::large_enum_variant, reason = "nearly every event is a message")]
pub(in crate::bridge) enum Event {
    Message(Receipt, Message),
    /// A request expired without a message, so the consumer has none to deliver.
    Idle,
    /// The consumer may no longer exist.
    Gone,
    /// A request ended for another reason.
    Ended,
}

/// The open pull request.
struct Pull {
    request: PullRequest,
    reply: Subject,
    sent: Instant,
    wait: Wait,
    messages: usize,
    bytes: usize,
}

pub(in crate::bridge) struct Inbox {
    subscriber: Subscriber,
    address: String,
    /// The subject for pull requests.
    consumer: Subject,
    source: Source,
    size: PullSize,
    pull: Option<Pull>,
    pulls: u64,
    /// Whether the server has sent nothing to this inbox since a request was lost.
    was_lost: bool,
    /// Events are read ahead, so that the next request is on its way while they are handled.
    events: VecDeque<Event>,
    /// The size of the messages in `events`.
    unread_bytes: usize,
    /// Whether pull requests are suspended until the next tick.
    is_paused: bool,
}

impl Inbox {
    pub(in crate::bridge) async fn open(
        link: &NatsLink,
        stream: &str,
        consumer: &str,
        limits: ConsumerLimits,
        source: Source,
    ) -> Result<Self, NatsError> {
        let address = link.client.new_inbox();
        Ok(Self {
            subscriber: link.client.subscribe(format!("{address}.*")).await?,
            address,
            consumer: format!("$JS.API.CONSUMER.MSG.NEXT.{stream}.{consumer}").into(),
            source,
            size: PullSize::new(limits, Instant::now()),
            pull: None,
            pulls: 0,
            was_lost: false,
            events: VecDeque::new(),
            unread_bytes: 0,
            is_paused: false,
        })
    }

    pub(in crate::bridge) fn set_limits(&mut self, limits: ConsumerLimits) {
        if std::mem::replace(&mut self.size.limits, limits) != limits {
            self.pull = None;
        }
    }

    /// Requests messages unless a request is open, so that at most `capacity` are unread or on their way.
    pub(in crate::bridge) async fn pull(&mut self, link: &NatsLink, capacity: usize, expects_redelivery: bool) {
        let capacity = capacity.saturating_sub(self.events.len());
        if self.pull.is_some() || self.is_paused || capacity == 0 {
            return;
        }
        let (now, connection) = (Instant::now(), link.connection());
        if connection.is_none() || self.unread_bytes > self.size.window(now) {
            return;
        }
        let request = self.size.request(capacity, link.client.max_payload(), expects_redelivery, now);
        let body = serde_json::to_vec(&request).unwrap_or_default();
        self.pulls += 1;
        let reply = Subject::from(format!("{}.{}", self.address, self.pulls));
        link.client.publish_with_reply(self.consumer.clone(), reply.clone(), body.into()).await.ok();
        let mut wait = Wait::new(link, connection);
        wait.patience = EXPIRY + Duration::from_secs(1);
        self.pull = Some(Pull { request, reply, sent: now, wait, messages: 0, bytes: 0 });
    }

    /// Returns the next event, or `None` once the inbox is closed. This is cancel safe.
    pub(in crate::bridge) async fn next(&mut self, link: &NatsLink) -> Option<Event> {
        if self.events.is_empty() {
            let first = self.subscriber.next().await?;
            self.receive(link, first);
        }
        self.read_ahead(link);
        let event = self.events.pop_front()?;
        if let Event::Message(_, message) = &event {
            self.unread_bytes -= message.length;
        }
        Some(event)
    }

    fn read_ahead(&mut self, link: &NatsLink) {
        while let Some(message) = unconstrained(self.subscriber.next()).now_or_never().flatten() {
            self.receive(link, message);
        }
    }

    fn receive(&mut self, link: &NatsLink, mut message: Message) {
        self.was_lost = false;
        let event = match message.status.map(|status| status.as_u16()) {
            None | Some(200) => {
                self.count(link, message.length);
                match message.reply.take().and_then(Receipt::parse) {
                    Some(receipt) => {
                        self.unread_bytes += message.length;
                        Event::Message(receipt, message)
                    }
                    None => self.refused(link, "a message that has no valid subject for its acknowledgement"),
                }
            }
            Some(code) => self.end_pull(link, code, &message),
        };
        self.events.push_back(event);
    }

    /// Counts a message against the open request. The server sends no status for a request that it has fulfilled.
    fn count(&mut self, link: &NatsLink, size: usize) {
        self.size.note_message(size, Instant::now());
        let Some(pull) = &mut self.pull else { return };
        if pull.messages == 0 {
            link.liveness.note_answer(pull.sent);
            link.status.note_problem(self.source, None);
        }
        pull.messages += 1;
        pull.bytes += size;
        pull.wait.restart();
        if pull.messages >= pull.request.batch || pull.request.max_bytes.is_some_and(|max| pull.bytes >= max) {
            self.pull = None;
        }
    }

    fn end_pull(&mut self, link: &NatsLink, code: u16, status: &Message) -> Event {
        let pull = self.pull.take_if(|pull| pull.reply == status.subject);
        if let Some(pull) = &pull {
            link.liveness.note_answer(pull.sent);
        }
        let description = status.description.as_deref().unwrap_or_default();
        let event = match (code, description) {
            (408, _) if pull.as_ref().is_some_and(|pull| pull.messages == 0) => Event::Idle,
            (408, _) | (409, "Batch Completed") => Event::Ended,
            (409, "Message Size Exceeds MaxBytes") => {
                if let Some(room) = pull.and_then(|pull| pull.request.max_bytes?.checked_sub(pull.bytes)) {
                    self.size.note_oversized(room, Instant::now());
                }
                Event::Ended
            }
            _ if code == 503 || code == 409 && CONSUMER_GONE.contains(&description) => {
                self.pause(link);
                return Event::Gone;
            }
            _ => return self.refused(link, &format!("the status `{code} {description}`")),
        };
        link.status.note_problem(self.source, None);
        event
    }

    fn refused(&mut self, link: &NatsLink, response: &str) -> Event {
        let problem = format!(
            "the NATS server answered a request on `{}` with {response}; check that consumer's settings on the server",
            self.consumer
        );
        link.status.note_problem(self.source, Some(problem));
        self.pause(link);
        Event::Ended
    }

    /// Gives the monitor time to recreate the consumer, or to read its new limits.
    fn pause(&mut self, link: &NatsLink) {
        self.is_paused = true;
        link.check_now.notify_one();
    }

    /// Resumes pulling, and forgets a request that is lost. Fails if the connection is lost, or two requests in a row.
    /// Call this every [`crate::bridge::RETRY_AFTER`].
    pub(in crate::bridge) fn tick(&mut self, link: &NatsLink) -> Result<(), NoAnswer> {
        self.is_paused = false;
        // The response may have arrived while the caller was busy.
        self.read_ahead(link);
        let Some(Err(cause)) = self.pull.as_mut().map(|pull| pull.wait.tick(link)) else { return Ok(()) };
        self.pull = None;
        // A healthy NATS 2.9 occasionally lets a request expire without a response.
        if cause != NoAnswer::Disconnected && !std::mem::replace(&mut self.was_lost, true) {
            return Ok(());
        }
        if cause == NoAnswer::Ignored {
            link.status.note_problem(self.source, Some(format!("a request on `{}` {cause}", self.consumer)));
        }
        Err(cause)
    }

    /// Unsubscribes. The server redelivers the messages that are still in transit after `ack_wait`.
    pub(in crate::bridge) async fn close(&mut self) {
        self.pull = None;
        self.subscriber.drain().await.ok();
    }
}
