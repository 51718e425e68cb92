//! The `[signers]` tables of a policy: trusted keys, and the package names reserved for them.

use serde::Deserialize;

use super::{Policy, find_entry};
use crate::package::{Manifest, check_key, fingerprint, is_same_key, is_word};
use crate::text::{LoadError, Place};

/// An author of signed packages, with their public keys and the package names that are reserved for them.
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub struct Signer {
    /// The signer's SSH public keys, each as the full line of its `.pub` file. To rotate keys, list the new key next to
    /// the old key.
    keys: Vec<String>,
    /// The package names that are reserved for this signer. An entry that ends in `*` matches by prefix. Empty by
    /// default.
    #[serde(default)]
    packages: Vec<String>,
}

impl Signer {
    /// Creates a signer with no keys and no reserved names.
    pub fn new() -> Self {
        Self::default()
    }

    /// Adds an SSH public key, given as the full line of its `.pub` file.
    ///
    /// The key must be Ed25519, ECDSA of 256 or 384 bits, or RSA of 2048 to 4096 bits. The `ed25519-sk` and
    /// `ecdsa-sk` keys of a FIDO security key also work. SSH certificates are not supported.
    pub fn key(mut self, key: impl Into<String>) -> Self {
        self.keys.push(key.into());
        self
    }

    /// Reserves a package name, so that a package of that name must be signed by this signer. A final `*` matches by
    /// prefix. If several signers reserve a name, any of them may use it.
    pub fn package(mut self, name: impl Into<String>) -> Self {
        self.packages.push(name.into());
        self
    }
}

/// Returns " at FILE:LINE", or an empty string if the place is not in a file.
fn at(place: Place) -> String {
    place.location().map(|location| format!(" at {location}")).unwrap_or_default()
}

impl Policy {
    /// Returns the name of the first signer that lists the key.
    fn listed_signer(&self, key: &str) -> Option<&str> {
        let found = self.signers.iter().find(|(_, signer)| signer.keys.iter().any(|own| is_same_key(own, key)));
        found.map(|(name, _)| name.as_str())
    }

    /// Returns the name of the key's signer, or the key's fingerprint if no signer lists it. The two cannot be
    /// confused, because only a fingerprint contains a colon.
    pub(crate) fn signer_with(&self, key: &str) -> String {
        self.listed_signer(key).map_or_else(|| fingerprint(key), String::from)
    }

    /// Returns the name or fingerprint of the package's signer, or `None` if the package is not signed.
    pub(crate) fn signer_of(&self, manifest: &Manifest) -> Option<String> {
        manifest.signing_key().map(|key| self.signer_with(key))
    }

    /// Returns "is signed by NAME" or "is not signed", for use in a message.
    pub(crate) fn how_signed(&self, manifest: &Manifest) -> String {
        self.signer_of(manifest).map_or_else(|| "is not signed".into(), |signer| format!("is signed by {signer}"))
    }

    /// Fails if the package's name is reserved for another signer, or if a required signature is missing.
    pub(crate) fn check_signer(&self, manifest: &Manifest) -> Result<(), LoadError> {
        let name = &manifest.name;
        let listed = manifest.signing_key().and_then(|key| self.listed_signer(key));
        let refuse = |rule: String, wanted: &str, table: &str| {
            let help = match manifest.signing_key() {
                Some(key) if listed.is_none() => {
                    format!(
                        "get the package from {wanted}, or if you trust this key, add it to `keys` under {table}: {key}"
                    )
                }
                Some(_) => format!("get the package from {wanted}, or give it another name"),
                None if manifest.is_stand_in() => {
                    "a stand-in cannot be signed; use a copy of the policy without `signers` and `require-signed`"
                        .into()
                }
                None => format!("get a signed package from {wanted}, who can make one with `wasmcast pack --key`"),
            };
            Err(manifest.place.at("name").error(format!("`{name}` {}, but {rule}", self.how_signed(manifest)), help))
        };
        let claims = self.signers.iter().filter_map(|(owner, it)| Some((owner, find_entry(&it.packages, name)?)));
        let claims: Vec<_> = claims.collect();
        if let Some((owner, index)) = claims.first()
            && !claims.iter().any(|(owner, _)| Some(owner.as_str()) == listed)
        {
            let at = at(self.place.at("signers").at(owner).at("packages").at(index));
            let rule = format!("the policy reserves this name for the signer {owner}{at}");
            return refuse(rule, owner, &format!("[signers.\"{owner}\"]"));
        }
        if self.require_signed && listed.is_none() {
            let at = at(self.place.at("require-signed"));
            let rule = format!("`require-signed`{at} allows only the signers that the policy lists");
            return refuse(rule, "one of those signers", "[signers.NAME]");
        }
        Ok(())
    }

    pub(super) fn validate_signers(&self) -> Result<(), LoadError> {
        for (name, signer) in &self.signers {
            let place = self.place.at("signers").at(name);
            if !is_word(name) {
                return Err(place
                    .error(format!("`{name}` is not a valid signer name"), "use letters, digits, `.`, `_` and `-`"));
            }
            for (index, key) in signer.keys.iter().enumerate() {
                self.validate_key(name, key, place.at("keys").at(index))?;
            }
            for (index, entry) in signer.packages.iter().enumerate() {
                if entry != "*" && !is_word(entry.strip_suffix('*').unwrap_or(entry)) {
                    let help = "write a package's name, or a prefix that ends in `*`";
                    return Err(place
                        .at("packages")
                        .at(index)
                        .error(format!("`{entry}` cannot match any package"), help));
                }
            }
        }
        Ok(())
    }

    fn validate_key(&self, signer: &str, key: &str, place: Place) -> Result<(), LoadError> {
        if key.contains("PRIVATE KEY") {
            // The error does not quote the line, which contains a secret.
            let error = LoadError::new(format!("the signer {signer} lists a private key{}", at(place)));
            return Err(error.with_help("list the public key instead, as the line of its .pub file"));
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
