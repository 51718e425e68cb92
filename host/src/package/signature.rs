//! Verifies the signatures that `ssh-keygen -Y sign` creates.
//!
//! The envelope is taken apart here and not by `ssh-key`, which cannot say why it refuses one, and which encodes the
//! signature of an `ecdsa-sk` key differently from OpenSSH.

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use ssh_key::public::RsaPublicKey;
use ssh_key::{Algorithm, HashAlg, PublicKey, Signature, SshSig};

use super::keys::{SUPPORTED_KEYS_HELP, fields, is_certificate, is_supported_kind, take_field};
use super::packed::{FETCH_AGAIN_HELP, NAMESPACE, Problem};

const MAX_SIGNATURE_SIZE: usize = 16 << 10;
const RSA_BYTES: std::ops::RangeInclusive<usize> = 256..=512;
const BEGIN: &str = "-----BEGIN SSH SIGNATURE-----";
const END: &str = "-----END SSH SIGNATURE-----";
const LINE_LENGTH: usize = 70;
/// The format's name and version.
const PREAMBLE: &[u8] = b"SSHSIG\0\0\0\x01";

const DAMAGED: Problem = ("the package's signature is damaged", FETCH_AGAIN_HELP);
const SIGN_AGAIN_HELP: &str = "sign it with `wasmcast pack --key`";

/// Verifies a signature, and returns the signing key in the format of a `.pub` file.
///
/// The signature does not cover its own bytes, so only the canonical encoding of each part is accepted.
pub(super) fn verify(signed: &[u8], armoured: &[u8]) -> Result<String, Problem> {
    if armoured.len() > MAX_SIGNATURE_SIZE {
        return Err(("the package's signature exceeds the size limit of 16KiB", SUPPORTED_KEYS_HELP));
    }
    let envelope = dearmour(armoured).ok_or(DAMAGED)?;
    let parts = envelope.strip_prefix(PREAMBLE).and_then(fields).ok_or(DAMAGED)?;
    let [key, namespace, [], hash, signature] = parts[..] else { return Err(DAMAGED) };
    if namespace != NAMESPACE.as_bytes() {
        return Err(("the package's signature was not made for wasmcast", SIGN_AGAIN_HELP));
    }
    let key = read_key(key)?;
    let signature = read_signature(signature, &key)?;
    let hash = str::from_utf8(hash).ok().and_then(|name| HashAlg::new(name).ok()).ok_or(DAMAGED)?;
    let signature = SshSig::new(key.key_data().clone(), NAMESPACE, hash, signature).map_err(|_| DAMAGED)?;
    if key.verify(NAMESPACE, signed, &signature).is_err() {
        return Err(("the signature does not match: the package has changed since it was signed", FETCH_AGAIN_HELP));
    }
    if armour(&envelope) != armoured {
        return Err(("the package's signature has other line breaks than `ssh-keygen` writes", SIGN_AGAIN_HELP));
    }
    key.to_openssh().map_err(|_| DAMAGED)
}

fn dearmour(armoured: &[u8]) -> Option<Vec<u8>> {
    let body = str::from_utf8(armoured).ok()?.trim_ascii().strip_prefix(BEGIN)?.strip_suffix(END)?;
    STANDARD.decode(body.split_ascii_whitespace().collect::<String>()).ok()
}

fn armour(envelope: &[u8]) -> Vec<u8> {
    let body = STANDARD.encode(envelope);
    let lines = [BEGIN.as_bytes()].into_iter().chain(body.as_bytes().chunks(LINE_LENGTH)).chain([END.as_bytes()]);
    lines.flat_map(|line| [line, b"\n"]).flatten().copied().collect()
}

fn take_name<'a>(encoded: &mut &'a [u8]) -> Result<&'a str, Problem> {
    take_field(encoded).and_then(|name| str::from_utf8(name).ok()).ok_or(DAMAGED)
}

fn read_key(encoded: &[u8]) -> Result<PublicKey, Problem> {
    let unsupported = |problem| Err((problem, SUPPORTED_KEYS_HELP));
    match take_name(&mut &*encoded)? {
        kind if is_supported_kind(kind) => {}
        kind if is_certificate(kind) => {
            return Err((
                "the package is signed with an SSH certificate, and certificates are not supported",
                "sign with the key itself: give `wasmcast pack --key` the private key or its .pub file, not the \
                 -cert.pub file",
            ));
        }
        "ssh-dss" => return unsupported("the package is signed with a DSA key, which is not supported"),
        "ecdsa-sha2-nistp521" => {
            return unsupported("the package is signed with an ECDSA key of 521 bits, which is not supported");
        }
        _ => return unsupported("the package is signed with an unsupported kind of key"),
    }
    let key = PublicKey::from_bytes(encoded).map_err(|_| DAMAGED)?;
    if !key.to_bytes().is_ok_and(|canonical| canonical == encoded) {
        return Err(DAMAGED);
    }
    match key.key_data().rsa().and_then(rsa_problem) {
        Some(problem) => unsupported(problem),
        None => Ok(key),
    }
}

fn rsa_problem(key: &RsaPublicKey) -> Option<&'static str> {
    let size = key.n.as_positive_bytes()?.len();
    if size < *RSA_BYTES.start() {
        Some("the package is signed with an RSA key of fewer than 2048 bits, which is not supported")
    } else if size > *RSA_BYTES.end() {
        Some("the package is signed with an RSA key of more than 4096 bits, which is not supported")
    } else if !matches!(key.e.as_positive_bytes()?, [1, _, _, _, _] | [_, _, _, _] | [_, _, _] | [_, _] | [_]) {
        Some("the package is signed with an RSA key whose exponent has more than 33 bits, which is not supported")
    } else {
        None
    }
}

fn read_signature(mut encoded: &[u8], key: &PublicKey) -> Result<Signature, Problem> {
    let algorithm = match take_name(&mut encoded)? {
        "ssh-rsa" => return Err(("the package's signature uses SHA-1, which is not secure", SIGN_AGAIN_HELP)),
        "webauthn-sk-ecdsa-sha2-nistp256@openssh.com" => {
            return Err(("the package has a WebAuthn signature, which is not supported", SIGN_AGAIN_HELP));
        }
        name => Algorithm::new(name).ok().filter(|algorithm| algorithm.as_str() == name).ok_or(DAMAGED)?,
    };
    let value = take_field(&mut encoded).ok_or(DAMAGED)?;
    // A security key adds a byte of flags and a 32-bit counter.
    let trailer = if matches!(algorithm, Algorithm::SkEd25519 | Algorithm::SkEcdsaSha2NistP256) { 5 } else { 0 };
    let fits_key = algorithm == key.algorithm() || algorithm.clone().is_rsa() && key.algorithm().is_rsa();
    if encoded.len() != trailer || !fits_key {
        return Err(DAMAGED);
    }
    Signature::new(algorithm, [value, encoded].concat()).map_err(|_| DAMAGED)
}
