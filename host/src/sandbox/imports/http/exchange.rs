//! One request and its response on one connection. hyper speaks the protocol, and runs only while this is polled.

use std::future::poll_fn;
use std::pin::pin;
use std::sync::Arc;
use std::task::{Context, Poll};

use http::{Request, Response};
use hyper::body::Incoming;
use hyper::client::conn::http1::{Builder, Connection, SendRequest};
use hyper_util::rt::TokioIo;
use parking_lot::Mutex;
use wasmtime_wasi_http::Error;

use super::failure::Failure;
use super::transport::{Traffic, Transport, Wire};
use super::upload::Upload;
use crate::text::units::Size;

/// The limit for a response's status line and headers, which is also the size of the connection's buffer.
const MAX_HEAD_BYTES: usize = 64 << 10;
const MAX_HEADERS: usize = 5000;

pub(super) struct Exchange {
    sender: SendRequest<Upload>,
    /// `None` once the connection has ended.
    connection: Option<Connection<TokioIo<Wire>, Upload>>,
    traffic: Arc<Mutex<Traffic>>,
}

/// Why no response arrived.
pub(super) enum NoResponse {
    /// The connection closed before the request was written.
    Unsent(Failure),
    /// The connection closed without a byte from the server, which may or may not have acted on the request.
    Unanswered(Failure),
    Failed(Failure),
}

impl Exchange {
    pub(super) async fn new(transport: Transport) -> Result<Self, Failure> {
        let traffic = Arc::<Mutex<Traffic>>::default();
        let mut builder = Builder::new();
        builder.max_buf_size(MAX_HEAD_BYTES).max_header_size(MAX_HEAD_BYTES).max_headers(MAX_HEADERS);
        // curl and browsers accept all of these.
        builder.allow_obsolete_multiline_headers_in_responses(true);
        builder.allow_spaces_after_header_name_in_responses(true).ignore_invalid_headers_in_responses(true);
        let (sender, connection) =
            builder.handshake(TokioIo::new(Wire { transport, traffic: traffic.clone() })).await?;
        Ok(Self { sender, connection: Some(connection), traffic })
    }

    /// Sends the request, and waits for the response's headers.
    pub(super) async fn send(&mut self, request: Request<Upload>) -> Result<Response<Incoming>, NoResponse> {
        let responding = self.sender.try_send_request(request);
        self.drive(responding).await.map_err(|error| {
            let (is_unsent, error) = (error.message().is_some(), error.into_error());
            match self.traffic.lock().bytes_received {
                _ if is_unsent => NoResponse::Unsent(error.into()),
                0 if !error.is_user() => NoResponse::Unanswered(error.into()),
                // hyper has a method for this error only with its `server` feature.
                bytes if error.is_parse() && error.to_string().contains("too large") => {
                    NoResponse::Failed(head_too_large(bytes))
                }
                _ => NoResponse::Failed(error.into()),
            }
        })
    }

    /// Runs the connection until `work` completes.
    pub(super) async fn drive<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = pin!(work);
        poll_fn(|task| {
            self.poll_connection(task);
            work.as_mut().poll(task)
        })
        .await
    }

    /// An error here is dropped. If it affects the response, hyper also reports it there.
    fn poll_connection(&mut self, task: &mut Context<'_>) {
        self.connection.take_if(|connection| connection.poll_without_shutdown(task).is_ready());
    }

    /// After the whole response has arrived, waits until the whole request has been sent too. Returns the connection if
    /// it can carry another request.
    pub(super) fn poll_end(&mut self, task: &mut Context<'_>) -> Poll<Option<Transport>> {
        self.poll_connection(task);
        let traffic = *self.traffic.lock();
        if self.connection.is_none() || traffic.is_write_broken {
            return Poll::Ready(None);
        }
        if !self.sender.is_ready() || traffic.has_unflushed_writes {
            return Poll::Pending;
        }
        let parts = self.connection.take().map(Connection::into_parts);
        Poll::Ready(parts.filter(|parts| parts.read_buf.is_empty()).map(|parts| parts.io.into_inner().transport))
    }
}

fn head_too_large(bytes_received: usize) -> Failure {
    let limit = match bytes_received >= MAX_HEAD_BYTES {
        true => Size(MAX_HEAD_BYTES as u64).to_string(),
        false => format!("{MAX_HEADERS} headers"),
    };
    let message = format!("the response's headers exceed the fixed limit of {limit}");
    Failure::new(Error::HttpResponseHeaderSectionSize(None), message)
}
