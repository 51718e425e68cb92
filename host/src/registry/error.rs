//! The errors of a transfer, each with a message that says what to do.

use std::fmt;
use std::time::Duration;

use reqwest::{StatusCode, Url};

use super::credentials::Login;
use crate::text::units::Span;
use crate::text::{clip, escape};
use crate::{LoadError, tls};

const TRY_AGAIN: &str = "try again, or contact the registry's administrator";

/// The error of a failed [`push`](super::push) or [`pull`](super::pull). Its `Display` form gives the cause and the
/// fix.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{inner}")]
pub struct Error {
    inner: LoadError,
    pub(super) kind: Kind,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind {
    /// Nothing at the address speaks TLS.
    NoTls,
    /// The server timed out or stayed busy.
    Unavailable,
    Other,
}

impl Error {
    pub(super) fn new(message: impl Into<String>, help: impl Into<String>) -> Self {
        Self { inner: LoadError::new(message).with_help(help), kind: Kind::Other }
    }

    /// Creates an error for a problem that can only be fixed on the registry's side.
    pub(super) fn from_registry(message: impl Into<String>) -> Self {
        Self::new(message, TRY_AGAIN)
    }

    pub(super) fn with_context(self, subject: String) -> Self {
        Self::new(format!("{subject}: {}", self.inner.message()), self.inner.help().unwrap_or(TRY_AGAIN))
    }

    /// Makes this an ordinary error if it has the given kind.
    pub(super) fn without(self, kind: Kind) -> Self {
        if self.kind == kind { Self { kind: Kind::Other, ..self } } else { self }
    }

    pub(super) fn status(server: &str, status: StatusCode, detail: &str) -> Self {
        Self::from_registry(format!("{server} responded with status {}{detail}", status.as_u16()))
    }

    pub(super) fn denied(detail: &str, login: &Login) -> Self {
        Self::new(format!("the registry refused access{detail}"), &login.help)
    }

    pub(super) fn not_found(detail: &str) -> Self {
        Self::new(
            format!("the package was not found in the registry{detail}"),
            "check the repository, and the tag or digest",
        )
    }

    pub(super) fn login_withheld(url: &Url) -> Self {
        Self::new(
            format!(
                "the request was referred to {}, which needs a login; a login is never passed on to another scheme, \
                 host or port",
                origin_of(url)
            ),
            "if that is the registry's real address, log in to it and use it in the reference; otherwise contact the \
             registry's administrator",
        )
    }

    pub(super) fn plain_http() -> Self {
        Self::new(
            "the registry referred to an address with plain HTTP, in a redirect or for a token or an upload",
            "configure the registry to use HTTPS throughout, or allow plain HTTP with --plain-http",
        )
    }

    pub(super) fn busy(server: &str, status: StatusCode, detail: &str, why: &str) -> Self {
        let message = format!("{server} is busy or unavailable, with status {}{detail}, and {why}", status.as_u16());
        Self { kind: Kind::Unavailable, ..Self::new(message, "try again later") }
    }

    /// `proxy` is the name of the variable that sets the proxy, if one was used.
    pub(super) fn timed_out(url: &Url, limit: Duration, proxy: Option<&str>) -> Self {
        let message = format!("the request to {}{} timed out after {}", origin_of(url), through(proxy), Span(limit));
        Self { kind: Kind::Unavailable, ..Self::new(message, "try again, or allow a longer timeout") }
    }

    /// Describes a connection failure. This matches on the message, because the HTTP client has no distinct error types
    /// for these cases.
    pub(super) fn connection_failed(url: &Url, error: &reqwest::Error, proxy: Option<&str>) -> Self {
        let cause = root_cause(error);
        let help = match (tls::advice(error), proxy) {
            (Some(advice), _) => advice.into(),
            _ if cause.contains("certificate") => "check the server's certificate, and SSL_CERT_FILE".into(),
            _ if cause.contains("corrupt message") => {
                "the server does not seem to support TLS; if you trust the network, use --plain-http".into()
            }
            (_, Some(variable)) => format!("check {variable} and the host, or list the host in NO_PROXY"),
            _ => "check the host and the port, and that the registry is running".to_owned(),
        };
        // A server that has a bad certificate or refuses the handshake does have TLS.
        let has_tls =
            !error.is_connect() || ["certificate", "alert", "incompatible"].iter().any(|it| cause.contains(it));
        let message = format!("the connection to {}{} failed: {cause}", origin_of(url), through(proxy));
        Self { kind: if has_tls { Kind::Other } else { Kind::NoTls }, ..Self::new(message, help) }
    }
}

fn through(proxy: Option<&str>) -> String {
    proxy.map(|variable| format!(" through the proxy in {variable}")).unwrap_or_default()
}

/// Returns the scheme, host and port of an address. The rest may contain a secret.
pub(super) fn origin_of(url: &Url) -> String {
    quote(url.origin().ascii_serialization())
}

/// Returns the message of the innermost error. The outer errors include the URL, which may contain a secret.
pub(super) fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    let chain = std::iter::successors(Some(error), |&error| error.source());
    quote(chain.last().unwrap_or(error))
}

/// Truncates and escapes untrusted text, so that it can be shown on one line.
pub(super) fn quote(text: impl fmt::Display) -> String {
    escape(&clip(text.to_string().trim(), 300)).into_owned()
}
