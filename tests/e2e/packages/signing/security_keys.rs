//! Signatures from FIDO security keys. `openssl` takes the place of the device, and `ssh-keygen` confirms its work.

use std::fs::File;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use sha2::{Digest, Sha256, Sha512};

use super::{app_toml, pack, tool};
use crate::packages::files::{bytes, from_bytes, section};
use crate::support::{Folder, Run, assert_has};

const ED25519: &str = "sk-ssh-ed25519@openssh.com";
const ECDSA: &str = "sk-ecdsa-sha2-nistp256@openssh.com";
const APPLICATION: &[u8] = b"ssh:";
/// The flag for a touch, and a counter.
const TRAILER: &[u8] = &[1, 0, 0, 0, 42];

/// Encodes fields in SSH's wire format.
fn wire(fields: &[&[u8]]) -> Vec<u8> {
    fields.iter().flat_map(|field| [&(field.len() as u32).to_be_bytes()[..], field].concat()).collect()
}

fn openssl(folder: &Folder, line: &str) {
    Run::of(tool(folder, "openssl").args(line.split_whitespace())).exits(0);
}

/// Creates a key on the device, and returns the encoded public key.
fn enrol(folder: &Folder, kind: &str) -> Vec<u8> {
    let algorithm = if kind == ECDSA { "EC -pkeyopt ec_paramgen_curve:P-256" } else { "ED25519" };
    openssl(folder, &format!("genpkey -out device.pem -algorithm {algorithm}"));
    openssl(folder, "pkey -in device.pem -pubout -outform DER -out public.der");
    let der = bytes(folder, "public.der");
    match kind {
        ECDSA => wire(&[kind.as_bytes(), b"nistp256", der.last_chunk::<65>().unwrap(), APPLICATION]),
        _ => wire(&[kind.as_bytes(), der.last_chunk::<32>().unwrap(), APPLICATION]),
    }
}

/// Signs a message on the device, and returns the armoured signature.
fn sign(folder: &Folder, kind: &str, key: &[u8], message: &[u8]) -> String {
    let request = [&b"SSHSIG"[..], &wire(&[b"wasmcast", b"", b"sha512", &Sha512::digest(message)])].concat();
    folder.write("input", [&Sha256::digest(APPLICATION)[..], TRAILER, &Sha256::digest(request)].concat());
    let digest = if kind == ECDSA { "-digest sha256" } else { "" };
    openssl(folder, &format!("pkeyutl -sign -rawin -inkey device.pem -in input -out output {digest}"));
    let mut value = bytes(folder, "output");
    if kind == ECDSA {
        // This is a DER sequence of two integers, each with a tag and a length.
        let (r, rest) = value[4..].split_at(value[3].into());
        value = wire(&[r, &rest[2..]]);
    }
    let signature = [&wire(&[kind.as_bytes(), &value])[..], TRAILER].concat();
    let envelope = [&b"SSHSIG\0\0\0\x01"[..], &wire(&[key, b"wasmcast", b"", b"sha512", &signature])].concat();
    let text = BASE64_STANDARD.encode(envelope);
    let lines: Vec<_> = text.as_bytes().chunks(70).map(String::from_utf8_lossy).collect();
    format!("-----BEGIN SSH SIGNATURE-----\n{}\n-----END SSH SIGNATURE-----\n", lines.join("\n"))
}

#[test]
#[ignore = "needs ssh-keygen and openssl"]
fn the_signature_of_a_security_key_is_verified() {
    for kind in [ED25519, ECDSA] {
        let folder = Folder::new();
        let unsigned = pack(&folder, &app_toml("1.0.0"), "");
        let key = enrol(&folder, kind);
        let armoured = sign(&folder, kind, &key, &unsigned);
        folder.write("signature", &armoured);
        let mut check = tool(&folder, "ssh-keygen");
        check.args("-Y check-novalidate -n wasmcast -s signature".split(' '));
        Run::of(check.stdin(File::open(folder.path("out.pkg.wasm")).unwrap())).exits(0);

        let attach = |armoured: &str| [&unsigned[..], &section("wasmcast.signature", armoured.as_bytes())].concat();
        let signed = attach(&armoured);
        let line = format!("{kind} {}", BASE64_STANDARD.encode(&key));
        assert_eq!(from_bytes(&signed).unwrap().signing_key(), Some(line.as_str()));
        for at in unsigned.len() - 2..signed.len() {
            let mut changed = signed.clone();
            changed[at] ^= 1 << (at % 3);
            assert!(from_bytes(&changed).is_err(), "{kind}: byte {at} may change");
        }
        assert_has(from_bytes(&attach(&armoured.replace('\n', "\r\n"))).unwrap_err().message(), &["line breaks"]);
    }
}
