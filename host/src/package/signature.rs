//! Verifies what `ssh-keygen -Y sign` writes.

use ssh_key::public::KeyData;
use ssh_key::{LineEnding, PublicKey, SshSig};

use super::keys::{USABLE_KEYS, check_key};
use super::packed::{FETCH_AGAIN, Flaw, NAMESPACE};

const SIGNATURE_SIZE: usize = 16 << 10;
const RSA_BYTES: std::ops::RangeInclusive<usize> = 256..=512;

/// Returns the key that signed, as in a `.pub` file.
pub(super) fn verify(signed: &[u8], armoured: &[u8]) -> Result<String, Flaw> {
    let signature = parse(armoured).ok_or(("the package's signature is damaged", FETCH_AGAIN))?;
    if signature.namespace() != NAMESPACE {
        return Err(("the package's signature was not made for wasmcast", "sign it with `wasmcast pack --key`"));
    }
    let key = PublicKey::from(signature.public_key().clone());
    let line = key.to_openssh().unwrap_or_default();
    if check_key(&line).is_err() || !has_usable_size(key.key_data()) {
        return Err(("the package is signed with a kind of key that cannot be verified", USABLE_KEYS));
    }
    match key.verify(NAMESPACE, signed, &signature) {
        Ok(()) => Ok(line),
        Err(_) => Err(("the signature does not match: the package has changed since it was signed", FETCH_AGAIN)),
    }
}

/// Nothing signs the signature itself, so only the one way to write it is accepted.
fn parse(armoured: &[u8]) -> Option<SshSig> {
    if armoured.len() > SIGNATURE_SIZE {
        return None;
    }
    let signature = SshSig::from_pem(armoured).ok()?;
    let rewritten = signature.to_pem(LineEnding::LF).ok()?;
    (signature.version() == SshSig::VERSION && rewritten.as_bytes() == armoured).then_some(signature)
}

fn has_usable_size(key: &KeyData) -> bool {
    key.rsa().is_none_or(|key| key.n.as_positive_bytes().is_some_and(|modulus| RSA_BYTES.contains(&modulus.len())))
}
