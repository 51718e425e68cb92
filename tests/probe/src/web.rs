//! Network access, to the loopback server that a test names.

use wasip2::http::outgoing_handler::handle;
use wasip2::http::types::{Fields, Method, OutgoingBody, OutgoingRequest, Scheme};
use wasip2::io::streams::StreamError;
use wasip2::sockets::instance_network::instance_network;
use wasip2::sockets::network::{IpAddressFamily, IpSocketAddress, Ipv4SocketAddress};
use wasip2::sockets::tcp_create_socket::create_tcp_socket;
use wasmcast_guest::{Intent, http};

fn debug(error: impl std::fmt::Debug) -> String {
    format!("{error:?}")
}

/// Returns the request's headers, which the extra `headers` lists as `NAME=VALUE,NAME=VALUE`.
fn headers(intent: &Intent) -> impl Iterator<Item = (&str, &str)> {
    intent.text("headers").unwrap_or_default().split(',').filter_map(|it| it.split_once('='))
}

/// Returns the status, the length of the body, and those headers whose names the extra `show` lists.
fn summary(intent: &Intent, status: u16, length: usize, headers: Vec<(String, String)>) -> String {
    let is_shown = |name: &str| intent.text("show").unwrap_or_default().split(',').any(|it| it == name);
    let shown = headers.iter().filter(|(name, _)| is_shown(name));
    shown.fold(format!("{status} {length}"), |text, (name, value)| format!("{text} {name}={value}"))
}

/// Makes as many requests through `wasi:http` as the extra `times` says, and returns the last one's summary.
pub fn fetch(intent: &Intent) -> Result<String, String> {
    (0..intent.int("times").unwrap_or(1)).try_fold(String::new(), |_, _| fetch_once(intent))
}

fn fetch_once(intent: &Intent) -> Result<String, String> {
    let fields = Fields::new();
    headers(intent).try_for_each(|(name, value)| fields.append(name, value.as_bytes())).map_err(debug)?;
    let request = OutgoingRequest::new(fields);
    let scheme = if intent.extras().bool("tls") == Some(true) { Scheme::Https } else { Scheme::Http };
    request.set_scheme(Some(&scheme)).map_err(debug)?;
    if let Some(method) = intent.text("method") {
        request.set_method(&Method::Other(method.into())).map_err(debug)?;
    }
    request.set_authority(Some(intent.text("host").ok_or("no `host`")?)).map_err(|()| "bad authority")?;
    request.set_path_with_query(Some(intent.text("path").unwrap_or("/"))).map_err(debug)?;
    let upload = intent.int("upload").unwrap_or(0);
    if upload > 0 && intent.text("method").is_none() {
        request.set_method(&Method::Post).map_err(debug)?;
    }
    let body = request.body().map_err(debug)?;
    let pending = handle(request, None).map_err(debug)?;
    let stream = body.write().map_err(debug)?;
    (0..upload / 1000).try_for_each(|_| stream.blocking_write_and_flush(&[b'x'; 1000])).ok();
    drop(stream);
    OutgoingBody::finish(body, None).ok();

    if intent.extras().bool("forget") == Some(true) {
        std::mem::forget(pending);
        return Ok("sent".into());
    }
    pending.subscribe().block();
    let response = pending.get().ok_or("no response")?.map_err(debug)?.map_err(debug)?;
    if intent.extras().bool("abandon") == Some(true) {
        return Ok(response.status().to_string());
    }
    let text = |(name, value): (String, Vec<u8>)| (name, String::from_utf8_lossy(&value).into_owned());
    let headers = response.headers().entries().into_iter().map(text).collect();
    let body = response.consume().map_err(debug)?;
    let stream = body.stream().map_err(debug)?;
    let mut length = 0;
    loop {
        match stream.blocking_read(1 << 16) {
            Ok(bytes) => length += bytes.len(),
            Err(StreamError::Closed) => return Ok(summary(intent, response.status(), length, headers)),
            Err(StreamError::LastOperationFailed(_)) => return Err("the body broke off".into()),
        }
    }
}

/// Through the SDK's client. Returns the status and the body, or a summary if there is an extra `show`.
pub fn request(intent: &Intent) -> Result<String, http::Error> {
    let mut request =
        http::Request::new(intent.text("method").unwrap_or("GET"), intent.text("url").unwrap_or_default());
    for (name, value) in headers(intent) {
        request = request.header(name, value);
    }
    if let Some(milliseconds) = intent.int("timeout") {
        request = request.timeout(std::time::Duration::from_millis(milliseconds as u64));
    }
    let body = intent.text("body").unwrap_or_default().repeat(intent.int("repeat").unwrap_or(1) as usize);
    let response = request.body(body).send()?;
    if intent.text("show").is_some() {
        return Ok(summary(intent, response.status, response.body.len(), response.headers));
    }
    Ok(format!("{} {}", response.status, response.text()?))
}

pub fn connect(intent: &Intent) -> Result<&'static str, String> {
    let address = Ipv4SocketAddress { address: (127, 0, 0, 1), port: intent.int("port").ok_or("no `port`")? as u16 };
    let socket = create_tcp_socket(IpAddressFamily::Ipv4).map_err(|code| code.name())?;
    socket.start_connect(&instance_network(), IpSocketAddress::Ipv4(address)).map_err(|code| code.name())?;
    socket.subscribe().block();
    socket.finish_connect().map_err(|code| code.name())?;
    Ok("connected")
}
