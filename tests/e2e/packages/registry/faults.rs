//! Bad downloads, bad answers and bad arguments.

use std::os::unix::fs::PermissionsExt;

use serde_json::{Value, json};

use super::mock::{Answer, answer, challenge, manifest, normal_answer, response, serve, serve_except};
use super::{User, digest_of, package};
use crate::support::{assert_has, probe_component};

/// Asserts that a pull fails with `cause`, leaves the existing output file unchanged, and creates no other file. `rest`
/// is appended to the command line, directly after the tag.
#[track_caller]
pub fn assert_refused(registry: &str, rest: &str, cause: &[&str]) {
    let user = User::new();
    user.0.write("out/kept.wasm", "as it was");
    let run = user.run(&format!("pull -o out/kept.wasm oci://{registry}/probe:1{rest}")).exits(2);
    assert_has(&run.err, cause);
    assert_has(&run.err, &["cannot be pulled", "help: "]);
    assert_eq!(run.out, "");
    assert_eq!(user.0.read("out/kept.wasm"), "as it was");
    assert_eq!(std::fs::read_dir(user.0.path("out")).unwrap().count(), 1);
    if !rest.contains("--timeout") {
        assert_has(&user.run(&format!("pm --state state install oci://{registry}/probe:1{rest}")).exits(2).err, cause);
        assert!(!user.0.path("state").exists());
    }
}

fn serve_manifest(change: impl FnOnce(&mut Value)) -> String {
    let mut manifest = manifest();
    change(&mut manifest);
    serve_except("/manifests/", move || answer(200, "", manifest.to_string().as_bytes()))
}

#[test]
fn a_changed_byte_is_refused() {
    let mut changed = package();
    changed[1000] ^= 1;
    let digests = [digest_of(&package()), digest_of(&changed)];
    let registry = serve_except("/blobs/", move || answer(200, "", &changed));
    assert_refused(&registry, "", &["the download has the wrong digest", &digests[0], &digests[1]]);

    let user = User::new();
    user.run(&format!("pull oci://{registry}/probe:1 -o new.wasm")).exits(2);
    assert!(!user.0.path("new.wasm").exists());
}

#[test]
fn a_manifest_other_than_the_pinned_one_is_refused() {
    let pin = digest_of(b"another manifest");
    assert_refused(&serve(normal_answer), &format!("@{pin}"), &["the OCI manifest has the wrong digest"]);
}

#[test]
fn a_truncated_download_is_refused() {
    let size = package().len();
    for headers in [format!("content-length: {size}\r\n"), "content-length: 1000\r\n".into(), String::new()] {
        let registry = serve_except("/blobs/", move || Answer::Whole(response(200, &headers, &package()[..1000])));
        assert_refused(&registry, "", &["truncated", &format!("of {size} bytes")]);
    }
}

#[test]
fn an_oversized_download_is_refused_before_it_ends() {
    let registry = serve_except("/blobs/", || Answer::Stalled(response(200, "", &package().repeat(2))));
    assert_refused(&registry, "", &["larger than the", "manifest declares"]);
    let registry = serve_manifest(|manifest| manifest["layers"][0]["size"] = json!((256 << 20) + 1));
    assert_refused(&registry, "", &["the size limit of 256MiB"]);
    let registry = serve_manifest(|manifest| manifest["padding"] = json!(" ".repeat(4 << 20)));
    assert_refused(&registry, "", &["manifest exceeds the size limit of 4MiB"]);
}

#[test]
fn a_registry_that_stalls_causes_a_timeout() {
    for part in ["/v2/ ", "/manifests/", "/blobs/"] {
        let sent = if part == "/v2/ " { Vec::new() } else { response(200, "", b"{") };
        let registry = serve_except(part, move || Answer::Stalled(sent.clone()));
        assert_refused(&registry, " --timeout 500ms", &["timed out", "500ms"]);
    }
    let registry = serve(|request| match request.split(' ').next() {
        Some("POST") => Answer::Stalled(Vec::new()),
        _ => answer(404, "", b""),
    });
    let push = User::new().run(&format!("push in.wasm oci://{registry}/probe:1 --timeout 500ms"));
    assert_has(&push.exits(2).err, &["cannot be pushed", "timed out"]);
}

#[test]
fn a_response_that_is_not_a_package_is_refused() {
    let registry = serve_manifest(|manifest| manifest["layers"][0]["mediaType"] = json!("application/x-tar"));
    assert_refused(&registry, "", &["not a Wasm package", "application/x-tar"]);
    assert_refused(&serve_manifest(|manifest| *manifest = json!({ "manifests": [] })), "", &["an index"]);
    let registry = serve_manifest(|manifest| manifest["layers"][0]["digest"] = json!("sha256:../../other"));
    assert_refused(&registry, "", &["the invalid digest"]);
    assert_refused(&serve_except("/manifests/", || answer(200, "", b"<html>")), "", &["not an OCI manifest"]);
    assert_refused(&serve_except("/manifests/", || answer(500, "", b"busy\n\x1b[2J")), "", &["500", r"busy\n\u{1b}"]);
}

#[test]
fn a_manifest_a_token_or_an_error_is_never_read_past_its_limit() {
    let endless = |status: u16, mebibytes: usize| Answer::Stalled(response(status, "", &vec![b'x'; mebibytes << 20]));
    let registry = serve_except("/manifests/", move || endless(200, 5));
    assert_refused(&registry, " --timeout 10m", &["manifest exceeds the size limit of 4MiB"]);
    assert_refused(&serve_except("/manifests/", move || endless(500, 1)), " --timeout 10m", &["status 500 (xxx"]);
    let registry = serve(move |request| match request.starts_with("GET /token") {
        true => endless(200, 2),
        false => challenge("Bearer realm=/token"),
    });
    assert_refused(&registry, " --timeout 10m", &["token service's response exceeds the size limit of 1MiB"]);
}

/// Starts a registry that requires a token, which the server at `realm` gives in exchange for the password.
fn serve_with_tokens(realm: impl Fn(&str) -> String, token: &'static str) -> String {
    let tokens = serve(move |request| {
        if request.contains("Basic dXNlcjpyaWdodA==") && request.contains("scope=repository%3Aprobe%3Apull") {
            answer(200, "", json!({ "token": token }).to_string().as_bytes())
        } else {
            answer(401, "", br#"{"errors": [{"code": "UNAUTHORIZED", "message": "who is this"}]}"#)
        }
    });
    let challenge = format!("www-authenticate: Bearer realm=\"http://{}/token\"\r\n", realm(&tokens));
    serve(
        move |request| {
            if request.contains("Bearer ticket") { normal_answer(request) } else { answer(401, &challenge, b"") }
        },
    )
}

#[test]
fn an_empty_token_is_enough_for_a_public_package() {
    let registry = serve(|request| match request {
        _ if request.starts_with("GET /token") => answer(200, "", br#"{"token": ""}"#),
        _ if request.starts_with("GET /v2/ ") => challenge("Bearer realm=/token"),
        _ => normal_answer(request),
    });
    let user = User::new();
    user.run(&format!("pull oci://{registry}/probe:1 -o out.wasm")).exits(0);
    user.assert_pulled("out.wasm");
}

#[test]
fn a_password_is_exchanged_for_a_token() {
    let user = User::new();
    let pull = |registry: &str, login: &str| {
        user.log_in("docker", registry, login);
        user.run(&format!("pull oci://{registry}/probe:1 -o out.wasm"))
    };
    let registry = serve_with_tokens(str::to_owned, "ticket");
    assert_has(&pull(&registry, "user:wrong").exits(2).err, &["refused access (who is this)", "docker login"]);
    pull(&registry, "user:right").exits(0);
    user.assert_pulled("out.wasm");
    let registry = serve_with_tokens(str::to_owned, "two\nlines");
    assert_has(&pull(&registry, "user:right").exits(2).err, &["malformed token"]);
}

/// Rewrites the address of the test's own socket in a form that the client does not treat as loopback.
pub fn as_ipv4_mapped(address: &str) -> String {
    address.replace("127.0.0.1", "[::ffff:127.0.0.1]")
}

#[test]
fn redirects_and_realms_get_plain_http_only_where_it_is_allowed() {
    let storage = serve(normal_answer);
    let redirecting_to = |address: &str| {
        let location = format!("location: http://{address}/blobs/it\r\n");
        serve_except("/blobs/", move || answer(307, &location, b""))
    };
    let user = User::new();
    user.run(&format!("pull oci://{}/probe:1 -o out.wasm", redirecting_to(&storage))).exits(0);
    user.assert_pulled("out.wasm");
    assert_refused(&redirecting_to(&as_ipv4_mapped(&storage)), "", &["an address with plain HTTP", "--plain-http"]);
    assert_refused(&serve_with_tokens(as_ipv4_mapped, "ticket"), "", &["an address with plain HTTP", "--plain-http"]);
}

#[test]
fn pull_keeps_links_and_permissions() {
    let user = User::new();
    let registry = serve(normal_answer);
    let pull = |file: &str| user.run(&format!("pull oci://{registry}/probe:1 -o {file}"));
    let mode = |file: &str| user.0.path(file).metadata().unwrap().permissions().mode() & 0o777;
    pull("new/folder/out.wasm").exits(0);
    assert_eq!(mode("new/folder/out.wasm"), mode("in.wasm"));

    user.0.write("old.wasm", "old");
    std::fs::set_permissions(user.0.path("old.wasm"), PermissionsExt::from_mode(0o640)).unwrap();
    std::os::unix::fs::symlink("old.wasm", user.0.path("link.wasm")).unwrap();
    pull("link.wasm").exits(0);
    user.assert_pulled("old.wasm");
    assert_eq!(mode("old.wasm"), 0o640);

    assert_has(&pull("new").exits(2).err, &["new is not a regular file"]);
    assert_has(&pull("in.wasm/out.wasm").exits(2).err, &["in.wasm/out.wasm cannot be written"]);
}

#[test]
fn push_requires_a_valid_package_file_and_a_tag() {
    let user = User::new();
    let registry = serve(|_| answer(500, "", b""));
    let push = |file: &str, pin: &str| user.run(&format!("push {file} oci://{registry}/probe:1{pin}")).exits(2).err;
    user.0.write("empty", "").write("module", b"\0asm\x01\0\0\0").write("half", &package()[..5000]);
    user.0.write("bare", probe_component());
    assert_has(&push("empty", ""), &["is empty"]);
    assert_has(&push("module", ""), &["not a package file"]);
    assert_has(&push("bare", ""), &["no manifest inside", "wasmcast pack"]);
    assert_has(&push("half", ""), &["truncated"]);
    assert_has(&push("absent", ""), &["absent: there is no such file"]);
    assert_has(&push("in.wasm", &format!("@{}", digest_of(b""))), &["name a tag"]);
}
