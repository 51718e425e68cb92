//! Why a request failed. No message repeats a URL's path, query or user information, since those may hold secrets.

use std::error::Error as StdError;
use std::io;

use wasmtime_wasi_http::Error;

/// The error that a `wasi:http` guest gets, with the explanation that its code leaves out.
#[derive(Debug)]
pub(super) struct Failure {
    pub code: Error,
    pub message: String,
}

impl Failure {
    pub(super) fn new(code: Error, message: impl Into<String>) -> Self {
        Self { code, message: message.into() }
    }

    pub(super) fn timeout(code: Error) -> Self {
        Self::new(code, "the server did not respond in time")
    }

    /// The guard replaces the message with one that names the package's limit.
    pub(super) fn too_large(limit: u64) -> Self {
        Self::new(Error::HttpResponseBodySize(Some(limit)), "the response is too large")
    }

    pub(super) fn connect(cause: io::Error) -> Self {
        Self { message: cause.to_string(), code: Error::Connect(cause) }
    }

    pub(super) fn tls(cause: io::Error) -> Self {
        let message = crate::tls::advice(&cause).map_or_else(|| cause.to_string(), |fix| format!("{cause}; {fix}"));
        // rustls has no words for this error, and prints its debug form.
        let message = message.replace("Other(OtherError(CaUsedAsEndEntity))", "not trusted");
        Self::new(Error::Tls(cause), message)
    }

    /// Returns the reason that the SDKs report.
    pub(super) fn reason(&self) -> &'static str {
        match self.code {
            Error::HttpRequestDenied | Error::ConnectionLimitReached => "denied",
            Error::HttpResponseBodySize(_) | Error::HttpResponseHeaderSectionSize(_) => "too-large",
            _ if self.is_timeout() => "timeout",
            _ => "connection",
        }
    }

    fn is_timeout(&self) -> bool {
        matches!(self.code, Error::ConnectionTimeout | Error::ConnectionReadTimeout | Error::HttpResponseTimeout)
    }
}

impl From<hyper::Error> for Failure {
    fn from(error: hyper::Error) -> Self {
        let causes = std::iter::successors(Some(&error as &dyn StdError), |&cause| cause.source());
        let message = causes.map(ToString::to_string).collect::<Vec<_>>().join(": ");
        Self::new(Error::Hyper(error), message)
    }
}
