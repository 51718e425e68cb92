//! The HTTP server behind `--metrics`. It has its own thread, so it answers even when the host cannot.

mod health;

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
pub use health::Health;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use crate::Host;
use crate::host::prometheus::{ByPackage, Gauges};

const MAX_CONNECTIONS: usize = 128;
const CONNECTION_TIMEOUT: Duration = Duration::from_secs(10);
const ACCEPT_RETRY_DELAY: Duration = Duration::from_millis(100);

/// Installs the recorder, and returns the address on which the metrics are served.
pub(crate) fn start(wanted: SocketAddr, health: Health) -> anyhow::Result<SocketAddr> {
    let failed = || format!("cannot serve metrics on {wanted}; pass a free address to --metrics");
    let listener = std::net::TcpListener::bind(wanted).with_context(failed)?;
    listener.set_nonblocking(true)?;
    let address = listener.local_addr()?;
    let endpoints = Endpoints { metrics: ByPackage::default(), health };
    metrics::set_global_recorder(endpoints.metrics.clone())
        .ok()
        .context("another metrics recorder is already installed in this process")?;

    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let listener = {
        let _context = runtime.enter();
        TcpListener::from_std(listener)?
    };
    runtime.spawn(upkeep_loop(endpoints.clone()));
    let serve = move || runtime.block_on(accept_all(listener, endpoints));
    std::thread::Builder::new().name("metrics".into()).spawn(serve).context("cannot start the metrics thread")?;
    Ok(address)
}

async fn upkeep_loop(endpoints: Endpoints) {
    endpoints.metrics.upkeep_loop(|| endpoints.measure()).await;
}

async fn accept_all(listener: TcpListener, endpoints: Endpoints) {
    let permits = Arc::new(Semaphore::new(MAX_CONNECTIONS));
    while let Ok(permit) = permits.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_RETRY_DELAY).await;
            continue;
        };
        let endpoints = endpoints.clone();
        tokio::spawn(async move {
            tokio::time::timeout(CONNECTION_TIMEOUT, endpoints.serve(stream)).await.ok();
            drop(permit);
        });
    }
}

#[derive(Clone)]
struct Endpoints {
    metrics: ByPackage,
    health: Health,
}

impl Endpoints {
    async fn serve(&self, stream: TcpStream) {
        let service = service_fn(|request| async move {
            let is_health = request.uri().path() == "/health";
            Ok::<_, Infallible>(if is_health { self.health().await } else { self.metrics().await })
        });
        let mut server = http1::Builder::new();
        server.keep_alive(false).half_close(true);
        server.serve_connection(TokioIo::new(stream), service).await.ok();
    }

    async fn health(&self) -> Response<String> {
        match self.health.check().await {
            Ok(()) => page(StatusCode::OK, "text/plain", "OK".into()),
            Err(problem) => page(StatusCode::SERVICE_UNAVAILABLE, "text/plain", problem.into()),
        }
    }

    async fn measure(&self) -> Option<Gauges> {
        self.health.ask(Host::gauges).await.ok()
    }

    async fn metrics(&self) -> Response<String> {
        let text = self.metrics.to_text(self.measure().await.as_ref(), true);
        page(StatusCode::OK, "text/plain; version=0.0.4; charset=utf-8", text)
    }
}

fn page(status: StatusCode, kind: &'static str, body: String) -> Response<String> {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(kind));
    response
}
