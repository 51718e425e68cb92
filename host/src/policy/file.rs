use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::Deserialize;

use super::{Assertion, BridgePolicy, FirewallRule, Limits, PackagePolicy, Signer, is_listed};
use crate::package::{Level, PermissionDefinition};
use crate::text::{LoadError, Place, Source, read_text};

const POLICY_SIZE: u64 = 16 << 20;

/// The host's rules: permissions, grants, limits and the firewall. Load it from TOML, or build it in code.
///
/// ```
/// use wasmcast::{Level, Limits, PackagePolicy, Policy};
///
/// let policy = Policy::new()
///     .protect("org.example.MAIL_*")
///     .permission("org.example.permission.READ_MAIL", Level::Dangerous)
///     .package("org.example.tagger", PackagePolicy::new().grant("org.example.permission.READ_MAIL"))
///     .limits(Limits::new().memory(16 << 20));
/// ```
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct Policy {
    /// Actions that only system may send. An entry that ends in `*` is a prefix.
    pub(crate) protected_actions: Vec<String>,
    pub(crate) queue: Queue,
    /// Keeps broadcasts that name no package from starting manifest receivers.
    pub(crate) limit_background: bool,
    /// Actions that pass the background limit. An entry that ends in `*` is a prefix.
    pub(crate) background_actions: Vec<String>,
    /// A new package hears nothing until an intent names one of its receivers.
    pub(crate) install_stopped: bool,
    /// Refuses a package that none of the `signers` has signed.
    pub(crate) require_signed: bool,
    /// The users that run at the start, beside user 0.
    pub(crate) users: Vec<u32>,
    /// The proxy for the packages' HTTP requests: `http://HOST:PORT`, perhaps with `USER:PASSWORD@`.
    pub(crate) http_proxy: Option<String>,
    pub(crate) limits: Limits,
    #[serde(rename = "permission")]
    pub(crate) permissions: Vec<PermissionDefinition>,
    pub(crate) packages: BTreeMap<String, Arc<PackagePolicy>>,
    /// The authors of signed packages, by name.
    pub(crate) signers: BTreeMap<String, Signer>,
    pub(crate) firewall: Vec<FirewallRule>,
    pub(crate) bridge: Option<BridgePolicy>,
    /// What `wasmcast audit` proves, and a host keeps true.
    #[serde(rename = "assert")]
    pub(crate) assertions: Vec<Assertion>,
    /// Findings of `wasmcast audit` that are known and wanted.
    pub(crate) accept: Vec<Acceptance>,
    #[serde(skip)]
    pub(crate) place: Place,
    /// What it was loaded from, even if it has been edited since. No package may be able to write there.
    #[serde(skip)]
    pub(crate) file: Option<PathBuf>,
}

/// How deliveries wait.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Queue {
    /// Each process has its own mailbox, and processes run in parallel.
    #[default]
    PerProcess,
    /// One delivery at a time in each lane, broadcast after broadcast.
    Serial,
}

/// An accepted audit finding.
#[derive(Clone, Debug, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct Acceptance {
    /// The finding's id. One that ends in `*` is a prefix.
    pub finding: String,
    pub reason: Option<String>,
}

impl Policy {
    /// The defaults.
    pub fn new() -> Self {
        Self::default()
    }

    /// Reads a policy file. Granted folders are relative to it.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, LoadError> {
        let path = path.as_ref();
        let source = Source::new(path, read_text(path, POLICY_SIZE)?);
        let policy = Self { file: std::path::absolute(path).ok(), ..source.parse()? };
        policy.anchored(Place::root(source), path.parent().unwrap_or(path))
    }

    /// Reads a policy from TOML text. Granted folders are relative to the working directory.
    pub fn parse(toml: &str) -> Result<Self, LoadError> {
        let source = Source::new("policy.toml", toml);
        source.parse::<Self>()?.anchored(Place::root(source), Path::new(""))
    }

    /// Ties a parsed policy to its place in a file, and validates it.
    pub(crate) fn anchored(mut self, place: Place, folder: &Path) -> Result<Self, LoadError> {
        self.place = place;
        for grant in self.packages.values_mut().flat_map(|rules| Arc::make_mut(rules).dirs.values_mut()) {
            grant.path = folder.join(&grant.path);
        }
        if let Some(bridge) = &mut self.bridge {
            bridge.anchor(folder);
        }
        self.validate()?;
        Ok(self)
    }

    /// Lets only system send this action. A final `*` makes it a prefix.
    pub fn protect(mut self, action: impl Into<String>) -> Self {
        self.protected_actions.push(action.into());
        self
    }

    /// Delivers one at a time in each lane, broadcast after broadcast.
    pub fn serial_queue(self, serial: bool) -> Self {
        Self { queue: if serial { Queue::Serial } else { Queue::PerProcess }, ..self }
    }

    /// Keeps broadcasts that name no package from starting manifest receivers.
    pub fn limit_background(self, limit_background: bool) -> Self {
        Self { limit_background, ..self }
    }

    /// Lets this action pass the background limit. A final `*` makes it a prefix.
    pub fn background_action(mut self, action: impl Into<String>) -> Self {
        self.background_actions.push(action.into());
        self
    }

    /// A new package hears nothing until an intent names one of its receivers.
    pub fn install_stopped(self, install_stopped: bool) -> Self {
        Self { install_stopped, ..self }
    }

    /// Runs this user from the start, beside user 0.
    pub fn user(mut self, user: u32) -> Self {
        self.users.push(user);
        self
    }

    /// Sends the packages' HTTP requests through this proxy: `http://HOST:PORT`, perhaps with `USER:PASSWORD@`.
    /// Grants are still checked on each request's destination.
    pub fn http_proxy(self, url: impl Into<String>) -> Self {
        Self { http_proxy: Some(url.into()), ..self }
    }

    /// Sets the limits for all packages.
    pub fn limits(self, limits: Limits) -> Self {
        Self { limits, ..self }
    }

    /// Defines a permission.
    pub fn permission(mut self, name: impl Into<String>, level: Level) -> Self {
        self.permissions.push(PermissionDefinition { name: name.into(), level });
        self.edited()
    }

    /// Sets what one package is granted, in place of all that the policy said of it.
    pub fn package(mut self, name: impl Into<String>, rules: PackagePolicy) -> Self {
        self.packages.insert(name.into(), Arc::new(rules));
        self.edited()
    }

    /// Names a signer, in place of all that the policy said of it.
    pub fn signer(mut self, name: impl Into<String>, signer: Signer) -> Self {
        self.signers.insert(name.into(), signer);
        self.edited()
    }

    /// Refuses a package that no [listed signer](Self::signer) has signed.
    pub fn require_signed(self, require_signed: bool) -> Self {
        Self { require_signed, ..self }.edited()
    }

    /// Adds a firewall rule.
    pub fn firewall(mut self, rule: FirewallRule) -> Self {
        self.firewall.push(rule);
        self.edited()
    }

    /// Its file no longer says all that it does, so no message may point at a line there.
    fn edited(self) -> Self {
        Self { place: Place::default(), ..self }
    }

    pub(crate) fn protects(&self, action: &str) -> bool {
        action.starts_with("wasmcast.action.") || is_listed(&self.protected_actions, action)
    }

    pub(crate) fn rules_for(&self, package: &str) -> Arc<PackagePolicy> {
        self.packages.get(package).cloned().unwrap_or_default()
    }

    pub(crate) fn caps_for(&self, package: &str) -> super::Caps {
        // These two limits are the host's, so changing them restarts no package.
        let shared = super::Caps { total_memory: None, processes: 0, ..self.limits.over(super::Caps::default()) };
        self.packages.get(package).map_or(shared, |rules| rules.limits.over(shared))
    }

    pub(crate) fn package_place(&self, package: &str) -> Place {
        self.place.at("packages").at(package)
    }
}
