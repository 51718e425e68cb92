//! A request's body, which can be sent again if a reused connection turns out to be closed.

use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use bytes::Bytes;
use hyper::body::{Body, Frame};
use parking_lot::Mutex;
use wasmtime_wasi_http::{Error, WasiBody};

/// A body that has been sent in more pieces than this cannot be sent again. The SDKs' bodies are a single piece.
const MAX_RECORDED_CHUNKS: usize = 64;

pub(super) struct Upload {
    source: Arc<Mutex<Source>>,
    /// The index of the next chunk to send.
    position: usize,
}

struct Source {
    body: WasiBody,
    /// Every chunk that has been taken from `body`, or `None` if the body cannot be sent again.
    recorded: Option<Vec<Bytes>>,
}

impl Upload {
    pub(super) fn new(body: WasiBody) -> Self {
        Self { source: Arc::new(Mutex::new(Source { body, recorded: Some(Vec::new()) })), position: 0 }
    }

    pub(super) fn can_restart(&self) -> bool {
        self.source.lock().recorded.is_some()
    }

    /// Returns the body from its beginning. The previous attempt must have ended.
    pub(super) fn start(&self) -> Self {
        Self { source: self.source.clone(), position: 0 }
    }
}

impl Source {
    fn chunk(&self, position: usize) -> Option<&Bytes> {
        self.recorded.as_ref()?.get(position)
    }
}

impl Body for Upload {
    type Data = Bytes;
    type Error = Error;

    fn poll_frame(self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<Option<Result<Frame<Bytes>, Error>>> {
        let Self { source, position } = self.get_mut();
        let source = &mut *source.lock();
        if let Some(chunk) = source.chunk(*position) {
            *position += 1;
            return Poll::Ready(Some(Ok(Frame::data(chunk.clone()))));
        }
        let Some(frame) = ready!(Pin::new(&mut source.body).poll_frame(task)) else { return Poll::Ready(None) };
        *position += 1;
        match (&mut source.recorded, frame.as_ref().ok().and_then(Frame::data_ref)) {
            (Some(recorded), Some(chunk)) if recorded.len() < MAX_RECORDED_CHUNKS => recorded.push(chunk.clone()),
            _ => source.recorded = None,
        }
        Poll::Ready(Some(frame))
    }

    fn is_end_stream(&self) -> bool {
        let source = self.source.lock();
        source.chunk(self.position).is_none() && source.body.is_end_stream()
    }
}
