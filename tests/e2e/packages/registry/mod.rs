//! `push` and `pull`, against servers that each test starts on loopback.

mod faults;
mod indexes;
mod library;
mod logins;
mod mock;
mod real;
mod transfers;

use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::json;
use sha2::{Digest, Sha256};

use super::files::section;
use crate::support::{Folder, Run, command, probe_component, probe_toml};

/// The package that the tests push.
fn package() -> Vec<u8> {
    [probe_component(), section("wasmcast.manifest", probe_toml("probe").as_bytes())].concat()
}

fn digest_of(bytes: &[u8]) -> String {
    format!("sha256:{:x}", Sha256::digest(bytes))
}

/// Hides the credentials and proxy settings of the machine that runs the tests.
fn isolate<'a>(command: &'a mut Command, folder: &Folder) -> &'a mut Command {
    for name in ["HTTP_PROXY", "HTTPS_PROXY", "ALL_PROXY", "NO_PROXY"] {
        command.env_remove(name).env_remove(name.to_lowercase());
    }
    command.current_dir(folder.path("")).env("HOME", folder.path("home")).env("DOCKER_CONFIG", folder.path("docker"))
}

/// The working folder of a user of the command. It has the package as `in.wasm`.
struct User(Folder);

impl User {
    fn new() -> Self {
        let folder = Folder::new();
        folder.write("in.wasm", package());
        Self(folder)
    }

    fn command(&self, line: &str) -> Command {
        let mut command = command(&self.0.path(""), line);
        isolate(&mut command, &self.0);
        command
    }

    fn run(&self, line: &str) -> Run {
        Run::of(&mut self.command(line))
    }

    /// Writes credentials as `docker login` does.
    fn log_in(&self, folder: &str, registry: &str, login: &str) {
        let config = json!({ "auths": { registry: { "auth": BASE64_STANDARD.encode(login) } } });
        self.0.write(&format!("{folder}/config.json"), config.to_string());
    }

    fn pull(&self, registry: &str) -> Run {
        self.run(&format!("pull oci://{registry}/probe:1 -o out.wasm"))
    }

    fn push(&self, registry: &str) -> Run {
        self.run(&format!("push in.wasm oci://{registry}/probe:1"))
    }

    /// Writes the credential helper `wasmcast-test` into the folder `bin`.
    fn add_helper(&self, user: &str, secret: &str) {
        let helper = "bin/docker-credential-wasmcast-test";
        let answer = json!({ "Username": user, "Secret": secret });
        self.0.write(helper, format!("#!/bin/sh\nread -r server\necho '{answer}'\n"));
        std::fs::set_permissions(self.0.path(helper), PermissionsExt::from_mode(0o755)).unwrap();
    }

    #[track_caller]
    fn assert_installs(&self, reference: &str) {
        assert_eq!(
            self.run(&format!("pm --state state install {reference} --json")).exits(0).json()["package"],
            "probe"
        );
        let sent = self.run("send --state state -a probe.OK --json").exits(0).json();
        assert_eq!(sent["deliveries"][0]["state"], "delivered");
    }

    #[track_caller]
    fn assert_pulled(&self, name: &str) {
        assert!(std::fs::read(self.0.path(name)).unwrap() == package(), "{name} is not what was pushed");
    }
}
