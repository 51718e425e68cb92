use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use crate::rpc::RpcError;
use crate::{Broadcast, Error, Host, LoadError, Refusal};

/// Which exception a binding raises.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// An argument is wrong.
    Invalid,
    /// The host says no, and there is a reason.
    Refused,
    /// A file, a folder or the process cannot be used.
    Unusable,
}

impl Kind {
    /// Its name in a binding's own language.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Invalid => "invalid",
            Self::Refused => "refused",
            Self::Unusable => "unusable",
        }
    }
}

/// Why a request failed.
#[derive(Clone, Debug)]
pub struct Problem {
    /// Which exception it is.
    pub kind: Kind,
    /// A refusal's word, or else empty.
    pub reason: String,
    /// The cause and the fix.
    pub message: String,
}

impl Problem {
    /// One without a reason.
    pub fn new(kind: Kind, message: impl Into<String>) -> Self {
        Self { kind, reason: String::new(), message: message.into() }
    }

    pub(super) fn closed() -> Self {
        Self { reason: Refusal::ShuttingDown.as_str().into(), ..Self::new(Kind::Refused, "the host is closed") }
    }

    pub(super) fn rejection(host: &Host, broadcast: Broadcast, refusal: Refusal) -> Self {
        let why = host.why_refused(broadcast, refusal).unwrap_or_else(|| refusal.into());
        RpcError::refused(json!({ "reason": refusal, "why": why })).into()
    }
}

impl From<RpcError> for Problem {
    fn from(error: RpcError) -> Self {
        let Some(reason) = error.data["reason"].as_str() else {
            return Self::new(if error.is_invalid() { Kind::Invalid } else { Kind::Unusable }, error.message);
        };
        let details = [("at", "at:  "), ("fix", "fix: ")].into_iter();
        let details = details.filter_map(|(key, label)| Some(format!("\n{label}{}", error.data["why"][key].as_str()?)));
        let message = std::iter::once(error.message.clone()).chain(details).collect();
        Self { kind: Kind::Refused, reason: reason.into(), message }
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        RpcError::from(error).into()
    }
}

impl From<LoadError> for Problem {
    fn from(error: LoadError) -> Self {
        RpcError::from(error).into()
    }
}

impl From<tokio::task::JoinError> for Problem {
    fn from(error: tokio::task::JoinError) -> Self {
        if error.is_cancelled() { Self::closed() } else { Self::new(Kind::Unusable, error.to_string()) }
    }
}

pub(super) fn parse<T: DeserializeOwned>(value: Value) -> Result<T, Problem> {
    serde_json::from_value(value).map_err(|cause| Problem::new(Kind::Invalid, cause.to_string()))
}
