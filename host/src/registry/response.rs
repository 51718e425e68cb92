//! Reads a response, always within a size limit and a timeout.

use std::error::Error as _;
use std::io;
use std::time::Duration;

use bytes::Bytes;
use reqwest::header::{HeaderMap, LOCATION};
use reqwest::{StatusCode, Url};
use serde_json::Value;
use tokio::time::timeout;

use super::Error;
use super::error::{origin_of, quote, root_cause};
use crate::text::units::Size;

/// How much of an error response is read.
const MAX_PROBLEM_SIZE: usize = 64 << 10;

pub(super) struct Response {
    inner: reqwest::Response,
    timeout: Duration,
}

/// The body of an error response.
pub(super) struct Problem {
    /// The first error code, such as `DENIED` from a registry or `invalid_grant` from a token service.
    pub code: String,
    /// The server's explanation in brackets, with a space in front. It is empty if there is none.
    pub detail: String,
}

impl Response {
    pub(super) fn new(inner: reqwest::Response, timeout: Duration) -> Self {
        Self { inner, timeout }
    }

    pub(super) fn status(&self) -> StatusCode {
        self.inner.status()
    }

    pub(super) fn headers(&self) -> &HeaderMap {
        self.inner.headers()
    }

    /// Returns the address that gave this response, after any redirects.
    pub(super) fn url(&self) -> &Url {
        self.inner.url()
    }

    /// Returns the `Location` header as an absolute address.
    pub(super) fn location(&self) -> Result<Url, Error> {
        let location = self.headers().get(LOCATION).and_then(|value| str::from_utf8(value.as_bytes()).ok());
        location.filter(|text| !text.is_empty()).and_then(|text| self.url().join(text).ok()).ok_or_else(|| {
            let (server, status) = (origin_of(self.url()), self.status().as_u16());
            Error::from_registry(format!("{server} responded with status {status}, but with no valid `Location`"))
        })
    }

    /// Waits for the next part of the body. The outer error is a timeout.
    pub(super) async fn chunk(&mut self) -> Result<reqwest::Result<Option<Bytes>>, Error> {
        let chunk = timeout(self.timeout, self.inner.chunk()).await;
        chunk.map_err(|_| Error::timed_out(self.url(), self.timeout, None))
    }

    /// Reads a JSON document, which is called `what` in errors. The timeout applies to the whole of it.
    pub(super) async fn document(mut self, what: &str, limit: Size) -> Result<Vec<u8>, Error> {
        let too_large = || Error::from_registry(format!("{what} exceeds the size limit of {limit}"));
        let length = self.inner.content_length();
        if length.is_some_and(|length| length > limit.0) {
            return Err(too_large());
        }
        let mut body = Vec::new();
        let read = timeout(self.timeout, self.read_up_to(&mut body, limit.0 as usize + 1)).await;
        match read.map_err(|_| Error::timed_out(self.url(), self.timeout, None))? {
            Ok(()) if body.len() as u64 > limit.0 => Err(too_large()),
            Ok(()) => Ok(body),
            // Many servers close without TLS's `close_notify`. If the document was cut short, it will not parse.
            Err(cause) if length.is_none() && is_abrupt_end(&cause) => Ok(body),
            Err(cause) => Err(Error::from_registry(format!("{what} was cut short: {}", root_cause(&cause)))),
        }
    }

    /// Reads the start of an error response. The status is already known, so a failure to read it is ignored.
    pub(super) async fn problem(mut self) -> Problem {
        let mut body = Vec::new();
        timeout(self.timeout, self.read_up_to(&mut body, MAX_PROBLEM_SIZE)).await.ok();
        let json: Value = serde_json::from_slice(&body).unwrap_or_default();
        let code = json["errors"][0]["code"].as_str().or(json["error"].as_str()).unwrap_or_default().into();
        let text = match json["errors"].as_array() {
            Some(errors) => errors.iter().filter_map(|error| error["message"].as_str()).collect::<Vec<_>>().join("; "),
            None => String::from_utf8_lossy(&body).into(),
        };
        Problem { code, detail: if text.trim().is_empty() { String::new() } else { format!(" ({})", quote(text)) } }
    }

    async fn read_up_to(&mut self, body: &mut Vec<u8>, limit: usize) -> reqwest::Result<()> {
        while body.len() < limit
            && let Some(chunk) = self.inner.chunk().await?
        {
            body.extend_from_slice(&chunk[..chunk.len().min(limit - body.len())]);
        }
        Ok(())
    }
}

fn is_abrupt_end(error: &reqwest::Error) -> bool {
    let mut causes = std::iter::successors(error.source(), |&cause| cause.source());
    causes.any(|cause| cause.downcast_ref().is_some_and(|it: &io::Error| it.kind() == io::ErrorKind::UnexpectedEof))
}
