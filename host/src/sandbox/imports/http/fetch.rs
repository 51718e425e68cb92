//! The SDKs' HTTP client. It buffers whole requests and responses, and makes the same checks as `wasi:http`.

use std::time::Duration;

use bytes::Bytes;
use http::header::{CONTENT_LENGTH, CONTENT_LOCATION, HOST, LOCATION};
use http::{HeaderName, HeaderValue, Method};
use http_body_util::combinators::UnsyncBoxBody;
use http_body_util::{BodyExt, Full};
use tokio::time::timeout;
use url::{ParseError, Position, Url};
use wasmtime_wasi_http::{Error, RequestOptions, WasiBody};

use super::failure::Failure;
use super::guard::{Compression, Reply, RequestGuard};
use super::{Http, MAX_HEADER_BYTES};
use crate::sandbox::MockHttp;
use crate::sandbox::imports::bindings::http::{HttpError, Request, Response};
use crate::text::units::{Size, Span};

const MAX_REDIRECTS: usize = 10;
/// A redirect's body is read only so that its connection can be reused, which is not worth a longer wait than this.
const REDIRECT_BODY_TIME: Duration = Duration::from_millis(250);
const WRONG_SCHEME: &str = "a URL must begin with http:// or https://";
/// Headers that are removed from a guest's request. With them, a guest could reach a host that was not checked, or
/// smuggle in a second request.
const CONNECTION_HEADERS: [&str; 10] = [
    "connection",
    "content-length",
    "host",
    "http2-settings",
    "keep-alive",
    "proxy-authorization",
    "proxy-connection",
    "te",
    "transfer-encoding",
    "upgrade",
];

type HttpResult<T> = Result<T, HttpError>;

fn invalid(message: impl Into<String>) -> HttpError {
    HttpError::new("invalid-request", message)
}

impl From<Failure> for HttpError {
    fn from(failure: Failure) -> Self {
        Self::new(failure.reason(), failure.message)
    }
}

impl Http {
    pub(in crate::sandbox) async fn fetch(&self, request: Request, mock: Option<&MockHttp>) -> HttpResult<Response> {
        self.guard.check_size(&request)?;
        let url = parse_url(&request.url, None).map_err(|cause| invalid(format!("the URL is invalid: {cause}")))?;
        if mock.is_some() {
            return self.guard.send_following_redirects(request, url, mock).await;
        }
        // This runs as a task, since the thread that polls a call may have no runtime. The task is aborted if the call
        // ends.
        let guard = self.guard.share();
        wasmtime_wasi::runtime::spawn(async move {
            let (time_limit, server) = (time_limit(&request), authority(&url).to_owned());
            let sending = guard.send_following_redirects(request, url, None);
            let Some(time_limit) = time_limit else { return sending.await };
            timeout(time_limit, sending).await.unwrap_or_else(|_| {
                let message =
                    format!("the request to {server} did not complete within its timeout of {}", Span(time_limit));
                guard.warn(&message);
                Err(HttpError::new("timeout", message))
            })
        })
        .await
    }
}

impl RequestGuard {
    /// Sends a request, and follows redirects if the request asks for that. Each URL is checked against the grants.
    async fn send_following_redirects(
        &self,
        mut request: Request,
        mut url: Url,
        mock: Option<&MockHttp>,
    ) -> HttpResult<Response> {
        request.headers.iter_mut().for_each(|(name, _)| name.make_ascii_lowercase());
        request.headers.retain(|(name, _)| !CONNECTION_HEADERS.contains(&name.as_str()));
        for _ in 0..=MAX_REDIRECTS {
            request.url = url.to_string();
            let outgoing = build(&request, &url)?;
            let response = match mock {
                Some(mock) => self.check(outgoing.uri()).map(|()| mock.answer(&request))??,
                None => self.exchange(outgoing, &request).await?,
            };
            let Some(location) = redirect_target(&request, &response) else { return Ok(response) };
            let next = parse_url(location, Some(&url))
                .map_err(|cause| invalid(format!("{} redirected to an invalid URL: {cause}", authority(&url))))?;
            redirect(&mut request, response.status, next.origin() == url.origin());
            url = next;
        }
        let last = authority(&url);
        let message = format!("the request exceeded the fixed limit of {MAX_REDIRECTS} redirects, the last to {last}");
        Err(HttpError::new("connection", message))
    }

    fn check_size(&self, request: &Request) -> HttpResult<()> {
        let head = request.headers.iter().map(|(name, value)| name.len() + value.len() + 4).sum::<usize>();
        if head + request.url.len() + request.method.len() > MAX_HEADER_BYTES {
            let limit = Size(MAX_HEADER_BYTES as u64);
            let message = format!("the request's URL and headers exceed the fixed limit of {limit}; shorten them");
            return Err(HttpError::new("too-large", message));
        }
        if request.body.len() as u64 > self.program.limits.http_size {
            return Err(HttpError::new("too-large", self.deny_size(Error::HttpRequestBodySize(None)).message));
        }
        Ok(())
    }

    async fn exchange(&self, outgoing: http::Request<WasiBody>, request: &Request) -> Result<Response, Failure> {
        let options = RequestOptions { connect_timeout: time_limit(request), ..RequestOptions::default() };
        let Reply { response, transfer, is_decoded } = self.send(outgoing, options, Compression::Invited)?.await?;
        let (head, body) = response.into_parts();
        let headers = head.headers.iter().map(|(name, value)| (name.to_string(), header_text(name, value))).collect();
        let mut response =
            Response { status: head.status.as_u16(), headers, body: Vec::new(), url: request.url.clone() };
        let receiving = async { tokio::join!(read_all(body), transfer).0 };
        if redirect_target(request, &response).is_some() {
            timeout(REDIRECT_BODY_TIME, receiving).await.ok();
            return Ok(response);
        }
        response.body = receiving.await?;
        if is_decoded {
            response.headers.push((CONTENT_LENGTH.to_string(), response.body.len().to_string()));
        }
        Ok(response)
    }
}

/// Copies each chunk as it arrives, since keeping many small chunks would take more memory than `http-size` allows.
async fn read_all(mut body: UnsyncBoxBody<Bytes, Failure>) -> Result<Vec<u8>, Failure> {
    let mut bytes = Vec::new();
    while let Some(frame) = body.frame().await {
        bytes.extend_from_slice(&frame?.into_data().unwrap_or_default());
    }
    Ok(bytes)
}

fn time_limit(request: &Request) -> Option<Duration> {
    request.timeout.map(|milliseconds| Duration::from_millis(milliseconds.into()))
}

/// Converts a header's value to text. A value that is not UTF-8 is read as Latin-1, except in a URL, where such bytes
/// are percent-encoded so that they reach the server unchanged.
fn header_text(name: &HeaderName, value: &HeaderValue) -> String {
    let bytes = value.as_bytes();
    let escape = |&byte: &u8| if byte.is_ascii() { char::from(byte).into() } else { format!("%{byte:02X}") };
    match std::str::from_utf8(bytes) {
        Ok(text) => text.into(),
        Err(_) if name == LOCATION || name == CONTENT_LOCATION => bytes.iter().map(escape).collect(),
        Err(_) => bytes.iter().copied().map(char::from).collect(),
    }
}

fn authority(url: &Url) -> &str {
    &url[Position::BeforeHost..Position::AfterPort]
}

/// The error does not repeat the URL, which may hold a secret.
fn parse_url(text: &str, base: Option<&Url>) -> Result<Url, String> {
    let mut url = Url::options().base_url(base).parse(text).map_err(|cause| match cause {
        ParseError::RelativeUrlWithoutBase => WRONG_SCHEME.into(),
        cause => cause.to_string(),
    })?;
    if !matches!(url.scheme(), "http" | "https") {
        return Err(WRONG_SCHEME.into());
    }
    if !url.username().is_empty() || url.password().is_some() {
        return Err("a URL cannot contain a user name or a password; send an `authorization` header instead".into());
    }
    url.set_fragment(None);
    Ok(url)
}

fn build(request: &Request, url: &Url) -> HttpResult<http::Request<WasiBody>> {
    let mut builder = http::Request::builder().method(request.method.as_str()).uri(url.as_str());
    if builder.method_ref() == Some(&Method::CONNECT) {
        return Err(invalid("a plugin cannot use the method CONNECT, because it opens a tunnel"));
    }
    builder = builder.header(HOST, authority(url));
    for (name, value) in &request.headers {
        builder = builder.header(name, value.as_bytes());
    }
    // Some servers refuse a request without this header.
    if !request.body.is_empty() || matches!(request.method.as_str(), "POST" | "PUT" | "PATCH") {
        builder = builder.header(CONTENT_LENGTH, request.body.len());
    }
    let body = Full::new(Bytes::from(request.body.clone())).map_err(|never| match never {}).boxed_unsync();
    builder.body(body).map_err(|cause| invalid(format!("the request cannot be sent: {cause}")))
}

/// Returns the response's `location` if the response is a redirect that the request follows.
fn redirect_target<'a>(request: &Request, response: &'a Response) -> Option<&'a str> {
    let is_followed = request.follow_redirects && matches!(response.status, 301..=303 | 307 | 308);
    response.headers.iter().find(|(name, _)| is_followed && name == "location").map(|(_, location)| location.as_str())
}

/// Changes the method, body and headers for a redirect in the way that browsers do.
fn redirect(request: &mut Request, status: u16, is_same_origin: bool) {
    if status == 303 && request.method != "HEAD" || matches!(status, 301 | 302) && request.method == "POST" {
        request.method = "GET".into();
        request.body.clear();
        request.headers.retain(|(name, _)| !name.starts_with("content-"));
    }
    if !is_same_origin {
        request.headers.retain(|(name, _)| name != "authorization" && name != "cookie");
    }
}
