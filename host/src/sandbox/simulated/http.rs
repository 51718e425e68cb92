//! The mock network of a scenario.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::Deserialize;

use crate::sandbox::imports::bindings::http::{HttpError, Request, Response};
use crate::text::units::Size;

/// The maximum number of requests in one step. Further requests are refused, and the step fails.
const MAX_REQUESTS: usize = 10_000;
/// The maximum total size of the requests in one step.
const MAX_BYTES: usize = 256 << 20;

/// A mock response for the HTTP requests that match. The first mock that matches is used.
#[derive(Clone, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[cfg_attr(feature = "cli", schemars(rename = "ScriptedAnswer"))]
pub(crate) struct MockResponse {
    /// The whole URL, or its beginning followed by `*`.
    url: String,
    /// If this is left out, any method matches.
    method: Option<String>,
    /// The mock answers at most this many requests.
    times: Option<u32>,
    /// The default is 200.
    status: Option<u16>,
    #[serde(default)]
    headers: BTreeMap<String, String>,
    body: Option<String>,
    /// A JSON body, which also sets the content type.
    json: Option<serde_json::Value>,
    /// Makes the request fail with this error.
    error: Option<MockError>,
}

#[derive(Clone, Copy, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
#[cfg_attr(feature = "cli", schemars(rename = "ScriptedError"))]
enum MockError {
    Connection,
    Timeout,
}

/// A request that a guest has made, recorded so that the scenario can check it.
pub(crate) struct SeenRequest {
    pub method: String,
    /// The URL for messages. It leaves out the query, which may hold a secret.
    pub url: String,
    pub whole_url: String,
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
    pub was_answered: bool,
}

impl SeenRequest {
    pub(crate) fn matches(&self, method: Option<&str>, url: &str) -> bool {
        let whole = &self.whole_url;
        let same_url = match url.strip_suffix('*') {
            Some(beginning) => whole.starts_with(beginning),
            // Parsing adds a slash to a URL that has no path.
            None => whole == url || whole.strip_suffix('/') == Some(url) && url.matches('/').count() == 2,
        };
        same_url && method.is_none_or(|method| method.eq_ignore_ascii_case(&self.method))
    }
}

impl MockResponse {
    /// Returns an error message and a fix if this mock is invalid.
    pub(crate) fn problem(&self) -> Option<(&'static str, &'static str)> {
        let has_response = self.status.is_some() || self.body.is_some() || self.json.is_some();
        if self.body.is_some() && self.json.is_some() {
            Some(("this mock response has both `body` and `json`", "remove one of the two keys"))
        } else if self.error.is_some() && has_response {
            Some((
                "this mock response has both `error` and `status`, `body` or `json`",
                "remove either `error` or the other keys",
            ))
        } else if self.status.is_some_and(|status| !(200..600).contains(&status)) {
            Some(("this mock response has an invalid `status`", "use a status from 200 to 599"))
        } else {
            None
        }
    }

    fn respond(&self, request: &SeenRequest) -> Result<Response, HttpError> {
        let url = &request.url;
        match self.error {
            Some(MockError::Connection) => {
                return Err(HttpError::new("connection", format!("the connection to {url} failed (mock error)")));
            }
            Some(MockError::Timeout) => {
                return Err(HttpError::new("timeout", format!("the request to {url} timed out (mock error)")));
            }
            None => {}
        }
        let mut headers: BTreeMap<_, _> =
            self.headers.iter().map(|(name, value)| (name.to_ascii_lowercase(), value.clone())).collect();
        if self.json.is_some() {
            headers.entry("content-type".into()).or_insert("application/json".into());
        }
        let body = self.json.as_ref().map(ToString::to_string).or(self.body.clone()).unwrap_or_default();
        let status = self.status.unwrap_or(200);
        Ok(Response {
            status,
            headers: headers.into_iter().collect(),
            body: body.into(),
            url: request.whole_url.clone(),
        })
    }
}

fn hide_query(url: &str, placeholder: &str) -> String {
    url.split_once('?').map_or_else(|| url.into(), |(start, _)| format!("{start}{placeholder}"))
}

/// The mock network, which answers requests from the scenario's `[[http]]` tables and records them.
#[derive(Clone, Default)]
pub(crate) struct MockHttp(Arc<Mutex<MockState>>);

#[derive(Default)]
struct MockState {
    responses: Vec<MockResponse>,
    seen: Vec<SeenRequest>,
    bytes: usize,
}

impl MockHttp {
    pub(crate) fn set_responses(&self, responses: Vec<MockResponse>) {
        self.0.lock().responses = responses;
    }

    /// Returns the requests that were made since the last call of this method.
    pub(crate) fn take_requests(&self) -> Vec<SeenRequest> {
        let mut state = self.0.lock();
        state.bytes = 0;
        std::mem::take(&mut state.seen)
    }

    pub(crate) fn answer(&self, request: &Request) -> Result<Response, HttpError> {
        let state = &mut *self.0.lock();
        let Request { method, url, headers, body, .. } = request.clone();
        state.bytes += url.len() + body.len() + headers.iter().map(|(name, it)| name.len() + it.len()).sum::<usize>();
        if state.seen.len() >= MAX_REQUESTS || state.bytes > MAX_BYTES {
            state.seen.iter_mut().next_back().into_iter().for_each(|last| last.was_answered = false);
            let limit = match state.seen.len() >= MAX_REQUESTS {
                true => format!("{MAX_REQUESTS} HTTP requests"),
                false => format!("{} of HTTP requests", Size(MAX_BYTES as u64)),
            };
            let message = format!("this scenario step exceeds the fixed limit of {limit}; split the step");
            return Err(HttpError::new("denied", message));
        }
        let mut seen =
            SeenRequest { method, url: hide_query(&url, "?…"), whole_url: url, headers, body, was_answered: false };
        let is_match = |it: &&mut MockResponse| it.times != Some(0) && seen.matches(it.method.as_deref(), &it.url);
        let answer = state.responses.iter_mut().find(is_match).map(|answer| {
            answer.times = answer.times.map(|times| times - 1);
            answer.respond(&seen)
        });
        seen.was_answered = answer.is_some();
        state.seen.push(seen);
        let no_mock = || {
            let pattern = hide_query(&request.url, "?*");
            format!("a scenario has no network access; add an [[http]] table with a mock response for {pattern}")
        };
        answer.unwrap_or_else(|| Err(HttpError::new("denied", no_mock())))
    }
}
