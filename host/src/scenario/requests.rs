//! What a step expects of the HTTP requests that were made in it.

use std::collections::BTreeMap;
use std::fmt;

use serde::Deserialize;

use crate::sandbox::SeenRequest;
use crate::text::clip;

/// A key that is left out is not checked.
#[derive(PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct ExpectedRequest {
    /// The whole URL, or its beginning and then `*`.
    url: String,
    method: Option<String>,
    /// It has these, and perhaps others.
    #[serde(default)]
    headers: BTreeMap<String, String>,
    body: Option<String>,
    /// Its body is this JSON, however that is laid out.
    json: Option<serde_json::Value>,
}

impl ExpectedRequest {
    pub(super) fn fits(&self, seen: &SeenRequest) -> bool {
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

impl fmt::Display for SeenRequest {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} {}", self.method, self.url)?;
        self.headers.iter().try_for_each(|(name, value)| write!(f, " ({name}: {value})"))?;
        if self.body.is_empty() { Ok(()) } else { write!(f, " {}", clip(&String::from_utf8_lossy(&self.body), 1024)) }
    }
}
