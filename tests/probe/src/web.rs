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

/// Returns the status and the length of the body.
pub fn fetch(intent: &Intent) -> Result<String, String> {
    let request = OutgoingRequest::new(Fields::new());
    let scheme = if intent.extras().bool("tls") == Some(true) { Scheme::Https } else { Scheme::Http };
    request.set_scheme(Some(&scheme)).map_err(debug)?;
    if let Some(method) = intent.text("method") {
        request.set_method(&Method::Other(method.into())).map_err(debug)?;
    }
    request.set_authority(Some(intent.text("host").ok_or("no `host`")?)).map_err(|()| "bad authority")?;
    request.set_path_with_query(Some(intent.text("path").unwrap_or("/"))).map_err(debug)?;
    let upload = intent.int("upload").unwrap_or(0);
    if upload > 0 {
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
    let body = response.consume().map_err(debug)?;
    let stream = body.stream().map_err(debug)?;
    let mut length = 0;
    loop {
        match stream.blocking_read(1 << 16) {
            Ok(bytes) => length += bytes.len(),
            Err(StreamError::Closed) => return Ok(format!("{} {length}", response.status())),
            Err(StreamError::LastOperationFailed(_)) => return Err("the body broke off".into()),
        }
    }
}

/// Through the SDK's client. Returns the status and the body.
pub fn request(intent: &Intent) -> Result<String, http::Error> {
    let mut request =
        http::Request::new(intent.text("method").unwrap_or("GET"), intent.text("url").unwrap_or_default());
    for (name, value) in intent.text("headers").unwrap_or_default().split(',').filter_map(|it| it.split_once('=')) {
        request = request.header(name, value);
    }
    if let Some(milliseconds) = intent.int("timeout") {
        request = request.timeout(std::time::Duration::from_millis(milliseconds as u64));
    }
    let response = request.body(intent.text("body").unwrap_or_default()).send()?;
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
