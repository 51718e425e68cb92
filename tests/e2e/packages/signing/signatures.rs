//! Making and verifying a signature.

use std::fs::{File, Permissions};
use std::os::unix::fs::PermissionsExt;

use super::{app_toml, fingerprint, make_key, pack, pack_command, public_key, tool, with_keys};
use crate::packages::files::{bytes, from_bytes, section};
use crate::support::server::{Process, eventually};
use crate::support::{Folder, Run, assert_has};

const KINDS: [(&str, &str); 4] = [("ed25519", "256"), ("ecdsa", "256"), ("ecdsa", "384"), ("rsa", "2048")];

#[test]
#[ignore = "needs ssh-keygen"]
fn ssh_keygen_accepts_the_signature_of_each_kind_of_key() {
    for (kind, bits) in KINDS {
        let folder = Folder::new();
        make_key(&folder, "key", &["-t", kind, "-b", bits, "-C", "a comment"]);
        let unsigned = pack(&folder, &app_toml("1.0.0"), "");
        let signed = pack(&folder, &app_toml("1.0.0"), "key");
        let armoured = &signed[unsigned.len() + 4 + "wasmcast.signature".len()..];
        assert!(signed == [unsigned.clone(), section("wasmcast.signature", armoured)].concat());
        assert!(kind == "ecdsa" || signed == pack(&folder, &app_toml("1.0.0"), "key"));

        let key = public_key(&folder, "key");
        assert_eq!(from_bytes(&signed).unwrap().signing_key(), key.strip_suffix(" a comment"));
        folder.write("allowed", format!("acme {key}")).write("signature", armoured).write("message", unsigned);
        let mut verify = tool(&folder, "ssh-keygen");
        verify.args("-Y verify -n wasmcast -f allowed -I acme -s signature".split(' '));
        Run::of(verify.stdin(File::open(folder.path("message")).unwrap())).exits(0);

        assert_has(&folder.run("check out.pkg.wasm").exits(0).out, &["signed by", &fingerprint(&folder, "key")]);
        folder.write("policy.toml", format!("signers.acme.keys = ['{key}']"));
        let checked = folder.run("check out.pkg.wasm --policy policy.toml --json").exits(0).json();
        assert_eq!(checked["packages"][0]["signer"], "acme");
    }
}

/// The two numbers in an ECDSA signature vary in length, and so does its last line.
#[test]
#[ignore = "needs ssh-keygen"]
fn signatures_of_any_length_are_read() {
    let folder = Folder::new();
    for bits in ["256", "384"] {
        make_key(&folder, bits, &["-t", "ecdsa", "-b", bits]);
        for _ in 0..12 {
            assert!(from_bytes(&pack(&folder, &app_toml("1.0.0"), bits)).unwrap().signing_key().is_some());
        }
    }
}

#[test]
#[ignore = "needs ssh-keygen"]
fn a_signed_file_with_any_changed_or_added_byte_is_refused() {
    let folder = with_keys();
    let unsigned = pack(&folder, &app_toml("1.0.0"), "");
    let signed = pack(&folder, &app_toml("1.0.0"), "old");
    for at in 0..signed.len() {
        let mut changed = signed.clone();
        changed[at] ^= 1 << (at % 8);
        assert!(from_bytes(&changed).is_err(), "byte {at} may change");
        assert_eq!(from_bytes(&signed[..at]).is_ok(), at == unsigned.len(), "cut at {at}");
    }
    let mut changed = signed.clone();
    changed[unsigned.len() - 2] = b'9';
    assert_has(from_bytes(&changed).unwrap_err().message(), &["has changed since it was signed"]);
    for added in [&section("other", b"")[..], &signed[unsigned.len()..]] {
        assert_has(from_bytes(&[&signed, added].concat()).unwrap_err().message(), &["other than one signature"]);
    }
    assert_eq!(from_bytes(&signed).unwrap().with_component(unsigned).signing_key(), None);
}

#[test]
#[ignore = "needs ssh-keygen"]
fn a_signature_for_another_purpose_is_refused() {
    let folder = with_keys();
    let unsigned = pack(&folder, &app_toml("1.0.0"), "");
    Run::of(tool(&folder, "ssh-keygen").args("-Y sign -n git -f old out.pkg.wasm".split(' '))).exits(0);
    let file = [unsigned, section("wasmcast.signature", &bytes(&folder, "out.pkg.wasm.sig"))].concat();
    assert_has(from_bytes(&file).unwrap_err().message(), &["not made for wasmcast"]);
}

#[test]
#[ignore = "needs ssh-keygen"]
fn a_key_that_cannot_be_used_writes_no_file() {
    let folder = Folder::new();
    make_key(&folder, "large", &["-t", "ecdsa", "-b", "521"]);
    make_key(&folder, "small", &["-t", "rsa", "-b", "1024"]);
    make_key(&folder, "huge", &["-t", "rsa", "-b", "4104"]);
    folder.write("junk", "no key");
    let refusal = |key: &str| Run::of(&mut pack_command(&folder, &app_toml("1.0.0"), key)).exits(2).err;
    for (key, cause) in [("large", "521 bits"), ("small", "fewer than 2048 bits"), ("huge", "more than 4096 bits")] {
        assert_has(&refusal(key), &[cause, "use an Ed25519"]);
    }
    assert_has(&refusal("junk"), &["could not sign with junk"]);
    let without_tool = Run::of(pack_command(&folder, &app_toml("1.0.0"), "small").env("PATH", folder.path("source")));
    assert_has(&without_tool.exits(2).err, &["install OpenSSH"]);
    assert!(!folder.path("out.pkg.wasm").exists());
}

#[test]
#[ignore = "needs ssh-keygen"]
fn a_certificate_is_refused_and_its_key_is_accepted() {
    for (kind, bits) in KINDS {
        let folder = Folder::new();
        make_key(&folder, "authority", &["-t", "ed25519"]);
        make_key(&folder, "key", &["-t", kind, "-b", bits]);
        Run::of(tool(&folder, "ssh-keygen").args("-q -s authority -I acme -n acme key.pub".split(' '))).exits(0);
        let refused = Run::of(&mut pack_command(&folder, &app_toml("1.0.0"), "key-cert.pub")).exits(2);
        assert_has(&refused.err, &["certificates are not supported", "sign with the key itself"]);

        pack(&folder, &app_toml("1.0.0"), "key");
        folder.write("policy.toml", format!("signers.acme.keys = ['{}']", public_key(&folder, "key-cert")));
        let checked = folder.run("check out.pkg.wasm --policy policy.toml");
        assert_has(&(checked.out + &checked.err), &["certificates are not supported", "list the key itself"]);
    }
}

#[test]
#[ignore = "needs ssh-keygen"]
fn a_signature_over_a_sha256_hash_is_accepted() {
    let folder = with_keys();
    let unsigned = pack(&folder, &app_toml("1.0.0"), "");
    let sign = "-Y sign -n wasmcast -O hashalg=sha256 -f old out.pkg.wasm";
    Run::of(tool(&folder, "ssh-keygen").args(sign.split(' '))).exits(0);
    let file = [unsigned, section("wasmcast.signature", &bytes(&folder, "out.pkg.wasm.sig"))].concat();
    assert!(public_key(&folder, "old").starts_with(from_bytes(&file).unwrap().signing_key().unwrap()));
}

#[test]
#[ignore = "needs ssh-keygen"]
fn a_passphrase_an_agent_and_signing_later_give_the_same_file() {
    let folder = with_keys();
    let toml = app_toml("1.0.0");
    let expected = pack(&folder, &toml, "old");

    pack(&folder, &toml, "");
    Run::of(tool(&folder, env!("CARGO_BIN_EXE_wasmcast")).args("pack out.pkg.wasm --key old".split(' '))).exits(0);
    assert!(bytes(&folder, "com.acme.app.pkg.wasm") == expected);

    let socket = folder.path("agent");
    let _agent = Process::spawn(tool(&folder, "ssh-agent").arg("-D").arg("-a").arg(&socket), folder.path("agent.log"));
    let add = || Run::of(tool(&folder, "ssh-add").arg("old").env("SSH_AUTH_SOCK", &socket));
    eventually(|| (add().code == 0).then_some(()));
    folder.write("elsewhere/held.pub", public_key(&folder, "old"));
    Run::of(pack_command(&folder, &toml, "elsewhere/held.pub").env("SSH_AUTH_SOCK", &socket)).exits(0);
    assert!(bytes(&folder, "out.pkg.wasm") == expected);

    Run::of(tool(&folder, "ssh-keygen").args(["-p", "-P", "", "-N", "open sesame", "-f", "old"])).exits(0);
    folder.write("ask", "#!/bin/sh\necho open sesame");
    std::fs::set_permissions(folder.path("ask"), Permissions::from_mode(0o700)).unwrap();
    let mut asking = pack_command(&folder, &toml, "old");
    Run::of(asking.env("SSH_ASKPASS", folder.path("ask")).env("SSH_ASKPASS_REQUIRE", "force")).exits(0);
    assert!(bytes(&folder, "out.pkg.wasm") == expected);
}
