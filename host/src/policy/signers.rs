//! Whose keys the host knows, and which names are theirs.

use serde::Deserialize;

use super::{Policy, find_entry};
use crate::package::{Manifest, check_key, fingerprint, is_same_key, is_word};
use crate::text::{LoadError, Place};

/// An author of packages: their keys, and the names that only they may use.
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Signer {
    /// Lines of `.pub` files. To change keys, list the new one beside the old one.
    keys: Vec<String>,
    /// Names that nobody else may claim. An entry that ends in `*` is a prefix.
    #[serde(default)]
    packages: Vec<String>,
}

impl Signer {
    /// Has no key, and claims no name.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds a key, as the line of its `.pub` file.
    pub fn key(mut self, key: impl Into<String>) -> Self {
        self.keys.push(key.into());
        self
    }

    /// Claims a package's name, so that nobody else may use it. A final `*` makes it a prefix.
    pub fn package(mut self, name: impl Into<String>) -> Self {
        self.packages.push(name.into());
        self
    }
}

/// " at FILE:LINE", if it has one.
fn at(place: Place) -> String {
    place.location().map(|location| format!(" at {location}")).unwrap_or_default()
}

impl Policy {
    /// The first signer that lists the key.
    fn listed_signer(&self, key: &str) -> Option<&str> {
        let found = self.signers.iter().find(|(_, signer)| signer.keys.iter().any(|own| is_same_key(own, key)));
        found.map(|(name, _)| name.as_str())
    }

    /// The listed name, or else the fingerprint. No name has a colon, so neither can pass for the other.
    pub(crate) fn signer_with(&self, key: &str) -> String {
        self.listed_signer(key).map_or_else(|| fingerprint(key), String::from)
    }

    /// Nothing if it is not signed.
    pub(crate) fn signer_of(&self, manifest: &Manifest) -> Option<String> {
        manifest.signing_key().map(|key| self.signer_with(key))
    }

    /// "is signed by NAME", or "is not signed".
    pub(crate) fn how_signed(&self, manifest: &Manifest) -> String {
        self.signer_of(manifest).map_or_else(|| "is not signed".into(), |signer| format!("is signed by {signer}"))
    }

    /// Fails if the name is another signer's, or the package lacks a signature that is required.
    pub(crate) fn check_signer(&self, manifest: &Manifest) -> Result<(), LoadError> {
        let name = &manifest.name;
        let listed = manifest.signing_key().and_then(|key| self.listed_signer(key));
        let refuse = |rule: String, wanted: &str, table: &str| {
            let help = match manifest.signing_key() {
                Some(key) if listed.is_none() => {
                    format!("get it from {wanted}, or if you trust this key, add it to `keys` under {table}: {key}")
                }
                Some(_) => format!("get it from {wanted}, or give the package another name"),
                None if manifest.is_stand_in() => {
                    "a stand-in cannot be signed, so try it on a copy of the policy without its signers".into()
                }
                None => format!("get it from {wanted}, who signs it with `wasmcast pack --key`"),
            };
            Err(manifest.place.at("name").error(format!("`{name}` {}, but {rule}", self.how_signed(manifest)), help))
        };
        let claims = self.signers.iter().filter_map(|(owner, it)| Some((owner, find_entry(&it.packages, name)?)));
        let claims: Vec<_> = claims.collect();
        if let Some((owner, index)) = claims.first()
            && !claims.iter().any(|(owner, _)| Some(owner.as_str()) == listed)
        {
            let at = at(self.place.at("signers").at(owner).at("packages").at(index));
            let rule = format!("the policy keeps this name for the signer {owner}{at}");
            return refuse(rule, owner, &format!("[signers.\"{owner}\"]"));
        }
        if self.require_signed && listed.is_none() {
            let at = at(self.place.at("require-signed"));
            let rule = format!("`require-signed`{at} admits only the signers that the policy lists");
            return refuse(rule, "one of those signers", "[signers.NAME]");
        }
        Ok(())
    }

    pub(super) fn validate_signers(&self) -> Result<(), LoadError> {
        for (name, signer) in &self.signers {
            let place = self.place.at("signers").at(name);
            if !is_word(name) {
                return Err(
                    place.error(format!("`{name}` cannot name a signer"), "use letters, digits, `.`, `_` and `-`")
                );
            }
            for (index, key) in signer.keys.iter().enumerate() {
                self.validate_key(name, key, place.at("keys").at(index))?;
            }
            for (index, entry) in signer.packages.iter().enumerate() {
                if entry != "*" && !is_word(entry.strip_suffix('*').unwrap_or(entry)) {
                    let help = "write a package's name, or a prefix that ends in `*`";
                    return Err(place.at("packages").at(index).error(format!("`{entry}` can match no package"), help));
                }
            }
        }
        Ok(())
    }

    fn validate_key(&self, signer: &str, key: &str, place: Place) -> Result<(), LoadError> {
        if key.contains("PRIVATE KEY") {
            // Not shown at its line, which holds a secret.
            let error = LoadError::new(format!("the signer {signer} has a private key{}", at(place)));
            return Err(error.with_help("list the line of its .pub file instead"));
        }
        check_key(key).map_err(|fix| place.error(format!("this key of the signer {signer} cannot be used"), fix))?;
        match self.listed_signer(key) {
            Some(other) if other != signer => Err(place.error(
                format!("the signers {other} and {signer} have the same key"),
                "list each key under one signer",
            )),
            _ => Ok(()),
        }
    }
}
