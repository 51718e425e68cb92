//! Computes and verifies digests, which have the form `ALGORITHM:HEX`.

use sha2::{Digest, Sha256, Sha512};

use super::Error;
use crate::text::hex;

pub(super) fn is_digest(digest: &str) -> bool {
    let (algorithm, digits) = digest.split_once(':').unwrap_or_default();
    matches!((algorithm, digits.len()), ("sha256", 64) | ("sha512", 128))
        && digits.chars().all(|c| matches!(c, '0'..='9' | 'a'..='f'))
}

pub(super) fn sha256(bytes: &[u8]) -> String {
    format!("sha256:{}", hex(&Sha256::digest(bytes)))
}

/// Checks `bytes` against a digest that has passed [`is_digest`]. The error calls them `what`.
pub(super) fn verify(what: &str, bytes: &[u8], expected: &str) -> Result<(), Error> {
    let actual =
        if expected.starts_with("sha512:") { format!("sha512:{}", hex(&Sha512::digest(bytes))) } else { sha256(bytes) };
    if actual == expected {
        return Ok(());
    }
    Err(Error::new(
        format!("{what} has the wrong digest: expected {expected}, but the data has {actual}"),
        "the data was changed in the registry or in transit; try again, or push the package again",
    ))
}
