use std::fmt;

use serde::Serialize;

use super::{DeliveryReport, Refusal, State};
use crate::text::{Place, clip, escape};

/// A decision in words: what decided, where that is written, and what would change it.
#[derive(Clone, Debug, Serialize)]
pub struct Why {
    pub(crate) text: String,
    #[serde(rename = "at")]
    pub(crate) place: Place,
    pub(crate) fix: Option<String>,
}

impl Why {
    pub(crate) fn new(text: impl AsRef<str>, place: Place, fix: impl AsRef<str>) -> Self {
        let safe = |text: &str| escape(&clip(text, 2048)).into_owned();
        Self { text: safe(text.as_ref()), place, fix: Some(safe(fix.as_ref())).filter(|fix| !fix.is_empty()) }
    }

    pub(crate) fn aborted_by(culprit: &DeliveryReport) -> Self {
        let text = match culprit.state {
            State::Delivered => format!("{} aborted the broadcast", culprit.receiver),
            state => format!("the chain is fail-closed, and {} ended as {state}", culprit.receiver),
        };
        Self::new(text, Place::default(), "")
    }

    /// What decided. Control characters are already escaped.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// The `file:line` of the manifest or policy that decided, if one did.
    pub fn location(&self) -> Option<String> {
        self.place.location()
    }

    /// What would change the answer.
    pub fn fix(&self) -> Option<&str> {
        self.fix.as_deref()
    }
}

/// All that can be said without knowing the request.
impl From<Refusal> for Why {
    fn from(refusal: Refusal) -> Self {
        let (text, fix) = refusal.advice().split_once("; ").unwrap_or((refusal.advice(), ""));
        Self::new(text, Place::default(), fix)
    }
}

impl fmt::Display for Why {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.text)?;
        match self.location() {
            Some(at) => write!(f, " ({})", escape(&at)),
            None => Ok(()),
        }
    }
}
