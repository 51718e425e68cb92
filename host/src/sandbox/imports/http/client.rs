//! Sends a request that has been allowed, on an idle connection or a new one, with the timeouts that the guest chose.

use std::sync::Arc;
use std::time::Duration;

use http::header::{CONTENT_LENGTH, PROXY_AUTHORIZATION, TRANSFER_ENCODING};
use http::request::Parts;
use http::{HeaderValue, Method, Request, Response, Uri};
use hyper::body::Incoming;
use tokio::time::{Instant, sleep, timeout};
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody};

use super::connect::{Connector, Route};
use super::exchange::{Exchange, NoResponse};
use super::failure::Failure;
use super::pool::{IdleConnection, Owner, Pool, idle_time};
use super::transport::Transport;
use super::upload::Upload;
use crate::sandbox::{Link, Program};

/// The timeout if the guest sets none. The deadline of the guest's call applies too.
pub(super) const DEFAULT_TIMEOUT: Duration = Duration::from_secs(600);
/// Some servers close every connection after one response, without announcing that. A request that cannot be repeated
/// gives a server this long to do so, counted from the connection's first response.
const SETTLING_TIME: Duration = Duration::from_millis(50);

/// The HTTP client of one process.
pub(super) struct Client {
    pool: Arc<Pool>,
    owner: Owner,
    max_idle: usize,
    link: Link,
    connector: Connector,
}

/// A response whose body has yet to be read.
pub(super) struct Answer {
    pub response: Response<Incoming>,
    pub exchange: Exchange,
    pub lease: Lease,
}

/// The right to return a connection to the pool.
pub(super) struct Lease {
    client: Arc<Client>,
    route: Route,
    idle_time: Duration,
    was_reused: bool,
}

impl Lease {
    pub(super) fn give_back(self, transport: Transport) {
        let Self { client, route, idle_time, was_reused } = self;
        let (owner, since) = (client.owner.clone(), Instant::now());
        let connection = IdleConnection { transport, owner, route, since, idle_time, was_reused };
        client.pool.put(connection, client.max_idle, &client.link);
    }
}

impl Client {
    pub(super) fn new(program: &Arc<Program>, user: u32, link: Link) -> Self {
        Self {
            pool: program.sandbox.idle_connections.clone(),
            owner: Owner { program: Arc::downgrade(program), user },
            max_idle: program.limits.http_connections,
            link,
            connector: Connector::default(),
        }
    }

    /// Closes the package's idle connections in this user if the user has stopped. The pool's next sweep would miss a
    /// user that is started again at once.
    pub(super) fn close_if_user_stopped(&self) {
        if self.link.call(|view| view.catalog().users().contains(&self.owner.user)) == Some(false) {
            self.pool.close_if(|connection| connection.owner == self.owner);
        }
    }

    /// Sends the request. If a reused connection turns out to be closed, the request is sent once more on a new one,
    /// unless the server might then act on it twice.
    pub(super) async fn send(
        self: Arc<Self>,
        request: Request<WasiBody>,
        route: Route,
        options: RequestOptions,
    ) -> Result<Answer, Failure> {
        let (mut head, body) = request.into_parts();
        set_target(&mut head, &route);
        let (upload, is_idempotent) = (Upload::new(body), head.method.is_idempotent());
        let connect_timeout = options.connect_timeout.unwrap_or(DEFAULT_TIMEOUT);
        let patience = if is_idempotent { Duration::ZERO } else { connect_timeout / 4 };
        let mut idle = self.take_idle(&route, patience).await;
        loop {
            let was_reused = idle.is_some();
            let transport = match idle.take() {
                Some(transport) => transport,
                None => {
                    let connecting = timeout(connect_timeout, self.connector.connect(&route));
                    connecting.await.map_err(|_| Failure::timeout(Error::ConnectionTimeout))??
                }
            };
            let mut exchange = Exchange::new(transport).await?;
            let sending = exchange.send(Request::from_parts(head.clone(), upload.start()));
            let outcome = timeout(options.first_byte_timeout.unwrap_or(DEFAULT_TIMEOUT), sending).await;
            match outcome.map_err(|_| Failure::timeout(Error::ConnectionReadTimeout))? {
                Ok(response) => {
                    let is_reusable = !may_have_stray_body(&head.method, &response);
                    let idle_time = if is_reusable { idle_time(response.headers()) } else { Duration::ZERO };
                    let lease = Lease { client: self, route, idle_time, was_reused };
                    return Ok(Answer { response, exchange, lease });
                }
                Err(NoResponse::Unsent(_)) if was_reused => {}
                Err(NoResponse::Unanswered(_)) if was_reused && is_idempotent && upload.can_restart() => {}
                Err(NoResponse::Unanswered(Failure { code, message })) => {
                    let warning = "the server may have received the request, so check that before you repeat it";
                    let message = if is_idempotent { message } else { format!("{message}; {warning}") };
                    return Err(Failure { code, message });
                }
                Err(NoResponse::Unsent(failure) | NoResponse::Failed(failure)) => return Err(failure),
            }
        }
    }

    /// Returns an idle connection that is still open. It waits no longer than `patience` for one to settle.
    async fn take_idle(&self, route: &Route, patience: Duration) -> Option<Transport> {
        loop {
            let idle = self.pool.take(&self.owner, route)?;
            let wait = SETTLING_TIME.saturating_sub(idle.since.elapsed()).min(patience);
            if !idle.was_reused && !wait.is_zero() && idle.is_usable() {
                sleep(wait).await;
            }
            if idle.is_usable() {
                return Some(idle.transport);
            }
        }
    }
}

/// Returns whether a response declares a body although it cannot have one. Some servers send that body anyway, and the
/// next request on the connection would take it for its response.
fn may_have_stray_body(method: &Method, response: &Response<Incoming>) -> bool {
    let headers = response.headers();
    let has_length = headers.get(CONTENT_LENGTH).is_some_and(|length| length.as_bytes() != b"0");
    let is_bodiless = *method == Method::HEAD || matches!(response.status().as_u16(), 204 | 304);
    is_bodiless && (has_length || headers.contains_key(TRANSFER_ENCODING))
}

/// Sets the request's target. A proxy for plain HTTP needs the whole URI and its credentials. A server gets only the
/// path and query.
fn set_target(head: &mut Parts, route: &Route) {
    match route.proxy.as_ref().filter(|_| !route.uses_tls) {
        Some(proxy) => {
            if let Some(value) = proxy.authorization.as_ref().and_then(|value| HeaderValue::try_from(value).ok()) {
                head.headers.insert(PROXY_AUTHORIZATION, value);
            }
        }
        None => head.uri = head.uri.path_and_query().cloned().map(Uri::from).unwrap_or_default(),
    }
}
