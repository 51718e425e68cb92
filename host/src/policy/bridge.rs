use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::text::units::{Size, Span};
use crate::text::{LoadError, Place};

/// Shares unordered broadcasts with other machines, through NATS JetStream.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct BridgePolicy {
    /// One or more servers, separated by commas: `nats://` or `tls://`, perhaps with `USER:PASSWORD@` or `TOKEN@`.
    pub url: Secret,
    /// This machine's name, unique among the nodes. Elsewhere its broadcasts come from `bridge.NODE`.
    pub node: String,
    /// Of the nodes in one group, only one gets each broadcast.
    pub group: Option<String>,
    /// Actions that go out. An entry that ends in `*` is a prefix.
    #[serde(default)]
    pub export: Vec<String>,
    /// Actions that come in. An entry that ends in `*` is a prefix.
    #[serde(default)]
    pub import: Vec<String>,
    /// Keeps applications apart on one server; `wasmcast` if left out.
    pub namespace: Option<String>,
    /// How long a new stream keeps a broadcast for a node that is down; a day if left out.
    pub max_age: Option<Span>,
    /// How much a new stream keeps; 1 GiB if left out.
    pub max_size: Option<Size>,
    /// How many servers of a cluster keep a new stream or bucket, from 1 to 5; 1 if left out.
    #[cfg_attr(feature = "cli", schemars(range(min = 1, max = 5)))]
    pub replicas: Option<usize>,
    /// A NATS `.creds` file.
    pub credentials: Option<PathBuf>,
    /// A PEM file of certificate authorities to trust.
    pub tls_ca: Option<PathBuf>,
    /// A PEM file with this node's certificate.
    pub tls_cert: Option<PathBuf>,
    /// A PEM file with this node's private key.
    pub tls_key: Option<PathBuf>,
}

/// Text that may hold a password.
#[derive(Clone, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema), schemars(inline))]
pub(crate) struct Secret(pub String);

impl std::fmt::Debug for Secret {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("…")
    }
}

impl BridgePolicy {
    pub(super) fn anchor(&mut self, folder: &Path) {
        for path in
            [&mut self.credentials, &mut self.tls_ca, &mut self.tls_cert, &mut self.tls_key].into_iter().flatten()
        {
            *path = folder.join(&*path);
        }
    }

    /// These names become parts of NATS subjects.
    pub(crate) fn is_name(name: &str) -> bool {
        (1..=64).contains(&name.len()) && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_-".contains(&byte))
    }

    pub(super) fn validate(&self, place: &Place) -> Result<(), LoadError> {
        let names =
            [("node", Some(&self.node)), ("group", self.group.as_ref()), ("namespace", self.namespace.as_ref())];
        for (key, name) in names {
            if let Some(name) = name.filter(|name| !Self::is_name(name)) {
                let help = "use up to 64 ASCII letters, digits, `_` and `-`";
                return Err(place.at(key).error(format!("`{name}` cannot name a {key}"), help));
            }
        }
        if let Some(replicas) = self.replicas.filter(|replicas| !(1..=5).contains(replicas)) {
            let help = "use 1 to 5; with 3, one server may fail";
            return Err(place.at("replicas").error(format!("NATS cannot keep {replicas} replicas"), help));
        }
        if self.tls_cert.is_some() != self.tls_key.is_some() {
            return Err(place.error("a client certificate needs its key", "set both `tls-cert` and `tls-key`"));
        }
        Ok(())
    }
}
