//! A loopback HTTP server that sends exactly the bytes that a test chooses, and counts its connections.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use wasmcast::Intent;

use crate::support::to_probe;

pub const GRANT: &str = "packages.probe.http = ['127.0.0.1']";

pub trait Stream: Read + Write {}
impl<T: Read + Write> Stream for T {}

pub struct Request<'a> {
    /// The request line and the headers.
    pub head: Vec<String>,
    /// The number of earlier requests on this connection.
    pub earlier: usize,
    stream: &'a mut BufReader<Box<dyn Stream>>,
}

/// What the server does with a connection after a request.
#[derive(PartialEq)]
pub enum Then {
    KeepOpen,
    Close,
}

impl Request<'_> {
    pub fn path(&self) -> &str {
        self.head[0].split(' ').nth(1).unwrap()
    }

    pub fn header(&self, name: &str) -> Option<&str> {
        self.head.iter().find_map(|line| line.strip_prefix(name)?.strip_prefix(": "))
    }

    /// Reads the body, or as much of it as arrives.
    pub fn body(&mut self) -> Vec<u8> {
        let mut body = Vec::new();
        let length = self.header("content-length").map_or(0, |length| length.parse().unwrap());
        self.stream.take(length).read_to_end(&mut body).ok();
        while self.header("transfer-encoding").is_some() {
            let length = read_line(self.stream).map_or(0, |line| u64::from_str_radix(&line, 16).unwrap());
            self.stream.take(length).read_to_end(&mut body).ok();
            if read_line(self.stream).is_none() || length == 0 {
                break;
            }
        }
        body
    }

    pub fn write(&mut self, bytes: impl AsRef<[u8]>) -> Then {
        let stream = self.stream.get_mut();
        stream.write_all(bytes.as_ref()).and_then(|()| stream.flush()).map_or(Then::Close, |()| Then::KeepOpen)
    }

    /// Reads the body, and responds. `status` may be followed by lines with headers.
    pub fn respond(&mut self, status: impl AsRef<[u8]>, body: impl AsRef<[u8]>) -> Then {
        self.body();
        self.write(response(status, body))
    }
}

pub fn response(status: impl AsRef<[u8]>, body: impl AsRef<[u8]>) -> Vec<u8> {
    let length = format!("\r\ncontent-length: {}\r\n\r\n", body.as_ref().len());
    [b"HTTP/1.1 ", status.as_ref(), length.as_bytes(), body.as_ref()].concat()
}

fn read_line(stream: &mut impl BufRead) -> Option<String> {
    stream.lines().next()?.ok()
}

#[derive(Default)]
struct Record {
    opened: AtomicUsize,
    open: AtomicUsize,
    requests: Mutex<Vec<String>>,
}

pub struct WebServer {
    /// `HOST:PORT`.
    pub address: String,
    record: Arc<Record>,
}

impl WebServer {
    pub fn start(handle: impl Fn(&mut Request<'_>) -> Then + Send + Sync + 'static) -> Self {
        Self::start_over(|socket| Box::new(socket), handle)
    }

    /// Starts a server that answers every request with `hi`.
    pub fn greeting() -> Self {
        Self::start(|request| request.respond("200 OK", "hi"))
    }

    /// Starts a server that passes each socket through `wrap`, which may add TLS.
    pub fn start_over(
        wrap: impl Fn(TcpStream) -> Box<dyn Stream> + Send + Sync + 'static,
        handle: impl Fn(&mut Request<'_>) -> Then + Send + Sync + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let server = Self { address: listener.local_addr().unwrap().to_string(), record: Arc::default() };
        let shared = Arc::new((wrap, handle, server.record.clone()));
        std::thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                let shared = shared.clone();
                std::thread::spawn(move || {
                    let (wrap, handle, record) = &*shared;
                    record.opened.fetch_add(1, Ordering::SeqCst);
                    record.open.fetch_add(1, Ordering::SeqCst);
                    serve(wrap(socket), handle, record);
                    record.open.fetch_sub(1, Ordering::SeqCst);
                });
            }
        });
        server
    }

    /// Returns the number of connections that have ever been opened.
    pub fn opened(&self) -> usize {
        self.record.opened.load(Ordering::SeqCst)
    }

    /// Waits until exactly `count` connections are open. It gives up before the host's idle time has passed.
    pub async fn await_open(&self, count: usize) {
        let began = Instant::now();
        while self.record.open.load(Ordering::SeqCst) != count {
            assert!(began.elapsed() < Duration::from_secs(25), "{:?} are open, not {count}", self.record.open);
            tokio::time::sleep(Duration::from_millis(10)).await;
        }
    }

    /// Returns `METHOD PATH` for each request so far.
    pub fn requests(&self) -> Vec<String> {
        self.record.requests.lock().unwrap().clone()
    }

    /// Tells the probe to request `path` through the SDK, and to answer with the status and the body.
    pub fn sdk(&self, path: &str) -> Intent {
        to_probe("REQUEST").extra("url", format!("http://{}{path}", self.address))
    }

    /// Tells the probe to request `path` through `wasi:http`, and to answer with the status and the body's length.
    pub fn wasi(&self, path: &str) -> Intent {
        to_probe("FETCH").extra("host", self.address.as_str()).extra("path", path)
    }

    /// Returns both requests. Each is answered with the status and the body's length.
    pub fn both(&self, path: &str) -> [Intent; 2] {
        [self.sdk(path).extra("show", ""), self.wasi(path)]
    }
}

fn serve(stream: Box<dyn Stream>, handle: impl Fn(&mut Request<'_>) -> Then, record: &Record) {
    let stream = &mut BufReader::new(stream);
    for earlier in 0.. {
        let head: Vec<_> = std::iter::from_fn(|| read_line(stream)).take_while(|line| !line.is_empty()).collect();
        let Some(line) = head.first() else { return };
        record.requests.lock().unwrap().push(line.trim_end_matches(" HTTP/1.1").into());
        if handle(&mut Request { head, earlier, stream }) == Then::Close {
            return;
        }
    }
}
