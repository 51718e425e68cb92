//! The HTTP server behind `--metrics`. It has its own thread, so it answers even when the host cannot.

mod gauges;
mod health;
mod recorder;

use std::convert::Infallible;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::Context;
pub use health::Health;
use hyper::header::{CONTENT_TYPE, HeaderValue};
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper::{Response, StatusCode};
use hyper_util::rt::TokioIo;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use self::recorder::ByPackage;
use crate::dispatch::Load;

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
    let pages = Pages { metrics: ByPackage::default(), health };
    metrics::set_global_recorder(pages.metrics.clone()).ok().context("this program records metrics already")?;

    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let listener = {
        let _context = runtime.enter();
        TcpListener::from_std(listener)?
    };
    runtime.spawn(keep_up(pages.clone()));
    let serve = move || runtime.block_on(accept_all(listener, pages));
    std::thread::Builder::new().name("metrics".into()).spawn(serve).context("no threads can be started")?;
    Ok(address)
}

async fn keep_up(pages: Pages) {
    let mut packages = 0;
    loop {
        tokio::time::sleep(UPKEEP).await;
        pages.metrics.run_upkeep();
        // The series of uninstalled packages must also go if nobody scrapes.
        if pages.metrics.len() > 2 * packages && pages.measure().await.is_some() {
            packages = pages.metrics.len();
        }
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
    metrics: ByPackage,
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

    /// The host's load, and the number of the state folder's problems. This drops the series of packages that are gone.
    async fn measure(&self) -> Option<(Load, usize)> {
        let asked = Instant::now();
        let (load, problems) = self.health.ask(|host| (host.measure(), host.state_problems().len())).await.ok()?;
        self.metrics.keep_only(&load.packages.iter().map(|(name, _)| &**name).collect(), asked);
        Some((load, problems))
    }

    async fn metrics(&self) -> Response<String> {
        let load = self.measure().await;
        page(StatusCode::OK, "text/plain; version=0.0.4; charset=utf-8", self.metrics.render() + &gauges::render(load))
    }
}

fn page(status: StatusCode, kind: &'static str, body: String) -> Response<String> {
    let mut response = Response::new(body);
    *response.status_mut() = status;
    response.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static(kind));
    response
}
