//! One installed package, and the states that the application puts it in.

use std::sync::Arc;

use foldhash::HashMap;

use super::permissions::Principal;
use super::receiver::Kind;
use super::{Catalog, PackageKey, ReceiverKey};
use crate::package::Manifest;
use crate::policy::{Caps, Policy};
use crate::report::Refusal;

/// Only the catalog can change one, since it lends none out mutably.
#[derive(Clone)]
pub(crate) struct Package {
    pub manifest: Arc<Manifest>,
    pub principal: Principal,
    pub caps: Caps,
    pub stopped: bool,
    pub suspended: bool,
    /// Permissions that its processes may not run without, because they guard its imports.
    pub(super) needs: Vec<String>,
    /// Run-time choices, by receiver name. They outlast an update.
    pub(super) enabled: HashMap<String, bool>,
    pub(super) declared: HashMap<Arc<str>, ReceiverKey>,
}

impl Package {
    pub(super) fn new(manifest: Arc<Manifest>, policy: &Policy) -> Self {
        Self {
            principal: Principal::new(&manifest, policy),
            caps: policy.caps_for(&manifest.name),
            manifest,
            stopped: false,
            suspended: false,
            needs: Vec::new(),
            enabled: HashMap::default(),
            declared: HashMap::default(),
        }
    }

    pub(crate) fn name(&self) -> &Arc<str> {
        &self.principal.name
    }

    pub(crate) fn declares(&self, receiver: &str) -> bool {
        self.declared.contains_key(receiver)
    }

    pub(crate) fn declared_receivers(&self) -> impl Iterator<Item = ReceiverKey> {
        self.declared.values().copied()
    }

    /// Follows a new manifest or policy. Run-time grants and revocations stay.
    pub(super) fn renew_principal(&mut self, policy: &Policy) {
        let overrides = std::mem::take(&mut self.principal.overrides);
        self.principal = Principal::new(&self.manifest, policy);
        self.principal.overrides = overrides;
    }

    pub(crate) fn has_custom_imports(&self) -> bool {
        !self.needs.is_empty()
    }

    pub(super) fn needs(&self, permission: &str) -> bool {
        self.needs.iter().any(|needed| needed == permission)
    }
}

impl Catalog {
    #[inline]
    pub(crate) fn set_stopped(&mut self, package: PackageKey, stopped: bool) {
        self.packages[package].stopped = stopped;
    }

    pub(crate) fn set_suspended(&mut self, package: PackageKey, suspended: bool) {
        self.packages[package].suspended = suspended;
    }

    pub(crate) fn set_needs(&mut self, package: PackageKey, permissions: Vec<String>) {
        self.packages[package].needs = permissions;
    }

    pub(crate) fn set_enabled(&mut self, path: &str, enabled: bool) -> Result<(), Refusal> {
        let key = self.find_declared(path).ok_or(Refusal::UnknownReceiver)?;
        let receiver = &mut self.receivers[key];
        self.packages[receiver.package].enabled.insert(receiver.name.to_string(), enabled);
        if let Kind::Declared(declared) = &mut receiver.kind {
            declared.enabled = enabled;
        }
        Ok(())
    }

    /// Returns whether this changed a permission that guards the package's imports.
    pub(crate) fn set_granted(&mut self, key: PackageKey, permission: &str, granted: bool) -> bool {
        let package = &mut self.packages[key];
        let held_before = self.definitions.check(&package.principal, permission).is_ok();
        package.principal.overrides.insert(permission.into(), granted);
        let held_now = self.definitions.check(&package.principal, permission).is_ok();
        held_before != held_now && package.needs(permission)
    }
}
