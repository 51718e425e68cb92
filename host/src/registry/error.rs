//! What went wrong, in the user's terms.

use std::fmt;

use oci_client::errors::{DigestError, OciDistributionError, OciEnvelope, OciErrorCode};

use super::route;
use crate::LoadError;
use crate::text::{clip, escape};

const TRY_AGAIN: &str = "try again, or ask whoever runs the registry";

/// A push or a pull that failed. Its `Display` form names the cause and the fix.
#[derive(Clone, Debug, thiserror::Error)]
#[error(transparent)]
pub struct Error(LoadError);

impl Error {
    pub(super) fn new(message: impl Into<String>, help: impl Into<String>) -> Self {
        Self(LoadError::new(message).with_help(help))
    }

    /// Something that only the registry can put right.
    pub(super) fn of_registry(message: impl Into<String>) -> Self {
        Self::new(message, TRY_AGAIN)
    }

    pub(super) fn about(self, subject: String) -> Self {
        Self::new(format!("{subject}: {}", self.0.message()), self.0.help().unwrap_or(TRY_AGAIN))
    }

    pub(super) fn wrong_digest(what: &str, cause: &DigestError) -> Self {
        match cause {
            DigestError::VerificationError { expected, actual } => Self::new(
                format!("{what} has the wrong digest: {} was expected, and {actual} came", quote(expected)),
                "it was changed in the registry or on the way; try again, or have it pushed anew",
            ),
            other => Self::of_registry(format!("the digest of {what} cannot be checked: {}", quote(other))),
        }
    }

    /// `login` says what to do if the registry wants other credentials.
    pub(super) fn explain(cause: OciDistributionError, login: &str) -> Self {
        let denied = |detail: &str| Self::new(format!("the registry refused access{detail}"), login);
        match cause {
            OciDistributionError::UnauthorizedError { .. } => denied(""),
            OciDistributionError::AuthenticationFailure(body) => denied(&said(&body)),
            OciDistributionError::ServerError { code: 401 | 403, message, .. } => denied(&said(&message)),
            OciDistributionError::ServerError { code: 404, message, .. } => not_found(&said(&message)),
            OciDistributionError::ServerError { code, message, .. } => {
                Self::of_registry(format!("the registry answered with status {code}{}", said(&message)))
            }
            OciDistributionError::RegistryError { envelope, .. } => {
                let detail = listed(&envelope);
                match envelope.errors.first().map(|error| &error.code) {
                    Some(OciErrorCode::Unauthorized | OciErrorCode::Denied) => denied(&detail),
                    Some(OciErrorCode::ManifestUnknown | OciErrorCode::NameUnknown | OciErrorCode::NotFound) => {
                        not_found(&detail)
                    }
                    _ => Self::of_registry(format!("the registry refused the request{detail}")),
                }
            }
            OciDistributionError::DigestError(cause) => Self::wrong_digest("the OCI manifest", &cause),
            OciDistributionError::RequestError(cause) => {
                let host = cause.url().and_then(|url| url.host_str()).unwrap_or("the registry");
                unreachable(host, &root_cause(&cause))
            }
            other => Self::of_registry(format!("the registry's answer cannot be used: {}", quote(other))),
        }
    }
}

fn not_found(detail: &str) -> Error {
    Error::new(format!("the registry does not have it{detail}"), "check the repository, and the tag or digest")
}

/// The HTTP client's errors have no types to tell these apart by.
fn unreachable(host: &str, cause: &str) -> Error {
    if cause.contains(route::DEAD_END_SCHEME) && cause.contains("unsupported scheme") {
        return Error::new(
            "the registry points to an address with plain HTTP, by a redirect or for its tokens or uploads",
            "have the registry use HTTPS throughout, or allow this with --plain-http",
        );
    }
    let help = if cause.contains("certificate") {
        "install the certificate of its authority, or name a file of certificates in SSL_CERT_FILE"
    } else if cause.contains("corrupt message") {
        "it does not seem to speak TLS; if you trust the network, use --plain-http"
    } else {
        "check the host and the port, and that the registry is running"
    };
    Error::new(format!("the connection to {host} failed: {cause}"), help)
}

/// The outer errors repeat the address, which may hold a secret.
pub(super) fn root_cause(error: &(dyn std::error::Error + 'static)) -> String {
    let chain = std::iter::successors(Some(error), |&error| error.source());
    quote(chain.last().unwrap_or(error))
}

/// Text from a registry, short and on one line.
pub(super) fn quote(text: impl fmt::Display) -> String {
    escape(&clip(text.to_string().trim(), 300)).into_owned()
}

fn said(body: &str) -> String {
    match serde_json::from_str(body) {
        Ok(envelope) => listed(&envelope),
        Err(_) => in_brackets(body),
    }
}

fn listed(envelope: &OciEnvelope) -> String {
    let messages: Vec<&str> = envelope.errors.iter().map(|error| error.message.as_str()).collect();
    in_brackets(&messages.join("; "))
}

fn in_brackets(text: &str) -> String {
    if text.trim().is_empty() { String::new() } else { format!(" ({})", quote(text)) }
}
