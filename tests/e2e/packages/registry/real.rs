//! Tests against Debian's `docker-registry` and `skopeo`.

use std::process::Command;

use serde_json::{Value, json};

use super::mock::{challenge, record};
use super::{User, digest_of, isolate, package};
use crate::packages::files::section;
use crate::support::server::Process;
use crate::support::{Folder, Run, assert_has, probe_component};

struct Registry {
    _process: Process,
    address: String,
}

impl Registry {
    /// `settings` are added to the registry's configuration, whose paths are in the folder.
    fn start(folder: &Folder, settings: Value) -> Self {
        let mut config = settings;
        config["version"] = json!("0.1");
        config["storage"] = json!({ "filesystem": { "rootdirectory": folder.path("storage") } });
        config["http"]["addr"] = json!("127.0.0.1:0");
        folder.write("registry.yml", config.to_string());
        let mut command = Command::new("docker-registry");
        let process = Process::spawn(isolate(command.args(["serve", "registry.yml"]), folder), folder.path("log"));
        let port: String =
            process.await_log("listening on 127.0.0.1:").chars().take_while(char::is_ascii_digit).collect();
        Self { _process: process, address: format!("127.0.0.1:{port}") }
    }
}

#[track_caller]
fn tool(folder: &Folder, program: &str, line: &str) -> Run {
    Run::of(isolate(Command::new(program).args(line.split_whitespace()), folder)).exits(0)
}

#[test]
#[ignore = "needs docker-registry"]
fn a_pushed_package_is_pulled_by_tag_and_by_digest() {
    let user = User::new();
    let registry = Registry::start(&user.0, json!({}));
    let name = format!("oci://{}/mail/probe", registry.address);
    let push = user.run(&format!("push in.wasm {name}:1.0.0 --json")).exits(0);
    assert_has(&push.err, &["pushing"]);
    let pushed = push.json();
    let digest = pushed["digest"].as_str().unwrap();
    let pinned = format!("{name}:1.0.0@{digest}");
    assert_eq!(pushed, json!({ "reference": pinned, "digest": digest, "size": package().len(), "file": "in.wasm" }));

    let pull = user.run(&format!("pull {name}:1.0.0 -o tag.wasm --json")).exits(0);
    assert_has(&pull.err, &["pulling"]);
    assert_eq!(pull.json()["reference"], pinned);
    user.assert_pulled("tag.wasm");
    assert_eq!(
        user.run(&format!("push in.wasm {name} --plain-http")).exits(0).out,
        format!("{name}:latest@{digest}\n")
    );

    // A digest still works after its tag has moved. The new file is as large as a Python component.
    let padding = [&b"\0\x80\x80\x80\x08"[..], &vec![0; 16 << 20]].concat();
    let large = [probe_component(), padding, section("wasmcast.manifest", b"name = 'large'")].concat();
    user.0.write("large.wasm", &large);
    user.run(&format!("push large.wasm {name}:1.0.0")).exits(0);
    user.run(&format!("pull {name}:1.0.0 -o tag.wasm")).exits(0);
    assert!(std::fs::read(user.0.path("tag.wasm")).unwrap() == large);
    user.run(&format!("pull {pinned} -o pinned.wasm")).exits(0);
    user.assert_pulled("pinned.wasm");
    user.assert_installs(&pinned);

    for absent in [format!("{name}:2"), format!("{name}-other:1"), format!("{name}@{}", digest_of(b"absent"))] {
        assert_has(&user.run(&format!("pull {absent} -o absent.wasm")).exits(2).err, &["not found in the registry"]);
    }
}

#[test]
#[ignore = "needs docker-registry and htpasswd"]
fn a_password_comes_from_dockers_files_or_its_helper() {
    let user = User::new();
    tool(&user.0, "htpasswd", "-Bbc passwords user right:one");
    let registry = Registry::start(&user.0, json!({ "auth": { "htpasswd": { "realm": "r", "path": "passwords" } } }));
    let address = registry.address.as_str();
    let push = format!("push in.wasm oci://{address}/probe:1");
    let pull = format!("pull oci://{address}/probe:1 -o out.wasm");
    let assert_refused = |help: &str| {
        for line in [&push, &pull] {
            let error = user.run(line).exits(2).err;
            assert_has(&error, &["refused access", help]);
            assert!(!error.contains("mistaken"), "{error}");
        }
    };
    assert_refused(&format!(
        "has no credentials for this registry; check the repository, or run `docker login {address}`"
    ));
    user.log_in("docker", address, "user:mistaken");
    assert_refused("the access rights of `user`");
    user.0.write("docker/config.json", "{");
    assert_refused("not a valid Docker configuration");

    user.log_in("docker", address, "user:right:one");
    user.run(&push).exits(0);
    user.run(&pull).exits(0);
    user.assert_pulled("out.wasm");
    user.assert_installs(&format!("oci://{address}/probe:1"));

    user.0.write("docker/config.json", json!({ "credHelpers": { address: "wasmcast-test" } }).to_string());
    assert_refused("the helper is on the PATH");
    user.add_helper("user", "right:one");
    Run::of(user.command(&pull).env("PATH", user.0.path("bin"))).exits(0);

    user.log_in("home/.docker", address, "user:right:one");
    Run::of(user.command(&pull).env_remove("DOCKER_CONFIG")).exits(0);
}

#[test]
#[ignore = "needs docker-registry and skopeo"]
fn skopeo_copies_a_pushed_package() {
    let user = User::new();
    let elsewhere = Folder::new();
    let first = Registry::start(&user.0, json!({}));
    let second = Registry::start(&elsewhere, json!({}));
    let source = format!("{}/probe:1", first.address);
    let copy = format!("{}/mirror/probe:1", second.address);
    let pushed = user.run(&format!("push in.wasm oci://{source} --json")).exits(0).json();
    let flags = "--insecure-policy copy --src-tls-verify=false --dest-tls-verify=false";
    tool(&user.0, "skopeo", &format!("{flags} docker://{source} docker://{copy}"));
    let pulled = user.run(&format!("pull oci://{copy} -o out.wasm --json")).exits(0).json();
    assert_eq!(pulled["digest"], pushed["digest"]);
    user.assert_pulled("out.wasm");
    user.assert_installs(&format!("oci://{copy}"));

    let inspect = |flag: &str| tool(&user.0, "skopeo", &format!("inspect --tls-verify=false {flag} docker://{copy}"));
    let manifest = inspect("--raw").json();
    let layer = json!({ "mediaType": "application/wasm", "digest": digest_of(&package()), "size": package().len() });
    assert_eq!(manifest["layers"], json!([layer]));
    assert_eq!(manifest["config"]["mediaType"], "application/vnd.wasm.config.v0+json");
    let config = inspect("--raw --config").json();
    assert_eq!([&config["architecture"], &config["os"]], ["wasm", "wasip2"]);
    assert_eq!(config["layerDigests"], json!([layer["digest"]]));
    assert_has(&config["component"]["imports"].to_string(), &["\"wasmcast:receiver/", "\"wasi:io/streams@"]);
    assert_has(&config["component"]["exports"].to_string(), &["wasmcast:receiver/handler@"]);
}

#[test]
#[ignore = "needs docker-registry and openssl"]
fn tls_needs_a_trusted_certificate() {
    let user = User::new();
    let new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes";
    let leaf = "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:false";
    tool(&user.0, "openssl", &format!("{new} -subj /CN=authority -keyout ca.key -out ca.pem"));
    tool(&user.0, "openssl", &format!("{new} -subj /CN=registry -keyout tls.key -out tls.pem {leaf}"));
    let registry =
        Registry::start(&user.0, json!({ "http": { "tls": { "certificate": "tls.pem", "key": "tls.key" } } }));
    let push = format!("push in.wasm oci://{}/probe:1", registry.address);
    let pull = format!("pull oci://{}/probe:1 -o out.wasm", registry.address);
    let trusting =
        |file: &str, line: &str| Run::of(user.command(line).env("SSL_CERT_FILE", file).env_remove("SSL_CERT_DIR"));
    assert_has(&user.run(&push).exits(2).err, &["invalid peer certificate", "SSL_CERT_FILE"]);
    assert_has(&trusting("absent.pem", &push).exits(2).err, &["invalid peer certificate", "SSL_CERT_FILE"]);
    trusting("ca.pem", &push).exits(0);
    trusting("ca.pem", &pull).exits(0);
    user.assert_pulled("out.wasm");
}

/// Starts a registry with the certificate that `openssl req -x509` makes, which is `tls.pem`.
fn start_self_signed(folder: &Folder, mut settings: Value) -> Registry {
    let new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=registry";
    tool(folder, "openssl", &format!("{new} -keyout tls.key -out tls.pem -addext subjectAltName=IP:127.0.0.1"));
    settings["http"]["tls"] = json!({ "certificate": "tls.pem", "key": "tls.key" });
    Registry::start(folder, settings)
}

#[test]
#[ignore = "needs docker-registry and openssl"]
fn a_trusted_self_signed_certificate_and_relative_upload_addresses_work() {
    let user = User::new();
    let registry = start_self_signed(&user.0, json!({ "http": { "relativeurls": true } }));
    assert_has(&user.push(&registry.address).exits(2).err, &["self-signed", "SSL_CERT_FILE"]);
    for command in ["push in.wasm", "pull -o out.wasm"] {
        let line = format!("{command} oci://{}/probe:1", registry.address);
        Run::of(user.command(&line).env("SSL_CERT_FILE", "tls.pem")).exits(0);
    }
    user.assert_pulled("out.wasm");
}

#[test]
#[ignore = "needs docker-registry and openssl"]
fn a_login_for_https_never_goes_to_a_token_service_with_plain_http() {
    let user = User::new();
    let (tokens, requests) = record(|_, _| challenge("Basic"));
    let realm = format!("http://{tokens}/token");
    let token = json!({ "realm": realm, "service": "s", "issuer": "i", "rootcertbundle": "tls.pem" });
    let registry = start_self_signed(&user.0, json!({ "auth": { "token": token } }));
    user.log_in("docker", &registry.address, "user:right");
    let mut pull = user.command(&format!("pull oci://{}/probe:1 -o out.wasm", registry.address));
    assert_has(&Run::of(pull.env("SSL_CERT_FILE", "tls.pem")).exits(2).err, &["plain HTTP"]);
    assert_eq!(requests.count(""), 0);
}
