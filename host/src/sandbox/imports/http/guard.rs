//! Applies a package's HTTP grants and limits. Every request to the network passes through [`RequestGuard::send`].

use std::sync::{Arc, OnceLock};
use std::time::Duration;

use bytes::Bytes;
use http::header::{ACCEPT_ENCODING, RANGE, USER_AGENT};
use http::{HeaderMap, HeaderValue, Method, Request, Response, Uri};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Limited};
use tokio::time::{Instant, timeout_at};
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody};

use super::client::{Client, DEFAULT_TIMEOUT};
use super::connect::Route;
use super::decode::Decoder;
use super::download::{self, Bounds, Transfer};
use super::failure::Failure;
use crate::intent::TraceContext;
use crate::policy::{Proxy, covers};
use crate::report::LogLevel;
use crate::sandbox::instance::log::CallLog;
use crate::sandbox::{Environment, Link, Program};
use crate::text::units::Size;

/// An `Instant` cannot represent every deadline, so longer deadlines are capped at this duration.
const MAX_REQUEST_TIME: Duration = Duration::from_secs(365 * 86_400);

#[derive(Clone)]
pub(super) struct RequestGuard {
    pub program: Arc<Program>,
    link: Link,
    log: Arc<CallLog>,
    user: u32,
    in_scenario: bool,
    /// Created on first use, since most processes make no request. Call [`Self::share`] to get a copy of the guard.
    client: OnceLock<Arc<Client>>,
}

/// A response whose body arrives while `transfer` runs.
pub(super) struct Reply {
    pub response: Response<UnsyncBoxBody<Bytes, Failure>>,
    pub transfer: Transfer,
    pub is_decoded: bool,
}

/// Whether a request invites the server to compress its response, if the guest has set no `accept-encoding`.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Compression {
    Invited,
    Declined,
}

impl RequestGuard {
    pub(super) fn new(program: Arc<Program>, environment: &Environment, log: Arc<CallLog>) -> Self {
        let (link, in_scenario) = (environment.link.clone(), environment.simulation.is_some());
        Self { program, link, log, user: environment.share.user, in_scenario, client: OnceLock::new() }
    }

    fn client(&self) -> &Arc<Client> {
        self.client.get_or_init(|| Arc::new(Client::new(&self.program, self.user, self.link.clone())))
    }

    /// Returns a copy for a task, which uses the same client.
    pub(super) fn share(&self) -> Self {
        self.client();
        self.clone()
    }

    pub(super) fn end_process(&self) {
        if let Some(client) = self.client.get() {
            client.close_if_user_stopped();
        }
    }

    /// Checks that the manifest requests the URI's host and that the policy grants it.
    pub(super) fn check(&self, uri: &Uri) -> Result<(), Failure> {
        let authority = uri.authority().map_or("", |authority| authority.as_str());
        let Route { host, port, .. } = Route::new(uri, None);
        // The `host` header has the whole authority, so every part of it must have been checked.
        if !authority.eq_ignore_ascii_case(&host) && !authority.eq_ignore_ascii_case(&format!("{host}:{port}")) {
            let fix = "write HOST or HOST:PORT, and send any credentials in an `authorization` header";
            return Err(self.deny(Error::HttpRequestDenied, format!("the HTTP request's authority is invalid; {fix}")));
        }
        let listed = |entries: &[String]| entries.iter().any(|entry| covers(entry, &host, port));
        // A bare host would allow every port.
        let entry = if matches!(port, 80 | 443) { host.to_string() } else { format!("{host}:{port}") };
        let wanted = || format!("add \"{entry}\" to `http` under [wants] in the manifest");
        let granted = || format!("add \"{entry}\" to `http` under {} in the policy", self.program.policy_heading());
        let fix = match (listed(&self.program.manifest.wants.http), listed(&self.program.rules.http)) {
            (true, true) => return Ok(()),
            (true, false) => granted(),
            (false, true) => wanted(),
            (false, false) => format!("{}, and {}", wanted(), granted()),
        };
        Err(self.deny(Error::HttpRequestDenied, format!("HTTP to {host}:{port} is not allowed; {fix}")))
    }

    /// Checks a request and counts it towards `http-connections`. The returned future sends it, and needs a runtime.
    pub(super) fn send(
        &self,
        mut request: Request<WasiBody>,
        options: RequestOptions,
        compression: Compression,
    ) -> Result<impl Future<Output = Result<Reply, Failure>> + Send + use<>, Failure> {
        self.check(request.uri())?;
        let destination = request.uri().authority().map(ToString::to_string).unwrap_or_default();
        if self.in_scenario {
            let explanation = format!(
                "HTTP to {destination} is not allowed, because a scenario has no network access; \
                 use the SDK's HTTP client with a mock response in an [[http]] table"
            );
            return Err(self.deny(Error::HttpRequestDenied, explanation));
        }
        let permit = self.program.connections.clone().try_acquire_owned().map_err(|_| self.deny_connection())?;
        let context = self.link.call(|view| {
            view.note_effect();
            (view.time_left(), view.catalog().policy().clone(), view.trace_context())
        });
        let (time_left, policy, trace) = context.unwrap_or_default();
        let route = Route::new(request.uri(), policy.http_proxy.as_deref().and_then(Proxy::parse));
        if route.proxy.is_some() && request.method() == Method::CONNECT {
            let explanation =
                "the method CONNECT is not allowed with an `http-proxy`, because the proxy would open a tunnel";
            return Err(self.deny(Error::HttpRequestDenied, explanation.into()));
        }
        // Some servers refuse a request without this header.
        request.headers_mut().entry(USER_AGENT).or_insert(HeaderValue::from_static("wasmcast"));
        if let Some(trace) = trace {
            add_trace_context(request.headers_mut(), &trace);
        }
        let should_decode = negotiate_encoding(&mut request, compression);
        let request = request.map(|body| self.limit_upload(body));

        // The guest may never await the request, so the request needs a deadline of its own.
        let deadline = Instant::now() + time_left.min(MAX_REQUEST_TIME);
        let silence = options.between_bytes_timeout.unwrap_or(DEFAULT_TIMEOUT);
        let bounds = Bounds { size: self.program.limits.http_size, silence, deadline, permit };
        let (client, guard) = (self.client().clone(), self.share());
        let report = move |failure| guard.report(failure, &destination);
        Ok(async move {
            let sent = timeout_at(deadline, client.send(request, route, options)).await;
            let sent = sent.unwrap_or_else(|_| Err(Failure::timeout(Error::HttpResponseTimeout)));
            let mut answer = sent.map_err(&report)?;
            let (status, headers) = (answer.response.status(), answer.response.headers_mut());
            let decoder = should_decode.then(|| Decoder::for_response(status, headers, bounds.size)).flatten();
            let is_decoded = decoder.is_some();
            let (response, transfer) = download::start(answer, decoder, bounds).await;
            Ok(Reply { response: response.map(|body| body.map_err(report).boxed_unsync()), transfer, is_decoded })
        })
    }

    /// Wraps a request's body so that it fails once it exceeds the `http-size` limit.
    fn limit_upload(&self, body: WasiBody) -> WasiBody {
        let (guard, limit) = (self.share(), self.program.limits.http_size);
        let explain = move |error: Box<dyn std::error::Error + Send + Sync>| match error.downcast::<Error>() {
            Ok(error) => *error,
            Err(_) => guard.deny_size(Error::HttpRequestBodySize(Some(limit))).code,
        };
        Limited::new(body, limit.try_into().unwrap_or(usize::MAX)).map_err(explain).boxed_unsync()
    }

    /// Completes a failure's message, and logs it, since a `wasi:http` guest gets only the code.
    fn report(&self, failure: Failure, destination: &str) -> Failure {
        if let Error::HttpResponseBodySize(_) = failure.code {
            return self.deny_size(failure.code);
        }
        let failure = Failure::new(failure.code, format!("HTTP to {destination} failed: {}", failure.message));
        // At the call's deadline, the line would go to a later call.
        if !matches!(failure.code, Error::HttpResponseTimeout) {
            self.warn(&failure.message);
        }
        failure
    }

    pub(super) fn warn(&self, message: &str) {
        self.log.write(LogLevel::Warn, message);
    }

    fn deny(&self, code: Error, message: String) -> Failure {
        self.log.deny(message.clone());
        Failure { code, message }
    }

    pub(super) fn deny_size(&self, code: Error) -> Failure {
        let (limit, fix) = (Size(self.program.limits.http_size), self.program.raise_limit_help("http-size"));
        self.deny(code, format!("an HTTP body exceeds the `http-size` limit of {limit}; {fix}"))
    }

    fn deny_connection(&self) -> Failure {
        let (limit, fix) = (self.program.limits.http_connections, self.program.raise_limit_help("http-connections"));
        let message = format!(
            "the package has reached its `http-connections` limit of {limit}; make fewer concurrent requests, or {fix}"
        );
        self.deny(Error::ConnectionLimitReached, message)
    }
}

/// Sets `traceparent` and `tracestate`, unless the guest has set a `traceparent` of its own.
fn add_trace_context(headers: &mut HeaderMap, trace: &TraceContext) {
    if headers.contains_key("traceparent") {
        return;
    }
    for (name, value) in [("traceparent", Some(&*trace.to_string())), ("tracestate", trace.state())] {
        if let Some(value) = value.and_then(|value| HeaderValue::try_from(value).ok()) {
            headers.insert(name, value);
        }
    }
}

/// Sets `accept-encoding` if the guest has not, and returns whether the host decodes the response's body. A guest that
/// sets the header gets the body as the server sent it.
fn negotiate_encoding(request: &mut Request<WasiBody>, compression: Compression) -> bool {
    let has_body = request.method() != Method::HEAD;
    let headers = request.headers_mut();
    let should_decode = has_body && !headers.contains_key(ACCEPT_ENCODING);
    // A range, and the length in a response to HEAD, would refer to the compressed bytes.
    let is_invited = compression == Compression::Invited && has_body && !headers.contains_key(RANGE);
    let codings = if is_invited { "gzip, deflate" } else { "identity" };
    headers.entry(ACCEPT_ENCODING).or_insert(HeaderValue::from_static(codings));
    should_decode
}
