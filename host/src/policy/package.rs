use std::collections::BTreeMap;
use std::path::PathBuf;

use serde::Deserialize;

use super::Limits;

/// What the policy grants to one package, or denies it.
#[derive(Clone, Debug, Default, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct PackagePolicy {
    /// Dangerous permissions that it holds, if its manifest asks for them.
    pub(crate) grant: Vec<String>,
    /// Permissions that stay held, but stop the deliveries that rely on them.
    pub(crate) deny_ops: Vec<String>,
    /// Packages with one signer share signature permissions.
    pub(crate) signer: Option<String>,
    pub(crate) max_priority: Option<i32>,
    /// Folders, by the name under which the manifest wants them.
    pub(crate) dirs: BTreeMap<String, DirGrant>,
    /// Hosts for outgoing HTTP: `HOST`, `HOST:PORT` or `*.DOMAIN`.
    pub(crate) http: Vec<String>,
    /// Holds every permission, and may send protected actions.
    pub(crate) system: bool,
    /// Starts at boot, and again after a crash.
    pub(crate) persistent: bool,
    /// Only a component with this hash may use the package's name.
    pub(crate) sha256: Option<String>,
    /// Overrides the manifest's defaults.
    pub(crate) config: BTreeMap<String, String>,
    /// Any but `cascade-depth`, `cascade-size` and `processes`.
    pub(crate) limits: Limits,
}

/// A granted folder.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct DirGrant {
    /// Relative to the policy file.
    pub path: PathBuf,
    #[serde(default)]
    pub write: bool,
}

impl PackagePolicy {
    /// Grants nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Grants a dangerous permission. It counts if the manifest asks for it.
    pub fn grant(mut self, permission: impl Into<String>) -> Self {
        self.grant.push(permission.into());
        self
    }

    /// Leaves a permission held, but stops the deliveries that rely on it.
    pub fn deny_op(mut self, permission: impl Into<String>) -> Self {
        self.deny_ops.push(permission.into());
        self
    }

    /// Packages with one signer share signature permissions.
    pub fn signer(self, signer: impl Into<String>) -> Self {
        Self { signer: Some(signer.into()), ..self }
    }

    /// Caps the priority of its filters, unless it is system.
    pub fn max_priority(self, priority: i32) -> Self {
        Self { max_priority: Some(priority), ..self }
    }

    /// Shows a folder read-only at `/NAME`, if the manifest wants it.
    pub fn read_dir(mut self, name: impl Into<String>, path: impl Into<PathBuf>) -> Self {
        self.dirs.insert(name.into(), DirGrant { path: path.into(), write: false });
        self
    }

    /// Shows a folder writable at `/NAME`, if the manifest wants it.
    pub fn write_dir(mut self, name: impl Into<String>, path: impl Into<PathBuf>) -> Self {
        self.dirs.insert(name.into(), DirGrant { path: path.into(), write: true });
        self
    }

    /// Allows HTTP requests to `HOST`, `HOST:PORT` or `*.DOMAIN`, if the manifest wants them.
    pub fn http(mut self, host: impl Into<String>) -> Self {
        self.http.push(host.into());
        self
    }

    /// Gives it every permission, and lets it send protected actions.
    pub fn system(self, system: bool) -> Self {
        Self { system, ..self }
    }

    /// Starts its main process at boot, and again after a crash.
    pub fn persistent(self, persistent: bool) -> Self {
        Self { persistent, ..self }
    }

    /// Lets only the component with this hexadecimal hash use the package's name.
    pub fn sha256(self, hash: impl Into<String>) -> Self {
        Self { sha256: Some(hash.into()), ..self }
    }

    /// Overrides one of the manifest's `config` values.
    pub fn config(mut self, key: impl Into<String>, value: impl Into<String>) -> Self {
        self.config.insert(key.into(), value.into());
        self
    }

    /// Overrides any limit but `cascade-depth`, `cascade-size` and `processes`.
    pub fn limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }
}
