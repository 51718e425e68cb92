//! Who holds which permission.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};

use crate::package::{HOST, Level, Manifest, is_bridge};
use crate::policy::{BROADCAST_STICKY, INTERACT_ACROSS_USERS, PackagePolicy, Policy};
use crate::text::Place;

/// A package, as far as permissions go.
#[derive(Clone)]
pub(crate) struct Principal {
    pub name: Arc<str>,
    pub rules: Arc<PackagePolicy>,
    pub system: bool,
    /// The signer of its file, and the one that its rules give it. Either counts.
    pub(super) signers: Vec<String>,
    pub(super) asks: HashSet<String>,
    /// Run-time grants and revocations, which outrank the policy.
    pub(super) overrides: HashMap<String, bool>,
}

impl Principal {
    pub(super) fn new(manifest: &Manifest, policy: &Policy) -> Self {
        let rules = policy.rules_for(&manifest.name);
        // Another node has no manifest here, so the grant alone counts.
        let asks = if is_bridge(&manifest.name) { &rules.grant } else { &manifest.uses_permissions };
        Self {
            name: manifest.name.as_str().into(),
            system: rules.system || manifest.name == HOST,
            signers: policy.signer_of(manifest).into_iter().chain(rules.signer.clone()).collect(),
            asks: asks.iter().cloned().collect(),
            overrides: HashMap::default(),
            rules,
        }
    }

    /// A package without a signer is its own.
    pub(crate) fn shares_signer(&self, package: &str, signers: &[String]) -> bool {
        *self.name == *package || self.signers.iter().any(|own| signers.contains(own))
    }

    pub(crate) fn op_is_denied(&self, permission: &str) -> bool {
        self.rules.deny_ops.iter().any(|denied| denied == permission)
    }

    pub(crate) fn clamp(&self, priority: i32) -> i32 {
        if self.system { priority } else { priority.clamp(-999, 999).min(self.rules.max_priority.unwrap_or(i32::MAX)) }
    }
}

/// Why a package does not hold a permission.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Lack {
    Undefined,
    NotAskedFor,
    NotGranted,
    Revoked,
    OtherSigner,
    SystemOnly,
    Uninstalled,
}

#[derive(Clone)]
pub(crate) struct Definition {
    pub level: Level,
    /// The defining package, unless the policy defines it.
    pub package: Option<Arc<str>>,
    pub signers: Vec<String>,
    pub place: Place,
}

#[derive(Clone)]
pub(crate) struct Definitions(HashMap<String, Definition>);

impl Definitions {
    pub(super) fn new(policy: &Policy) -> Self {
        let define = |name: &str, level, place| {
            (name.to_owned(), Definition { level, package: None, signers: Vec::new(), place })
        };
        let built_in =
            [BROADCAST_STICKY, INTERACT_ACROSS_USERS].map(|name| define(name, Level::Dangerous, Place::default()));
        let listed = policy.permissions.iter().enumerate();
        let listed = listed.map(|(index, own)| define(&own.name, own.level, policy.place.at("permission").at(index)));
        Self(listed.chain(built_in).collect())
    }

    pub(crate) fn get(&self, permission: &str) -> Option<&Definition> {
        self.0.get(permission)
    }

    pub(super) fn normal(&self) -> Vec<String> {
        self.0.iter().filter(|(_, known)| known.level == Level::Normal).map(|(name, _)| name.clone()).collect()
    }

    /// The first of the manifest's definitions that would be a second one.
    pub(crate) fn first_duplicate(&self, manifest: &Manifest) -> Option<usize> {
        let mut own = HashSet::default();
        manifest.permissions.iter().position(|definition| {
            let foreign = self.get(&definition.name).is_some_and(|old| old.package.as_deref() != Some(&manifest.name));
            manifest.may_define(&definition.name) && (foreign || !own.insert(&definition.name))
        })
    }

    pub(super) fn define(&mut self, manifest: &Manifest, definer: &Principal) {
        for (index, own) in manifest.permissions.iter().enumerate().filter(|(_, own)| manifest.may_define(&own.name)) {
            let package = Some(definer.name.clone());
            let signers = definer.signers.clone();
            let place = manifest.place.at("permission").at(index);
            self.0.insert(own.name.clone(), Definition { level: own.level, package, signers, place });
        }
    }

    pub(super) fn undefine(&mut self, manifest: &Manifest) {
        for own in manifest.permissions.iter().filter(|own| manifest.may_define(&own.name)) {
            self.0.remove(&own.name);
        }
    }

    pub(crate) fn check(&self, holder: &Principal, permission: &str) -> Result<(), Lack> {
        if holder.system {
            return Ok(());
        }
        let definition = self.get(permission).ok_or(Lack::Undefined)?;
        if !holder.asks.contains(permission) {
            return Err(Lack::NotAskedFor);
        }
        match (definition.level, &definition.package) {
            (Level::Normal, _) => Ok(()),
            (Level::Dangerous, _) => match holder.overrides.get(permission) {
                Some(true) => Ok(()),
                Some(false) => Err(Lack::Revoked),
                None if holder.rules.grant.iter().any(|granted| granted == permission) => Ok(()),
                None => Err(Lack::NotGranted),
            },
            (Level::Signature, None) => Err(Lack::SystemOnly),
            (Level::Signature, Some(definer)) if holder.shares_signer(definer, &definition.signers) => Ok(()),
            (Level::Signature, Some(_)) => Err(Lack::OtherSigner),
        }
    }
}
