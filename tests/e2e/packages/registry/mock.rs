//! A mock registry that answers as a test tells it to.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use super::{digest_of, package};

const TLS_HANDSHAKE: u8 = 0x16;

pub enum Answer {
    /// Sends these bytes and closes the connection.
    Whole(Vec<u8>),
    /// Sends these bytes and waits for the client to give up.
    Stalled(Vec<u8>),
}

/// Builds an HTTP response. Each header in `headers` must end in a line break.
pub fn response(status: u16, headers: &str, body: &[u8]) -> Vec<u8> {
    [format!("HTTP/1.1 {status} Mock\r\nconnection: close\r\n{headers}\r\n").as_bytes(), body].concat()
}

pub fn answer(status: u16, headers: &str, body: &[u8]) -> Answer {
    Answer::Whole(response(status, &format!("{headers}content-length: {}\r\n", body.len()), body))
}

pub fn manifest() -> Value {
    let package = package();
    let layer = json!({ "mediaType": "application/wasm", "digest": digest_of(&package), "size": package.len() });
    json!({ "schemaVersion": 2, "layers": [layer] })
}

pub fn redirect(status: u16, location: &str) -> Answer {
    answer(status, &format!("location: {location}\r\n"), b"")
}

pub fn challenge(challenge: &str) -> Answer {
    answer(401, &format!("www-authenticate: {challenge}\r\n"), b"")
}

/// Answers as a working registry that has the package under every name, and that asks for every upload.
pub fn normal_answer(request: &str) -> Answer {
    if request.starts_with("HEAD") {
        answer(404, "", b"")
    } else if request.starts_with("POST") {
        redirect(202, "/upload")
    } else if request.starts_with("PUT") {
        answer(201, "", b"")
    } else if request.contains("/manifests/") {
        answer(200, "", manifest().to_string().as_bytes())
    } else if request.contains("/blobs/") {
        answer(200, "", &package())
    } else {
        answer(200, "", b"{}")
    }
}

/// Starts a server, and returns its host and port. `respond` is called with the head of each request, followed
/// by its body if that is short.
pub fn serve(respond: impl Fn(&str) -> Answer + Send + 'static) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for stream in listener.incoming() {
            // A client that refuses an answer disconnects in the middle of it, so errors are expected.
            handle_connection(&stream.unwrap(), &respond).ok();
        }
    });
    address
}

/// The requests that a server has received.
#[derive(Clone, Default)]
pub struct Requests(Arc<Mutex<Vec<String>>>);

impl Requests {
    /// Returns how many of the requests contain `part`.
    pub fn count(&self, part: &str) -> usize {
        self.0.lock().unwrap().iter().filter(|request| request.contains(part)).count()
    }
}

/// Starts a server like [`serve`], and records its requests. Those that `respond` sees include the current one.
pub fn record(respond: impl Fn(&str, &Requests) -> Answer + Send + 'static) -> (String, Requests) {
    let requests = Requests::default();
    let seen = requests.clone();
    let address = serve(move |request| {
        seen.0.lock().unwrap().push(request.into());
        respond(request, &seen)
    });
    (address, requests)
}

/// Serves the package, except that `respond` answers the requests that contain `part`.
pub fn serve_except(part: &'static str, respond: impl Fn() -> Answer + Send + 'static) -> String {
    serve(move |request| if request.contains(part) { respond() } else { normal_answer(request) })
}

fn handle_connection(mut stream: &TcpStream, respond: &impl Fn(&str) -> Answer) -> std::io::Result<()> {
    let mut reader = BufReader::new(stream);
    if reader.fill_buf()?.first() == Some(&TLS_HANDSHAKE) {
        return stream.write_all(&response(400, "", b""));
    }
    let lines = reader.by_ref().lines().map_while(Result::ok);
    let head: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
    let length = head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
    let mut body = vec![0; length.unwrap_or(0)];
    reader.read_exact(&mut body)?;
    let body = if body.len() < 1000 { String::from_utf8_lossy(&body) } else { "".into() };
    match respond(&format!("{}\n\n{body}", head.join("\n"))) {
        Answer::Whole(bytes) => stream.write_all(&bytes),
        Answer::Stalled(bytes) => {
            stream.write_all(&bytes)?;
            reader.read_to_end(&mut Vec::new()).map(drop)
        }
    }
}
