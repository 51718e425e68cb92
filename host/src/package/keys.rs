//! Parses SSH public keys. This does not need the `signatures` feature, because any policy can list keys.

use base64::Engine;
use base64::engine::general_purpose::{STANDARD, STANDARD_NO_PAD};
use sha2::{Digest, Sha256};

pub(super) const SUPPORTED_KEYS_HELP: &str =
    "use an Ed25519 key, ECDSA of 256 or 384 bits, or RSA of 2048 to 4096 bits";

/// The key types that can be verified, each with the number of fields in its encoded key.
const KINDS: [(&str, usize); 6] = [
    ("ssh-ed25519", 2),
    ("ecdsa-sha2-nistp256", 3),
    ("ecdsa-sha2-nistp384", 3),
    ("ssh-rsa", 3),
    ("sk-ssh-ed25519@openssh.com", 3),
    ("sk-ecdsa-sha2-nistp256@openssh.com", 4),
];

/// Returns the key type and the Base64 data from a line of a `.pub` file.
fn without_comment(line: &str) -> (&str, &str) {
    let mut words = line.split_whitespace();
    (words.next().unwrap_or_default(), words.next().unwrap_or_default())
}

pub(crate) fn is_same_key(one: &str, other: &str) -> bool {
    without_comment(one) == without_comment(other)
}

/// Checks that a line of a `.pub` file holds a supported key. The error is a help text.
pub(crate) fn check_key(line: &str) -> Result<(), &'static str> {
    const COPY: &str = "copy the whole line of the key's .pub file, as in \"ssh-ed25519 AAAA…\"";
    let (kind, encoded) = without_comment(line);
    if is_certificate(kind) {
        return Err("SSH certificates are not supported; list the key itself, from its .pub file, not -cert.pub");
    }
    let blob = STANDARD.decode(encoded).map_err(|_| COPY)?;
    let fields = fields(&blob).ok_or(COPY)?;
    if fields.first() != Some(&kind.as_bytes()) || line.trim().contains('\n') {
        return Err(COPY);
    }
    match KINDS.iter().find(|(known, _)| *known == kind) {
        Some((_, count)) if *count == fields.len() => Ok(()),
        Some(_) => Err(COPY),
        None => Err(SUPPORTED_KEYS_HELP),
    }
}

#[cfg(feature = "signatures")]
pub(super) fn is_supported_kind(kind: &str) -> bool {
    KINDS.iter().any(|(known, _)| *known == kind)
}

pub(super) fn is_certificate(kind: &str) -> bool {
    kind.ends_with("-cert-v01@openssh.com")
}

/// Splits data in SSH's wire format into fields, each of which starts with its length.
pub(super) fn fields(mut blob: &[u8]) -> Option<Vec<&[u8]>> {
    let mut fields = Vec::new();
    while !blob.is_empty() {
        fields.push(take_field(&mut blob)?);
    }
    Some(fields)
}

pub(super) fn take_field<'a>(blob: &mut &'a [u8]) -> Option<&'a [u8]> {
    let (size, rest) = blob.split_first_chunk::<4>()?;
    *blob = rest;
    blob.split_off(..u32::from_be_bytes(*size) as usize)
}

/// Returns the key's fingerprint, as `ssh-keygen -l` prints it.
pub(crate) fn fingerprint(key: &str) -> String {
    let blob = STANDARD.decode(without_comment(key).1).unwrap_or_default();
    format!("SHA256:{}", STANDARD_NO_PAD.encode(Sha256::digest(blob)))
}
