//! The HTTP server behind `--metrics`. It has its own thread, so it answers even when the host cannot.

mod gauges;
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
use metrics_exporter_prometheus::{PrometheusBuilder, PrometheusHandle};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

/// The histograms' buckets in seconds, from a warm call up to the default deadline.
const BUCKETS: [f64; 14] = [1e-5, 1e-4, 5e-4, 0.001, 0.005, 0.01, 0.05, 0.1, 0.25, 0.5, 1.0, 5.0, 10.0, 60.0];
/// The recorder keeps every sample until it is told to sort them into buckets.
const UPKEEP: Duration = Duration::from_secs(1);
const MOST_CONNECTIONS: usize = 128;
const LONGEST_CONNECTION: Duration = Duration::from_secs(10);
const ACCEPT_AGAIN_AFTER: Duration = Duration::from_millis(100);

/// Installs the recorder, and returns the address on which the metrics are served.
pub(crate) fn start(wanted: SocketAddr, health: Health) -> anyhow::Result<SocketAddr> {
    let failed = || format!("metrics cannot be served on {wanted}; choose a free address");
    let listener = std::net::TcpListener::bind(wanted).with_context(failed)?;
    listener.set_nonblocking(true)?;
    let address = listener.local_addr()?;
    let metrics = PrometheusBuilder::new().set_buckets(&BUCKETS)?.install_recorder()?;

    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let listener = {
        let _context = runtime.enter();
        TcpListener::from_std(listener)?
    };
    runtime.spawn(keep_up(metrics.clone()));
    let serve = move || runtime.block_on(accept_all(listener, Pages { metrics, health }));
    std::thread::Builder::new().name("metrics".into()).spawn(serve).context("no threads can be started")?;
    Ok(address)
}

async fn keep_up(metrics: PrometheusHandle) {
    loop {
        tokio::time::sleep(UPKEEP).await;
        metrics.run_upkeep();
    }
}

async fn accept_all(listener: TcpListener, pages: Pages) {
    let places = Arc::new(Semaphore::new(MOST_CONNECTIONS));
    while let Ok(place) = places.clone().acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_AGAIN_AFTER).await;
            continue;
        };
        let pages = pages.clone();
        tokio::spawn(async move {
            tokio::time::timeout(LONGEST_CONNECTION, pages.serve(stream)).await.ok();
            drop(place);
        });
    }
}

#[derive(Clone)]
struct Pages {
    metrics: PrometheusHandle,
    health: Health,
}

impl Pages {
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
            Err(trouble) => page(StatusCode::SERVICE_UNAVAILABLE, "text/plain", trouble.into()),
        }
    }

    async fn metrics(&self) -> Response<String> {
        let load = self.health.ask(|host| (host.measure(), host.state_problems().len())).await.ok();
        page(StatusCode::OK, "text/plain; version=0.0.4; charset=utf-8", self.metrics.render() + &gauges::render(load))
    }
}

fn page(status: StatusCode, kind: &'static str, body: String) -> Response<String> {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(kind));
    response
}
