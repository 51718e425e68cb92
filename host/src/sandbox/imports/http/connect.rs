//! Opens a connection: TCP, then a tunnel through the proxy and TLS where they are needed.

use std::io;
use std::sync::Arc;

use http::Uri;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::sync::OnceCell;
use tokio_rustls::TlsConnector;
use tokio_rustls::rustls::ClientConfig;
use tokio_rustls::rustls::client::Resumption;
use tokio_rustls::rustls::pki_types::ServerName;

use super::dial::dial;
use super::failure::Failure;
use super::transport::Transport;
use crate::policy::Proxy;
use crate::text::{clip, escape};

const MAX_PROXY_RESPONSE_BYTES: usize = 8 << 10;
const MAX_TLS_SESSIONS: usize = 64;

/// Where a connection leads, and how it gets there.
#[derive(Clone, PartialEq)]
pub(super) struct Route {
    pub host: String,
    pub port: u16,
    pub uses_tls: bool,
    pub proxy: Option<Proxy>,
}

impl Route {
    pub(super) fn new(uri: &Uri, proxy: Option<Proxy>) -> Self {
        let uses_tls = uri.scheme_str() == Some("https");
        let port = uri.port_u16().unwrap_or(if uses_tls { 443 } else { 80 });
        Self { host: uri.host().unwrap_or_default().to_ascii_lowercase(), port, uses_tls, proxy }
    }

    /// Returns `HOST:PORT`.
    pub(super) fn destination(&self) -> String {
        format!("{}:{}", self.host, self.port)
    }
}

/// Opens the connections of one process. It has its own TLS sessions, so that no package or user resumes another's.
#[derive(Default)]
pub(super) struct Connector {
    tls: OnceCell<TlsConnector>,
}

impl Connector {
    pub(super) async fn connect(&self, route: &Route) -> Result<Transport, Failure> {
        let mut stream = match &route.proxy {
            None => dial(&route.destination()).await.map_err(Failure::connect)?,
            Some(proxy) => dial(&proxy.address).await.map_err(proxy_failure)?,
        };
        if !route.uses_tls {
            return Ok(Transport::Plain(stream));
        }
        if let Some(proxy) = &route.proxy {
            open_tunnel(&mut stream, &route.destination(), proxy).await.map_err(proxy_failure)?;
        }
        let name = ServerName::try_from(route.host.trim_matches(['[', ']']).to_owned())
            .map_err(|cause| Failure::new(cause.into(), "the host name cannot be used with TLS"))?;
        let tls = self.tls.get_or_try_init(tls_connector).await.map_err(Failure::tls)?;
        Ok(Transport::Tls(Box::new(tls.connect(name, stream).await.map_err(Failure::tls)?)))
    }
}

async fn tls_connector() -> io::Result<TlsConnector> {
    let shared = tokio::task::spawn_blocking(crate::tls::client_config).await??;
    let mut config = ClientConfig::clone(&shared);
    config.resumption = Resumption::in_memory_sessions(MAX_TLS_SESSIONS);
    Ok(Arc::new(config).into())
}

fn proxy_failure(cause: io::Error) -> Failure {
    Failure::connect(io::Error::new(cause.kind(), format!("cannot connect through the policy's `http-proxy`: {cause}")))
}

/// Asks the proxy for a tunnel. hyper-util's tunnel would not say with which status the proxy refused.
async fn open_tunnel(stream: &mut TcpStream, destination: &str, proxy: &Proxy) -> io::Result<()> {
    let credentials = proxy.authorization.as_ref().map(|value| format!("proxy-authorization: {value}\r\n"));
    let credentials = credentials.unwrap_or_default();
    stream
        .write_all(format!("CONNECT {destination} HTTP/1.1\r\nhost: {destination}\r\n{credentials}\r\n").as_bytes())
        .await?;
    // This reads one byte at a time, since the bytes after the proxy's response belong to the tunnel.
    let mut response = Vec::new();
    while !response.ends_with(b"\n\r\n") && !response.ends_with(b"\n\n") {
        if response.len() == MAX_PROXY_RESPONSE_BYTES {
            let message = format!("the proxy's response exceeds the fixed limit of {MAX_PROXY_RESPONSE_BYTES} bytes");
            return Err(io::Error::other(message));
        }
        response.push(stream.read_u8().await?);
    }
    let response = String::from_utf8_lossy(&response);
    let status_line = response.lines().next().unwrap_or_default();
    match status_line.split(' ').nth(1) {
        Some(status) if status.starts_with('2') => Ok(()),
        _ => Err(io::Error::other(format!("the proxy responded with `{}`", escape(&clip(status_line, 256))))),
    }
}
