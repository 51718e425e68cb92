//! The mock network of a scenario.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::Deserialize;

use crate::sandbox::imports::bindings::http::{HttpError, Request, Response};

/// The limit for one step. Further requests are refused, and the step fails.
const MAX_REQUESTS: usize = 10_000;
const MAX_BYTES: usize = 256 << 20;

/// A mock response for the HTTP requests that match. The first mock that matches is used.
#[derive(Clone, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
#[cfg_attr(feature = "cli", schemars(rename = "ScriptedAnswer"))]
pub(crate) struct ScriptedResponse {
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
    error: Option<ScriptedError>,
}

#[derive(Clone, Copy, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
enum ScriptedError {
    Connection,
    Timeout,
}

pub(crate) struct SeenRequest {
    pub method: String,
    pub url: String,
    pub headers: Vec<(String, String)>,
    pub body: Vec<u8>,
    pub was_answered: bool,
}

impl SeenRequest {
    pub(crate) fn matches(&self, method: Option<&str>, url: &str) -> bool {
        let same_url = match url.strip_suffix('*') {
            Some(beginning) => self.url.starts_with(beginning),
            // Parsing adds a slash to a URL that has no path.
            None => self.url == url || self.url.strip_suffix('/') == Some(url) && url.matches('/').count() == 2,
        };
        same_url && method.is_none_or(|method| method.eq_ignore_ascii_case(&self.method))
    }
}

impl ScriptedResponse {
    /// Returns what is wrong with this mock, if anything is.
    pub(crate) fn problem(&self) -> Option<(&'static str, &'static str)> {
        let has_response = self.status.is_some() || self.body.is_some() || self.json.is_some();
        if self.body.is_some() && self.json.is_some() {
            Some(("this answer has both `body` and `json`", "keep one of them"))
        } else if self.error.is_some() && has_response {
            Some(("this answer has both an `error` and a response", "keep one of them"))
        } else if self.status.is_some_and(|status| !(200..600).contains(&status)) {
            Some(("no response has this status", "give one from 200 to 599"))
        } else {
            None
        }
    }

    fn give(&self, url: &str) -> Result<Response, HttpError> {
        match self.error {
            Some(ScriptedError::Connection) => return Err(HttpError::new("connection", format!("{url} is not there"))),
            Some(ScriptedError::Timeout) => return Err(HttpError::new("timeout", format!("{url} gave no answer"))),
            None => {}
        }
        let mut headers: BTreeMap<_, _> =
            self.headers.iter().map(|(name, value)| (name.to_ascii_lowercase(), value.clone())).collect();
        if self.json.is_some() {
            headers.entry("content-type".into()).or_insert("application/json".into());
        }
        let body = self.json.as_ref().map(ToString::to_string).or(self.body.clone()).unwrap_or_default();
        let status = self.status.unwrap_or(200);
        Ok(Response { status, headers: headers.into_iter().collect(), body: body.into(), url: url.into() })
    }
}

#[derive(Clone, Default)]
pub(crate) struct ScriptedHttp(Arc<Mutex<Script>>);

#[derive(Default)]
struct Script {
    answers: Vec<ScriptedResponse>,
    seen: Vec<SeenRequest>,
    bytes: usize,
}

impl ScriptedHttp {
    pub(crate) fn set_responses(&self, answers: Vec<ScriptedResponse>) {
        self.0.lock().answers = answers;
    }

    /// Returns the requests that were made since the last call of this method.
    pub(crate) fn take_requests(&self) -> Vec<SeenRequest> {
        let mut script = self.0.lock();
        script.bytes = 0;
        std::mem::take(&mut script.seen)
    }

    pub(crate) fn answer(&self, request: &Request) -> Result<Response, HttpError> {
        let script = &mut *self.0.lock();
        let Request { method, url, headers, body, .. } = request.clone();
        script.bytes += url.len() + body.len() + headers.iter().map(|(name, it)| name.len() + it.len()).sum::<usize>();
        if script.seen.len() >= MAX_REQUESTS || script.bytes > MAX_BYTES {
            script.seen.iter_mut().next_back().into_iter().for_each(|last| last.was_answered = false);
            return Err(HttpError::new("denied", "one step of a scenario takes 10,000 requests, of 256 MiB in all"));
        }
        let mut seen = SeenRequest { method, url, headers, body, was_answered: false };
        let fits = |it: &&mut ScriptedResponse| it.times != Some(0) && seen.matches(it.method.as_deref(), &it.url);
        let answer = script.answers.iter_mut().find(fits).map(|answer| {
            answer.times = answer.times.map(|times| times - 1);
            answer.give(&seen.url)
        });
        seen.was_answered = answer.is_some();
        script.seen.push(seen);
        let unscripted = || format!("a scenario has no network; answer {} with an [[http]] table", request.url);
        answer.unwrap_or_else(|| Err(HttpError::new("denied", unscripted())))
    }
}
