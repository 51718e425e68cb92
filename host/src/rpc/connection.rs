//! Reads one client's messages. Requests begin in their order, and are answered as they end.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use serde_json::{Value, json};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, BufReader};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;

use super::peer::Peer;
use super::protocol::{BUSY, INVALID_REQUEST, Incoming, PARSE_ERROR, RpcError, response};
use super::receivers::Receivers;
use super::{Server, Stage, methods};
use crate::Refusal;

const LONGEST_LINE: usize = 16 << 20;
const LONGEST_BATCH: usize = 1024;
/// The bytes of one client's unanswered requests, each counting at least `LIGHTEST_REQUEST`.
const ROOM: usize = 256 << 20;
const LIGHTEST_REQUEST: usize = 2 << 10;

type Responding = Pin<Box<dyn Future<Output = Option<Value>> + Send>>;

#[derive(serde::Deserialize)]
struct Heading {
    id: Option<Value>,
    method: Option<String>,
}

struct Connection {
    server: Server,
    peer: Arc<Peer>,
    receivers: Arc<Receivers>,
    room: Arc<Semaphore>,
    slow_requests: JoinSet<()>,
}

pub(super) async fn serve(server: Server, reader: impl AsyncRead + Unpin, writer: impl AsyncWrite + Unpin) {
    let peer = Arc::new(Peer::default());
    let mut connection = Connection {
        receivers: Arc::new(Receivers::of(peer.clone())),
        room: Arc::new(Semaphore::new(ROOM)),
        slow_requests: JoinSet::new(),
        server: server.clone(),
        peer: peer.clone(),
    };
    let listen = async {
        tokio::select! {
            () = connection.read_all(BufReader::new(reader)) => {}
            () = server.reaches(Stage::Closed) => {}
        }
        server.note_leaving();
        // The client may have closed only its own half, and still want its answers.
        connection.receivers.end();
        connection.peer.hang_up();
        while connection.slow_requests.join_next().await.is_some() {}
        peer.close();
        std::future::pending().await
    };
    tokio::select! {
        () = listen => {}
        () = peer.pump(writer) => {}
    }
    server.note_leaving();
    connection.receivers.end();
    connection.peer.hang_up();
    peer.note_gone();
    connection.slow_requests.detach_all();
}

fn complaint(code: i32, message: impl ToString) -> Value {
    response(Value::Null, Err(RpcError::new(code, message)))
}

/// Runs it as far as it goes without waiting.
fn begin(mut responding: Responding) -> Result<Option<Value>, Responding> {
    let polled =
        std::pin::pin!(tokio::task::coop::unconstrained(&mut responding)).poll(&mut Context::from_waker(Waker::noop()));
    match polled {
        Poll::Ready(response) => Ok(response),
        Poll::Pending => Err(responding),
    }
}

impl Connection {
    async fn read_all(&mut self, mut reader: BufReader<impl AsyncRead + Unpin>) {
        let mut within_long_line = false;
        loop {
            let mut line = Vec::new();
            if (&mut reader).take(LONGEST_LINE as u64).read_until(b'\n', &mut line).await.unwrap_or(0) == 0 {
                return;
            }
            let goes_on = line.len() == LONGEST_LINE && !line.ends_with(b"\n");
            match (std::mem::replace(&mut within_long_line, goes_on), goes_on) {
                (true, _) => {}
                (false, true) => self.peer.write(&complaint(INVALID_REQUEST, "a message has at most 16 MiB")),
                (false, false) if line.trim_ascii().is_empty() => {}
                (false, false) => self.take_line(line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line)),
            }
            while self.slow_requests.try_join_next().is_some() {}
            tokio::task::coop::consume_budget().await;
        }
    }

    fn take_line(&mut self, line: &[u8]) {
        let begun = match serde_json::from_slice(line) {
            // Skipping a value takes no recursion, so the id of a message that is only too deep can still be read.
            Err(cause)
                if cause.to_string().starts_with("recursion limit")
                    && let Ok(heading) = serde_json::from_slice(line) =>
            {
                Ok(self.refuse_as_too_deep(heading))
            }
            Err(cause) => Ok(Some(complaint(PARSE_ERROR, format!("{cause}; write one JSON message a line")))),
            Ok(Value::Array(batch)) if (1..=LONGEST_BATCH).contains(&batch.len()) => {
                let share = line.len() / batch.len();
                let begun: Vec<_> = batch.into_iter().map(|message| self.take_message(message, share)).collect();
                begin(Box::pin(async {
                    let mut responses = Vec::new();
                    for request in begun {
                        responses.extend(match request {
                            Ok(response) => response,
                            Err(responding) => responding.await,
                        });
                    }
                    (!responses.is_empty()).then(|| responses.into())
                }))
            }
            Ok(Value::Array(_)) => Ok(Some(complaint(INVALID_REQUEST, "a batch has 1 to 1,024 messages"))),
            Ok(message) => self.take_message(message, line.len()),
        };
        match begun {
            Ok(Some(response)) => self.peer.write(&response),
            Ok(None) => {}
            Err(responding) => {
                let peer = self.peer.clone();
                let respond = async move {
                    if let Some(response) = responding.await {
                        peer.write(&response);
                    }
                };
                self.slow_requests.spawn_on(respond, self.server.host.runtime());
            }
        }
    }

    fn refuse_as_too_deep(&self, Heading { id, method }: Heading) -> Option<Value> {
        match (id, method) {
            (Some(id), None) => self.peer.take_reply(&id, Err(json!({ "message": Refusal::TooLarge.advice() }))),
            (None, Some(_)) => {}
            (id, _) => return Some(response(id.unwrap_or_default(), Err(Refusal::TooLarge.into()))),
        }
        None
    }

    fn take_message(&mut self, message: Value, bytes: usize) -> Result<Option<Value>, Responding> {
        match message.into() {
            Incoming::Response { id, outcome } => {
                self.peer.take_reply(&id, outcome);
                Ok(None)
            }
            Incoming::Invalid(id) => {
                let shape = r#"write {"jsonrpc": "2.0", "id": 1, "method": "…", "params": {…}}"#;
                Ok(Some(response(id, Err(RpcError::new(INVALID_REQUEST, shape)))))
            }
            Incoming::Request { id, method, params } => {
                // Refused, not left unread: the same client's replies to deliveries may be behind it.
                let Ok(permit) = self.room.clone().try_acquire_many_owned(bytes.max(LIGHTEST_REQUEST) as u32) else {
                    let busy = RpcError::new(
                        BUSY,
                        "131,072 requests, or 256 MiB of them, are under way; wait for some answers",
                    );
                    if id.is_none() {
                        tracing::warn!(target: super::LOG, "a notification was dropped: too many requests are under way");
                    }
                    return Ok(id.map(|id| response(id, Err(busy))));
                };
                let server = self.server.clone();
                let receivers = self.receivers.clone();
                let listener = id.is_some().then(|| self.peer.clone());
                begin(Box::pin(async move {
                    let answer = methods::call(&server, &receivers, listener.as_deref(), &method, params).await;
                    drop(permit);
                    Some(response(id?, answer))
                }))
            }
        }
    }
}
