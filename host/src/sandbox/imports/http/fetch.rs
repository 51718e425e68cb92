//! Sends a whole request and returns a whole response, with the same checks as `wasi:http`.

use std::time::Duration;

use bytes::Bytes;
use http::header::{CONTENT_LENGTH, HOST, USER_AGENT};
use http::{HeaderValue, Method};
use http_body_util::{BodyExt, Full};
use url::{Position, Url};
use wasmtime_wasi_http::{Error, WasiBody, WasiHttpHooks};

use super::{HEADER_BYTES, Http, RequestGuard, explain};
use crate::sandbox::ScriptedHttp;
use crate::sandbox::imports::bindings::http::{HttpError, Request, Response};
use crate::text::clip;
use crate::text::units::{Size, Span};

const MAX_REDIRECTS: usize = 10;
/// A guest that set these headers could reach a host that was not checked, or smuggle in a second request.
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

impl Http {
    pub(in crate::sandbox) async fn fetch(
        &self,
        request: Request,
        script: Option<&ScriptedHttp>,
    ) -> HttpResult<Response> {
        let mut guard = self.guard.clone();
        if let Some(script) = script {
            return guard.follow(request, Some(script)).await;
        }
        // This runs as a task, since the thread that polls a call may have no runtime. The task is aborted if the call
        // ends.
        wasmtime_wasi::runtime::spawn(async move {
            let Some(time_limit) = request.timeout.map(|it| Duration::from_millis(it.into())) else {
                return guard.follow(request, None).await;
            };
            let late = format!("{} gave no whole answer in {}", clip(&request.url, 256), Span(time_limit));
            let answer = tokio::time::timeout(time_limit, guard.follow(request, None)).await;
            answer.unwrap_or_else(|_| Err(HttpError::new("timeout", late)))
        })
        .await
    }
}

impl RequestGuard {
    async fn follow(&mut self, mut request: Request, script: Option<&ScriptedHttp>) -> HttpResult<Response> {
        self.check_size(&request)?;
        request.headers.iter_mut().for_each(|(name, _)| name.make_ascii_lowercase());
        request.headers.retain(|(name, _)| !CONNECTION_HEADERS.contains(&name.as_str()));
        let mut url = parse(&request.url, None)?;
        for _ in 0..=MAX_REDIRECTS {
            request.url = url.to_string();
            let outgoing = build(&request, &url)?;
            if let Err(explanation) = self.check(outgoing.uri()) {
                self.log.deny(explanation.clone());
                return Err(HttpError::new("denied", explanation));
            }
            let response = match script {
                Some(script) => script.answer(&request)?,
                None => self.exchange(outgoing, &url).await.map_err(|error| self.describe(&error, &url))?,
            };
            let location = response.headers.iter().find(|(name, _)| name == "location");
            let is_followed = request.follow_redirects && matches!(response.status, 301..=303 | 307 | 308);
            let Some((_, location)) = location.filter(|_| is_followed) else { return Ok(response) };
            let next = parse(location, Some(&url))?;
            redirect(&mut request, response.status, next.origin() == url.origin());
            url = next;
        }
        Err(HttpError::new("connection", format!("over {MAX_REDIRECTS} redirects, the last to {url}")))
    }

    fn check_size(&self, request: &Request) -> HttpResult<()> {
        let head = request.headers.iter().map(|(name, value)| name.len() + value.len() + 4).sum::<usize>();
        if head + request.url.len() + request.method.len() > HEADER_BYTES {
            return Err(HttpError::new("too-large", format!("a URL and headers past {}", Size(HEADER_BYTES as u64))));
        }
        if request.body.len() as u64 > self.program.caps.http_size {
            return Err(self.too_large());
        }
        Ok(())
    }

    fn too_large(&self) -> HttpError {
        let message = format!("an HTTP body past {}; raise the `http-size` limit", Size(self.program.caps.http_size));
        self.log.deny(message.clone());
        HttpError::new("too-large", message)
    }

    async fn exchange(&mut self, request: http::Request<WasiBody>, url: &Url) -> Result<Response, Error> {
        let sending = self.send_request(request, None, Box::new(std::future::ready(Ok(()))));
        let (response, connection) = Box::into_pin(sending).await?;
        let _connection = wasmtime_wasi::runtime::spawn(Box::into_pin(connection));
        let (head, body) = response.into_parts();
        let text = |value: &HeaderValue| String::from_utf8_lossy(value.as_bytes()).into_owned();
        Ok(Response {
            status: head.status.as_u16(),
            headers: head.headers.iter().map(|(name, value)| (name.to_string(), text(value))).collect(),
            body: body.collect().await?.to_bytes().into(),
            url: url.to_string(),
        })
    }

    fn describe(&self, error: &Error, url: &Url) -> HttpError {
        let (reason, cause) = match error {
            Error::HttpRequestBodySize(_) | Error::HttpResponseBodySize(_) => return self.too_large(),
            Error::ConnectionLimitReached => ("denied", "too many at once; raise the `http-connections` limit".into()),
            Error::ConnectionTimeout | Error::ConnectionReadTimeout | Error::HttpResponseTimeout => {
                ("timeout", "it gave no answer in time".into())
            }
            Error::Hyper(cause) => ("connection", cause.to_string()),
            other => ("connection", explain(other).unwrap_or_else(|| format!("{other:?}"))),
        };
        HttpError::new(reason, format!("HTTP to {} failed: {cause}", authority(url)))
    }
}

fn authority(url: &Url) -> &str {
    &url[Position::BeforeHost..Position::AfterPort]
}

fn parse(text: &str, base: Option<&Url>) -> HttpResult<Url> {
    let unusable = |cause: &dyn std::fmt::Display| invalid(format!("`{}` cannot be fetched: {cause}", clip(text, 256)));
    let mut url = Url::options().base_url(base).parse(text).map_err(|cause| unusable(&cause))?;
    if !matches!(url.scheme(), "http" | "https") {
        return Err(unusable(&"begin it with http:// or https://"));
    }
    if !url.username().is_empty() || url.password().is_some() {
        return Err(invalid("a URL cannot carry a user or a password; send an `authorization` header"));
    }
    url.set_fragment(None);
    Ok(url)
}

fn build(request: &Request, url: &Url) -> HttpResult<http::Request<WasiBody>> {
    let mut builder = http::Request::builder().method(request.method.as_str()).uri(url.as_str());
    if builder.method_ref() == Some(&Method::CONNECT) {
        return Err(invalid("the method CONNECT opens a tunnel, which a plugin cannot use"));
    }
    builder = builder.header(HOST, authority(url));
    for (name, value) in &request.headers {
        builder = builder.header(name, value.as_bytes());
    }
    // Some servers refuse a request that lacks one of these.
    if !request.headers.iter().any(|(name, _)| name == "user-agent") {
        builder = builder.header(USER_AGENT, "wasmcast");
    }
    if !request.body.is_empty() || matches!(request.method.as_str(), "POST" | "PUT" | "PATCH") {
        builder = builder.header(CONTENT_LENGTH, request.body.len());
    }
    let body = Full::new(Bytes::from(request.body.clone())).map_err(|never| match never {}).boxed_unsync();
    builder.body(body).map_err(|cause| invalid(format!("the request cannot be sent: {cause}")))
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
