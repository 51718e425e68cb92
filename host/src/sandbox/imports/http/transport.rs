//! An open connection, and the view of it that hyper has during one request.

use std::io::{self, ErrorKind, IoSlice};
use std::mem::MaybeUninit;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, Waker, ready};

use parking_lot::Mutex;
use socket2::SockRef;
use tokio::io::{AsyncRead, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio_rustls::client::TlsStream;

pub(super) enum Transport {
    Plain(TcpStream),
    Tls(Box<TlsStream<TcpStream>>),
}

trait Stream: AsyncRead + AsyncWrite + Unpin {}
impl<T: AsyncRead + AsyncWrite + Unpin> Stream for T {}

impl Transport {
    fn stream(&mut self) -> Pin<&mut dyn Stream> {
        match self {
            Self::Plain(stream) => Pin::new(stream),
            Self::Tls(stream) => Pin::new(&mut **stream),
        }
    }

    /// Returns whether an idle connection can carry another request, which it cannot if the server has closed it or has
    /// sent anything. This asks the operating system, because tokio may not have noticed yet.
    pub(super) fn is_usable(&self) -> bool {
        let socket = match self {
            Self::Plain(stream) => stream,
            Self::Tls(stream) => stream.get_ref().0,
        };
        SockRef::from(socket).peek(&mut [MaybeUninit::uninit()]).is_err_and(|it| it.kind() == ErrorKind::WouldBlock)
    }
}

impl Drop for Transport {
    /// Sends TLS's `close_notify` if that needs no waiting.
    fn drop(&mut self) {
        if let Self::Tls(stream) = self {
            drop(Pin::new(stream).poll_shutdown(&mut Context::from_waker(Waker::noop())));
        }
    }
}

/// What has passed over a connection during one request.
#[derive(Clone, Copy, Default)]
pub(super) struct Traffic {
    pub bytes_received: usize,
    pub has_unflushed_writes: bool,
    pub is_write_broken: bool,
}

/// A connection during one request. It records its traffic, and tolerates two ways in which servers hang up.
pub(super) struct Wire {
    pub transport: Transport,
    pub traffic: Arc<Mutex<Traffic>>,
}

impl Wire {
    /// Runs a write or a flush. One that fails never completes, so that hyper goes on reading: a server that refuses an
    /// upload may have responded before it hung up. If it has not, reading fails too.
    fn poll_output<T>(
        &mut self,
        is_flush: bool,
        output: impl FnOnce(Pin<&mut dyn Stream>) -> Poll<io::Result<T>>,
    ) -> Poll<io::Result<T>> {
        let mut traffic = self.traffic.lock();
        if traffic.is_write_broken {
            return Poll::Pending;
        }
        let outcome = output(self.transport.stream());
        traffic.has_unflushed_writes = !is_flush || outcome.is_pending();
        traffic.is_write_broken = matches!(outcome, Poll::Ready(Err(_)));
        if traffic.is_write_broken { Poll::Pending } else { outcome }
    }
}

impl AsyncRead for Wire {
    fn poll_read(mut self: Pin<&mut Self>, task: &mut Context<'_>, buffer: &mut ReadBuf<'_>) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        let outcome = ready!(self.transport.stream().poll_read(task, buffer));
        let mut traffic = self.traffic.lock();
        traffic.bytes_received = traffic.bytes_received.saturating_add(buffer.filled().len() - before);
        // Many servers close without TLS's `close_notify`. hyper still detects a body that is shorter than declared.
        Poll::Ready(outcome.or_else(|cause| if cause.kind() == ErrorKind::UnexpectedEof { Ok(()) } else { Err(cause) }))
    }
}

impl AsyncWrite for Wire {
    fn poll_write(mut self: Pin<&mut Self>, task: &mut Context<'_>, bytes: &[u8]) -> Poll<io::Result<usize>> {
        self.poll_output(false, |stream| stream.poll_write(task, bytes))
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        task: &mut Context<'_>,
        slices: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.poll_output(false, |stream| stream.poll_write_vectored(task, slices))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.poll_output(true, |stream| stream.poll_flush(task))
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, task: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.transport.stream().poll_shutdown(task)
    }
}
