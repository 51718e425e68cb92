//! Reads and handles one client's messages. Requests start in the order of arrival, and are answered as they finish.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::task::{Context, Poll, Waker};

use serde_json::Value;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncReadExt, AsyncWrite, BufReader};
use tokio::sync::Semaphore;
use tokio::task::JoinSet;

use super::decoded_size::decodes_to_more_than;
use super::header::Scanner;
use super::message::{INVALID_REQUEST, Incoming, RpcError, batch_response, error_response, response_text};
use super::peer::Peer;
use super::unreadable::{self, Flaw, Recovered};
use super::{Server, Stage};
use crate::protocol::{self, Reply, Request, Response, Session, Subscriptions, Timing};
use crate::text::plain;

const MAX_LINE_BYTES: usize = 16 << 20;
const MAX_BATCH_LEN: usize = 1024;
/// The memory limit for one client's unanswered requests. Each request counts as at least `MIN_REQUEST_BYTES`.
const MAX_PENDING_BYTES: usize = 256 << 20;
const MIN_REQUEST_BYTES: usize = 2 << 10;
const MAX_SUBSCRIPTIONS: usize = 1000;

type ResponseFuture = Pin<Box<dyn Future<Output = Option<String>> + Send>>;

/// The state of an incoming message. The response is JSON text, or `None` if the message is a notification or is itself
/// a response.
enum Progress {
    Done(Option<String>),
    Pending(ResponseFuture),
}

impl Progress {
    /// Responds with an error, unless the message has no id and so is a notification.
    fn failed(id: Option<String>, error: impl Into<RpcError>) -> Self {
        Self::Done(id.map(|id| error_response(id, error)))
    }
}

/// A line that exceeds `MAX_LINE_BYTES`. It is never held in memory, and is only scanned for the ids to answer.
#[derive(Default)]
struct LongLine {
    scanner: Scanner,
    is_refused: bool,
}

struct Connection {
    server: Server,
    peer: Arc<Peer>,
    session: Arc<Session>,
    pending_bytes: Arc<Semaphore>,
    pending_requests: JoinSet<()>,
}

/// Serves one client until its input ends or it disconnects.
pub(super) async fn serve(server: Server, reader: impl AsyncRead + Unpin, writer: impl AsyncWrite + Unpin) {
    let peer = Arc::new(Peer::default());
    let deliver = {
        let peer = peer.clone();
        move |delivery| {
            let peer = peer.clone();
            async move { peer.deliver(delivery).await }
        }
    };
    let subscriptions = Arc::new(Subscriptions::new(MAX_SUBSCRIPTIONS));
    let mut connection = Connection {
        session: Arc::new(Session::new(server.host.clone(), subscriptions, deliver)),
        pending_bytes: Arc::new(Semaphore::new(MAX_PENDING_BYTES)),
        pending_requests: JoinSet::new(),
        peer: peer.clone(),
        server,
    };
    let read = async {
        connection.read_all(BufReader::new(reader)).await;
        connection.finish().await;
    };
    let write = async {
        peer.run_writer(writer).await;
        peer.mark_disconnected();
    };
    tokio::join!(read, write);
}

/// Polls a request once, so that it starts before the next one is read.
fn start(mut responding: ResponseFuture) -> Progress {
    let polled = pin!(tokio::task::coop::unconstrained(&mut responding)).poll(&mut Context::from_waker(Waker::noop()));
    match polled {
        Poll::Ready(response) => Progress::Done(response),
        Poll::Pending => Progress::Pending(responding),
    }
}

impl Connection {
    async fn read_all(&mut self, mut reader: BufReader<impl AsyncRead + Unpin>) {
        let (server, peer) = (self.server.clone(), self.peer.clone());
        let mut closed = pin!(server.wait_for_stage(Stage::Closed));
        let mut long_line: Option<LongLine> = None;
        loop {
            let mut line = Vec::new();
            let mut limited = (&mut reader).take(MAX_LINE_BYTES as u64);
            let read = async {
                peer.caught_up().await;
                limited.read_until(b'\n', &mut line).await
            };
            // A client may disconnect right after writing its requests, so buffered lines take precedence.
            let length = tokio::select! {
                biased;
                () = &mut closed => 0,
                length = read => length.unwrap_or(0),
                () = peer.disconnected() => 0,
            };
            // A read that was interrupted leaves the start of a line behind.
            line.truncate(length);
            let is_partial = line.len() == MAX_LINE_BYTES && !line.ends_with(b"\n");
            if is_partial || long_line.is_some() {
                let long = long_line.get_or_insert_default();
                if !long.is_refused {
                    long.scanner.scan(&line);
                    // An id may come after the oversized part, so the refusal can have to wait for the line's end.
                    long.is_refused = !is_partial || long.scanner.has_seen_enough();
                    if long.is_refused {
                        unreadable::refuse_line(&peer, std::mem::take(&mut long.scanner), &Flaw::TooLong);
                    }
                }
                long_line.take_if(|_| !is_partial);
            } else if !line.trim_ascii().is_empty() {
                self.handle_line(line.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&line)).await;
            }
            if length == 0 {
                return;
            }
            while self.pending_requests.try_join_next().is_some() {}
            tokio::task::coop::consume_budget().await;
        }
    }

    /// Ends the session. The client may have closed only its own half, so pending requests are still answered.
    async fn finish(&mut self) {
        self.server.on_client_disconnect();
        self.session.end();
        self.peer.cancel_deliveries();
        tokio::select! {
            () = async { while self.pending_requests.join_next().await.is_some() {} } => self.peer.close(),
            () = self.peer.disconnected() => self.pending_requests.detach_all(),
        }
    }

    async fn handle_line(&mut self, line: &[u8]) {
        if decodes_to_more_than(line, MAX_PENDING_BYTES) {
            return unreadable::refuse_line(&self.peer, Scanner::of(line), &Flaw::TooManyValues);
        }
        let progress = match serde_json::from_slice(line) {
            Ok(Value::Array(batch)) if !(1..=MAX_BATCH_LEN).contains(&batch.len()) => {
                return unreadable::refuse_line(&self.peer, Scanner::of(line), &Flaw::BatchLength(batch.len()));
            }
            Ok(Value::Array(batch)) => self.handle_batch(unreadable::with_exact_ids(batch, line), line).await,
            Ok(message) => {
                let exact_id = message["id"].is_f64().then(|| Scanner::of(line).headers.pop()?.id).flatten();
                self.handle_message(message, exact_id, line.len()).await
            }
            Err(cause) => match unreadable::recover(&self.peer, line, &cause, MAX_BATCH_LEN) {
                unreadable::Line::Batch(batch) => self.handle_batch(batch, line).await,
                unreadable::Line::Single(message) => self.handle_recovered(message, line.len()).await,
                unreadable::Line::Refused => return,
            },
        };
        match progress {
            Progress::Done(Some(response)) => self.peer.write(response),
            Progress::Done(None) => {}
            Progress::Pending(responding) => {
                let peer = self.peer.clone();
                let respond = async move {
                    if let Some(response) = responding.await {
                        peer.write(response);
                    }
                };
                self.pending_requests.spawn_on(respond, self.server.host.runtime());
            }
        }
    }

    async fn handle_batch(&self, batch: Vec<Recovered>, line: &[u8]) -> Progress {
        let bytes_per_message = line.len() / batch.len();
        let mut responses = vec![None; batch.len()];
        // Each request gets its own task, since a request that has started may hold a lock that the others wait for.
        let mut pending = JoinSet::new();
        for (index, message) in batch.into_iter().enumerate() {
            match self.handle_recovered(message, bytes_per_message).await {
                Progress::Done(response) => responses[index] = response,
                Progress::Pending(responding) => {
                    pending.spawn_on(async move { (index, responding.await) }, self.server.host.runtime());
                }
            }
        }
        start(Box::pin(async move {
            while let Some(ended) = pending.join_next().await {
                // A task is cancelled only when the host's runtime ends.
                if let Ok((index, response)) = ended {
                    responses[index] = response;
                }
            }
            batch_response(responses.into_iter().flatten())
        }))
    }

    async fn handle_recovered(&self, message: Recovered, bytes: usize) -> Progress {
        match message {
            Recovered::Read(message, exact_id) => self.handle_message(message, exact_id, bytes).await,
            Recovered::Refused(response) => Progress::Done(response),
        }
    }

    /// `exact_id` is the id as the client wrote it. It is needed for a number that decoding has rounded.
    async fn handle_message(&self, message: Value, exact_id: Option<String>, bytes: usize) -> Progress {
        let as_text = |id: Value| exact_id.unwrap_or_else(|| id.to_string());
        match message.into() {
            Incoming::Response { id, outcome } => {
                self.peer.handle_reply(&id, outcome.map_err(|error| plain(&error["message"])));
                Progress::Done(None)
            }
            Incoming::Invalid(id) => {
                let shape = r#"{"jsonrpc": "2.0", "id": 1, "method": "…", "params": {…}}"#;
                let message = format!("the message is not a JSON-RPC 2.0 request; write {shape}");
                Progress::failed(Some(as_text(id)), RpcError::new(INVALID_REQUEST, message))
            }
            Incoming::Request { id, method, params } => match Request::parse(&method, params) {
                Ok(request) => self.handle_request(id.map(as_text), request, bytes).await,
                Err(error) => Progress::failed(id.map(as_text), error),
            },
        }
    }

    async fn handle_request(&self, id: Option<String>, request: Request, bytes: usize) -> Progress {
        let decoded = if let Request::Send(params) = &request { params.spec.weight() } else { 0 };
        let weight = bytes.max(decoded).clamp(MIN_REQUEST_BYTES, MAX_PENDING_BYTES);
        // Waiting for capacity could deadlock, since this client's replies to deliveries may be behind this request.
        let Ok(permit) = self.pending_bytes.clone().try_acquire_many_owned(weight as u32) else {
            if id.is_none() {
                tracing::warn!(
                    target: super::LOG,
                    "a notification was dropped: the client's pending requests have reached the limit of 256 MiB"
                );
            }
            let busy = "this connection has reached its limit of 256 MiB of unanswered requests (each counts as at \
                        least 2 KiB); wait for some responses, or use another connection";
            return Progress::failed(id, protocol::Error::Busy(busy.into()));
        };
        let (server, session, peer) = (self.server.clone(), self.session.clone(), self.peer.clone());
        let timing = request.timing();
        let responding = Box::pin(async move {
            let reply = if id.is_some() { Reply::Awaited } else { Reply::Unwanted };
            let outcome = tokio::select! {
                biased;
                outcome = session.handle(request, reply) => outcome,
                () = peer.disconnected(), if timing == Timing::Waiting => return None,
            };
            drop(permit);
            if let Ok(Response::Shutdown(())) = outcome {
                server.advance_to(Stage::ShutdownRequested);
            }
            Some(response_text(id?, outcome.map_err(RpcError::from)))
        });
        match timing {
            Timing::Immediate | Timing::InOrder => Progress::Done(responding.await),
            Timing::Background | Timing::Waiting => start(responding),
        }
    }
}
