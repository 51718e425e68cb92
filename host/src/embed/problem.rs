//! The error of a request, ready for a binding to convert to an exception.

use crate::protocol::{self, Unusable};
use crate::report::Rejection;
use crate::{Error, LoadError, Refusal};

/// Which exception a binding raises.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Kind {
    /// An argument is invalid.
    Invalid,
    /// The host refused the request. [`Problem::reason`] names the reason.
    Refused,
    /// A file, a folder or the process cannot be used.
    Unusable,
}

impl Kind {
    /// Returns the name that a binding's own code matches on.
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
    /// Which exception to raise.
    pub kind: Kind,
    /// The reason for a refusal, such as `protected`. It is empty for the other kinds, except for a refused install.
    pub reason: String,
    /// The cause and the fix.
    pub message: String,
}

impl Problem {
    /// Creates a problem with an empty `reason`.
    pub fn new(kind: Kind, message: impl Into<String>) -> Self {
        Self { kind, reason: String::new(), message: message.into() }
    }

    pub(super) fn closed() -> Self {
        Self { reason: Refusal::ShuttingDown.as_str().into(), ..Self::new(Kind::Refused, "the host is closed") }
    }
}

impl From<protocol::Error> for Problem {
    fn from(error: protocol::Error) -> Self {
        let message = error.to_string();
        match error {
            protocol::Error::UnknownMethod(_) | protocol::Error::InvalidParams(_) => Self::new(Kind::Invalid, message),
            protocol::Error::Busy(_) => Self::new(Kind::Unusable, message),
            protocol::Error::Unusable(Unusable { reason, .. }) => {
                Self { kind: Kind::Unusable, reason: reason.map_or("", Refusal::as_str).into(), message }
            }
            protocol::Error::Refused(Rejection { reason, why }) => {
                let why = why.map_or_else(|| reason.into(), |why| *why);
                let first_line = format!("{reason}: {}", why.text());
                let message = why.details().fold(first_line, |message, detail| format!("{message}\n{detail}"));
                Self { kind: Kind::Refused, reason: reason.as_str().into(), message }
            }
        }
    }
}

impl From<Error> for Problem {
    fn from(error: Error) -> Self {
        protocol::Error::from(error).into()
    }
}

impl From<LoadError> for Problem {
    fn from(error: LoadError) -> Self {
        protocol::Error::from(error).into()
    }
}

impl From<tokio::task::JoinError> for Problem {
    fn from(error: tokio::task::JoinError) -> Self {
        if error.is_cancelled() { Self::closed() } else { Self::new(Kind::Unusable, error.to_string()) }
    }
}
