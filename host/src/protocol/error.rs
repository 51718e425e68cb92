//! Why a request failed. Each transport turns this into its own error code or exception.

use std::fmt;

use crate::admin::ChangeError;
use crate::report::{Refusal, Rejection, Why};
use crate::text::{LoadError, Place, clip};

/// Messages can quote a client's input, so they are truncated to this many bytes.
const MAX_MESSAGE_BYTES: usize = 8192;

pub(crate) enum Error {
    UnknownMethod(String),
    InvalidParams(String),
    Refused(Rejection),
    /// A file, a folder or a component cannot be used.
    Unusable(Unusable),
    /// The client has reached a limit, and may try again later.
    Busy(String),
}

pub(crate) struct Unusable {
    message: String,
    /// Why an install was refused. Such a refusal was released as this kind of error, so it must stay one.
    pub reason: Option<Refusal>,
}

impl Error {
    fn unusable(cause: impl ToString, reason: Option<Refusal>) -> Self {
        Self::Unusable(Unusable { message: cause.to_string(), reason })
    }

    pub(crate) fn invalid(cause: impl ToString) -> Self {
        Self::InvalidParams(cause.to_string())
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UnknownMethod(text)
            | Self::InvalidParams(text)
            | Self::Unusable(Unusable { message: text, .. })
            | Self::Busy(text) => f.write_str(&clip(text, MAX_MESSAGE_BYTES)),
            Self::Refused(rejection) => write!(f, "{}: {}", rejection.reason, rejection.text()),
        }
    }
}

impl From<Rejection> for Error {
    fn from(rejection: Rejection) -> Self {
        if rejection.why.is_some() { Self::Refused(rejection) } else { rejection.reason.into() }
    }
}

impl From<Refusal> for Error {
    fn from(reason: Refusal) -> Self {
        let why = Why::new(reason.advice(), Place::default(), "");
        Self::Refused(Rejection { reason, why: Some(why.into()) })
    }
}

impl From<LoadError> for Error {
    fn from(error: LoadError) -> Self {
        Self::unusable(error, None)
    }
}

impl From<crate::Error> for Error {
    fn from(error: crate::Error) -> Self {
        match error {
            crate::Error::Refused(reason) => reason.into(),
            other => Self::unusable(other, None),
        }
    }
}

impl From<ChangeError> for Error {
    fn from(error: ChangeError) -> Self {
        match error {
            ChangeError::NoEffect(cause) => Self::InvalidParams(cause),
            ChangeError::Refused(rejection) => rejection.into(),
            ChangeError::InstallRefused(refused) => Self::unusable(refused.error, Some(refused.refusal)),
            other => crate::Error::from(other).into(),
        }
    }
}
