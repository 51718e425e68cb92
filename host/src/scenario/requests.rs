//! The HTTP requests that a step expects.

use std::collections::BTreeMap;
use std::fmt;

use serde::Deserialize;

use crate::sandbox::SeenRequest;
use crate::text::clip;

/// An HTTP request that a plugin is expected to make. An omitted key is not checked.
#[derive(PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct ExpectedRequest {
    /// The full URL, or a prefix followed by `*`.
    url: String,
    /// The HTTP method, such as "GET". Default: any method.
    method: Option<String>,
    /// Headers that the request must have. Names are case-insensitive, and other headers are allowed. Default: none.
    #[serde(default)]
    headers: BTreeMap<String, String>,
    /// The exact request body. Default: not checked.
    body: Option<String>,
    /// The JSON value of the request body, regardless of its formatting. Default: not checked.
    json: Option<serde_json::Value>,
}

impl ExpectedRequest {
    pub(super) fn matches(&self, seen: &SeenRequest) -> bool {
        let has_header = |(name, value): (&String, &String)| {
            seen.headers.iter().any(|(sent, text)| sent.eq_ignore_ascii_case(name) && text == value)
        };
        seen.matches(self.method.as_deref(), &self.url)
            && self.headers.iter().all(has_header)
            && self.body.as_ref().is_none_or(|body| body.as_bytes() == seen.body)
            && (self.json.is_none() || self.json == serde_json::from_slice(&seen.body).ok())
    }
}

impl fmt::Display for ExpectedRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.method.as_deref().unwrap_or("*"), self.url)?;
        self.headers.iter().try_for_each(|(name, value)| write!(f, " ({name}: {value})"))?;
        self.body.iter().try_for_each(|body| write!(f, " {body}"))?;
        self.json.iter().try_for_each(|json| write!(f, " {json}"))
    }
}

/// Describes a request that a plugin has made. Its query and the values of its headers may hold a key from the policy,
/// so they are shown only if an expectation is about them.
pub(super) fn describe(seen: &SeenRequest, expected: &[ExpectedRequest]) -> String {
    let url = if expected.iter().any(|it| it.url.contains('?')) { &seen.whole_url } else { &seen.url };
    let mut text = format!("{} {url}", seen.method);
    for (name, value) in &seen.headers {
        let is_expected = expected.iter().flat_map(|it| it.headers.keys()).any(|it| it.eq_ignore_ascii_case(name));
        text += &format!(" ({name}: {})", if is_expected { value } else { "…" });
    }
    if !seen.body.is_empty() {
        text += &format!(" {}", clip(&String::from_utf8_lossy(&seen.body), 1024));
    }
    text
}
