//! A blocking HTTP client.
//!
//! A plugin can reach only the hosts that its manifest requests and the policy grants. A request blocks the process
//! until the whole response has arrived, so set a [`timeout`](Request::timeout).
//!
//! ```
//! use std::time::Duration;
//!
//! use wasmcast_guest::http::{self, Response};
//! use wasmcast_guest::testing::TestHost;
//!
//! // In a unit test, the mock host supplies the response.
//! let mut host = TestHost::new();
//! host.answer_http(Ok(Response::new(200, "[1, 2]")));
//!
//! let request = http::get("https://api.example.org/numbers").timeout(Duration::from_secs(2));
//! let numbers: Vec<u32> = request.send()?.error_for_status()?.json()?;
//! assert_eq!(numbers, [1, 2]);
//! # Ok::<(), http::Error>(())
//! ```

use std::fmt;
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;

#[cfg(not(target_arch = "wasm32"))]
use crate::testing::mock::fetch;
#[cfg(target_arch = "wasm32")]
use crate::wasm::http::fetch;

/// Creates a `GET` request. Call [`Request::send`] to send it.
pub fn get(url: impl Into<String>) -> Request {
    Request::new("GET", url)
}

/// Creates a `POST` request. Call [`Request::send`] to send it.
pub fn post(url: impl Into<String>) -> Request {
    Request::new("POST", url)
}

/// An HTTP request. Build it, and then call [`send`](Self::send).
///
/// By default a request has no timeout, and follows up to 10 redirects, each of which must lead to a granted host.
#[derive(Clone, Debug, PartialEq)]
#[must_use = "a request does nothing until `send` is called"]
#[non_exhaustive]
pub struct Request {
    /// The method, such as `GET`.
    pub method: String,
    /// The absolute URL.
    pub url: String,
    /// The headers, as names and values. The host sets connection headers such as `host` and `content-length` itself.
    pub headers: Vec<(String, String)>,
    /// The body, which is empty by default.
    pub body: Vec<u8>,
    pub(crate) timeout: Option<Duration>,
    pub(crate) follow_redirects: bool,
    /// A failure to serialise the body, which `send` returns.
    body_error: Option<Error>,
}

impl Request {
    /// Creates a request with any method, no headers and an empty body.
    pub fn new(method: &str, url: impl Into<String>) -> Self {
        let (method, url) = (method.into(), url.into());
        Self {
            method,
            url,
            headers: Vec::new(),
            body: Vec::new(),
            timeout: None,
            follow_redirects: true,
            body_error: None,
        }
    }

    /// Adds a header. Earlier headers with the same name are kept.
    pub fn header(mut self, name: &str, value: impl Into<String>) -> Self {
        self.headers.push((name.into(), value.into()));
        self
    }

    /// Sets the body.
    pub fn body(self, body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..self }
    }

    /// Sets the body to `value` as JSON, and adds the header `content-type: application/json`.
    ///
    /// If `value` cannot be serialised, [`send`](Self::send) fails with the reason `invalid-request`.
    pub fn json(self, value: &impl Serialize) -> Self {
        match serde_json::to_vec(value) {
            Ok(json) => self.header("content-type", "application/json").body(json),
            Err(cause) => {
                let message = format!("the request's body cannot be serialised as JSON: {cause}");
                Self { body_error: Some(Error::new("invalid-request", message)), ..self }
            }
        }
    }

    /// Limits the time for the whole request, including the response's body. It is rounded up to whole milliseconds.
    ///
    /// By default there is no timeout. If the server then never responds, the host terminates the process at the
    /// deadline of the current call.
    pub fn timeout(self, timeout: Duration) -> Self {
        Self { timeout: Some(timeout), ..self }
    }

    /// Returns a redirect as the response, instead of following it.
    pub fn no_redirects(self) -> Self {
        Self { follow_redirects: false, ..self }
    }

    /// Sends the request, and blocks until the whole response has arrived.
    ///
    /// Any status counts as success, even 404 or 500. See [`Response::error_for_status`].
    ///
    /// # Errors
    ///
    /// Returns an [`Error`] whose [`reason`](Error::reason) is `denied`, `invalid-request`, `connection`, `timeout` or
    /// `too-large`.
    ///
    /// # Panics
    ///
    /// In a unit test, panics if `TestHost::answer_http` has queued no response.
    pub fn send(mut self) -> Result<Response, Error> {
        self.body_error.take().map_or_else(|| fetch(self), Err)
    }
}

/// An HTTP response, with its complete body.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Response {
    /// The status code, such as 200.
    pub status: u16,
    /// The headers, as lower-case names and values.
    pub headers: Vec<(String, String)>,
    /// The body, which may be empty. The host has decompressed it, unless the request set `accept-encoding`.
    pub body: Vec<u8>,
    /// The final URL, after any redirects.
    pub url: String,
}

impl Response {
    /// Creates a response without headers, for a unit test to pass to `TestHost::answer_http`.
    pub fn new(status: u16, body: impl Into<Vec<u8>>) -> Self {
        Self { status, headers: Vec::new(), body: body.into(), url: String::new() }
    }

    /// Returns the first value of the header `name`, ignoring the name's case, or `None` if there is no such header.
    pub fn header(&self, name: &str) -> Option<&str> {
        self.headers.iter().find(|(other, _)| other.eq_ignore_ascii_case(name)).map(|(_, value)| value.as_str())
    }

    /// Returns the response unchanged if its status is below 400.
    ///
    /// # Errors
    ///
    /// Returns an [`Error`] with the reason `status` if the status is 400 or higher.
    pub fn error_for_status(self) -> Result<Self, Error> {
        match self.status {
            ..400 => Ok(self),
            status => Err(Error::new("status", format!("{} answered with the status {status}", self.shown_url()))),
        }
    }

    /// Returns the body as a string.
    ///
    /// # Errors
    ///
    /// Returns an [`Error`] with the reason `decode` if the body is not valid UTF-8.
    pub fn text(&self) -> Result<&str, Error> {
        std::str::from_utf8(&self.body).map_err(|cause| self.decode_error(cause))
    }

    /// Deserialises the body from JSON.
    ///
    /// # Errors
    ///
    /// Returns an [`Error`] with the reason `decode` if the body is not valid JSON or does not match `T`.
    pub fn json<T: DeserializeOwned>(&self) -> Result<T, Error> {
        serde_json::from_slice(&self.body).map_err(|cause| self.decode_error(cause))
    }

    fn decode_error(&self, cause: impl fmt::Display) -> Error {
        Error::new("decode", format!("the response from {} cannot be decoded: {cause}", self.shown_url()))
    }

    /// Returns the URL without its query, which may hold a secret that an error would carry into the log.
    fn shown_url(&self) -> &str {
        self.url.split_once('?').map_or(&self.url, |(start, _)| start)
    }
}

/// A failed request, or a response that cannot be used. Match on [`reason`](Self::reason); `Display` adds the details.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error {
    reason: String,
    message: String,
}

impl Error {
    /// Creates an error, for a unit test to pass to `TestHost::answer_http`.
    pub fn new(reason: impl Into<String>, message: impl Into<String>) -> Self {
        Self { reason: reason.into(), message: message.into() }
    }

    /// Returns the kind of error. Later versions may add reasons.
    ///
    /// | Reason | Cause |
    /// |---|---|
    /// | `denied` | The manifest does not request the URL's host, or the policy does not grant it |
    /// | `invalid-request` | The request is malformed |
    /// | `connection` | The connection failed |
    /// | `timeout` | The request timed out |
    /// | `too-large` | The request or the response exceeds a size limit, such as `http-size` (16 MiB by default) |
    /// | `status` | [`Response::error_for_status`] found a status of 400 or higher |
    /// | `decode` | [`Response::text`] or [`Response::json`] could not decode the body |
    pub fn reason(&self) -> &str {
        &self.reason
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {}", self.reason, self.message)
    }
}

impl std::error::Error for Error {}
