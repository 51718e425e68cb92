//! Receives a response's body within `http-size`, decodes it, and then frees the connection.

use std::future::poll_fn;
use std::pin::Pin;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::task::{Context, Poll, ready};
use std::time::Duration;

use bytes::Bytes;
use http::Response;
use http_body_util::BodyExt;
use hyper::body::{Body, Frame, Incoming};
use parking_lot::Mutex;
use tokio::sync::{OwnedSemaphorePermit, mpsc};
use tokio::time::{Instant, timeout, timeout_at};
use wasmtime_wasi_http::Error;

use super::client::{Answer, Lease};
use super::decode::{Decoder, Step};
use super::exchange::Exchange;
use super::failure::Failure;

/// Decoding lets other tasks run after this long.
const TIME_SLICE: Duration = Duration::from_millis(1);

type FrameResult = Result<Frame<Bytes>, Failure>;

/// The future that receives a body. The caller must run it, or the body never arrives. Dropping it ends the request.
pub(super) type Transfer = Pin<Box<dyn Future<Output = ()> + Send>>;

pub(super) struct Bounds {
    /// The value of `http-size`.
    pub size: u64,
    /// The longest time for which the server may send nothing.
    pub silence: Duration,
    pub deadline: Instant,
    /// The request's share of `http-connections`.
    pub permit: OwnedSemaphorePermit,
}

/// The state that a transfer shares with its body. Either can release the permit, so that the permit is free by the
/// time that the guest has finished or dropped the body.
struct Progress {
    permit: Mutex<Option<OwnedSemaphorePermit>>,
    is_complete: AtomicBool,
}

pub(super) struct ResponseBody {
    frames: mpsc::Receiver<FrameResult>,
    progress: Arc<Progress>,
}

impl Body for ResponseBody {
    type Data = Bytes;
    type Error = Failure;

    fn poll_frame(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Option<FrameResult>> {
        Poll::Ready(match ready!(self.frames.poll_recv(task)) {
            None if !self.progress.is_complete.load(Ordering::Acquire) => {
                Some(Err(Failure::timeout(Error::HttpResponseTimeout)))
            }
            frame => frame,
        })
    }
}

impl Drop for ResponseBody {
    fn drop(&mut self) {
        if !self.progress.is_complete.load(Ordering::Acquire) {
            self.progress.permit.lock().take();
        }
    }
}

/// A connection that counts towards `http-connections` until this is dropped.
struct Busy {
    exchange: Exchange,
    progress: Arc<Progress>,
}

impl Drop for Busy {
    fn drop(&mut self) {
        self.progress.permit.lock().take();
    }
}

struct Download {
    busy: Busy,
    incoming: Incoming,
    decoder: Option<Decoder>,
    frames: mpsc::Sender<FrameResult>,
    size_limit: u64,
    silence: Duration,
    slice_began: Instant,
}

/// Starts to receive the body.
pub(super) async fn start(
    Answer { response, exchange, lease }: Answer,
    decoder: Option<Decoder>,
    Bounds { size, silence, deadline, permit }: Bounds,
) -> (Response<ResponseBody>, Transfer) {
    let (head, incoming) = response.into_parts();
    let progress = Arc::new(Progress { permit: Mutex::new(Some(permit)), is_complete: AtomicBool::new(false) });
    let (frames, receiver) = mpsc::channel(1);
    let busy = Busy { exchange, progress: progress.clone() };
    let download = Download { busy, incoming, decoder, frames, size_limit: size, silence, slice_began: Instant::now() };
    let running = timeout_at(deadline, download.run(lease, head.status.is_success()));
    let mut transfer: Transfer = Box::pin(async { running.await.unwrap_or(()) });
    // A short body has usually arrived already. Its connection is then reused even if the guest reads only the status.
    if poll_fn(|task| Poll::Ready(transfer.as_mut().poll(task).is_ready())).await {
        transfer = Box::pin(std::future::ready(()));
    }
    (Response::from_parts(head, ResponseBody { frames: receiver, progress }), transfer)
}

impl Download {
    /// Passes on the body. The connection is freed before the guest sees the end, so that its next request finds it.
    async fn run(mut self, lease: Lease, is_accepted: bool) {
        let last = self.pass_all_but_last().await.transpose();
        let Self { mut busy, frames, .. } = self;
        let progress = busy.progress.clone();
        let end = match last {
            Some(Err(_)) => Poll::Ready(None),
            _ => poll_fn(|task| Poll::Ready(busy.exchange.poll_end(task))).await,
        };
        let complete = async move {
            if let Some(last) = last {
                frames.send(last).await.ok();
            }
            progress.is_complete.store(true, Ordering::Release);
            drop(frames);
        };
        match end {
            // The server has accepted a request whose body is still being sent.
            Poll::Pending if is_accepted => {
                busy.exchange.drive(complete).await;
                poll_fn(|task| busy.exchange.poll_end(task)).await;
                return;
            }
            Poll::Ready(Some(transport)) => lease.give_back(transport),
            _ => {}
        }
        drop(busy);
        complete.await;
    }

    /// Returns the body's last frame, if it can be recognised as the last.
    async fn pass_all_but_last(&mut self) -> Result<Option<Frame<Bytes>>, Failure> {
        let mut size = 0;
        let trailers = loop {
            let next = timeout(self.silence, self.busy.exchange.drive(self.incoming.frame())).await;
            let frame = next.map_err(|_| Failure::timeout(Error::ConnectionReadTimeout))?.transpose()?;
            let chunk = match frame.map(Frame::into_data) {
                Some(Ok(chunk)) => chunk,
                Some(Err(trailers)) => break Some(trailers),
                None => break None,
            };
            size += chunk.len() as u64;
            if size > self.size_limit {
                return Err(Failure::too_large(self.size_limit));
            }
            match &mut self.decoder {
                Some(decoder) => decoder.push(chunk),
                None if self.incoming.is_end_stream() => return Ok(Some(Frame::data(chunk))),
                None => self.pass(chunk).await?,
            }
            self.pass_decoded().await?;
        };
        if let Some(decoder) = &mut self.decoder {
            decoder.end_input();
        }
        self.pass_decoded().await?;
        Ok(trailers)
    }

    async fn pass_decoded(&mut self) -> Result<(), Failure> {
        while let Some(Step::Output(chunk)) = self.decoder.as_mut().map(Decoder::step).transpose()? {
            if !chunk.is_empty() {
                self.pass(chunk).await?;
            }
            if self.slice_began.elapsed() >= TIME_SLICE {
                tokio::task::yield_now().await;
                self.slice_began = Instant::now();
            }
        }
        Ok(())
    }

    async fn pass(&mut self, chunk: Bytes) -> Result<(), Failure> {
        let sent = self.busy.exchange.drive(self.frames.send(Ok(Frame::data(chunk)))).await;
        sent.map_err(|_| Failure::new(Error::ConnectionTerminated, "the plugin dropped the response"))
    }
}
