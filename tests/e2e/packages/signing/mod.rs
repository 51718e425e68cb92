//! Signed package files, with keys that `ssh-keygen` makes for each test.

mod rules;
mod security_keys;
mod signatures;

use std::process::Command;

use wasmcast::Manifest;

use super::files::{bytes, from_bytes};
use crate::support::{Folder, Run, command, minimal_component};

/// A command that runs in the folder, without access to the SSH agent of the machine that runs the tests.
fn tool(folder: &Folder, program: &str) -> Command {
    let mut command = Command::new(program);
    command.current_dir(folder.path("")).env_remove("SSH_AUTH_SOCK");
    command
}

fn make_key(folder: &Folder, name: &str, flags: &[&str]) {
    Run::of(tool(folder, "ssh-keygen").args(["-q", "-N", "", "-f", name]).args(flags)).exits(0);
}

/// Creates a folder with the keys `old`, `new` and `other`.
fn with_keys() -> Folder {
    let folder = Folder::new();
    for name in ["old", "new", "other"] {
        make_key(&folder, name, &["-t", "ed25519"]);
    }
    folder
}

fn public_key(folder: &Folder, key: &str) -> String {
    folder.read(&format!("{key}.pub")).trim().into()
}

fn fingerprint(folder: &Folder, key: &str) -> String {
    let listed = Run::of(tool(folder, "ssh-keygen").args(["-l", "-f", key])).exits(0);
    listed.out.split(' ').nth(1).unwrap().into()
}

/// Builds a command that packs this manifest into `out.pkg.wasm`. If `key` is empty, the file is unsigned.
fn pack_command(folder: &Folder, toml: &str, key: &str) -> Command {
    folder.write("source/manifest.toml", format!("component = 'p.wasm'\n{toml}"));
    folder.write("source/p.wasm", minimal_component("", ""));
    let flag = if key.is_empty() { "" } else { "--key" };
    let mut command = command(&folder.path(""), &format!("pack source -o out.pkg.wasm {flag} {key}"));
    command.env_remove("SSH_AUTH_SOCK");
    command
}

fn pack(folder: &Folder, toml: &str, key: &str) -> Vec<u8> {
    Run::of(&mut pack_command(folder, toml, key)).exits(0);
    bytes(folder, "out.pkg.wasm")
}

fn app_toml(version: &str) -> String {
    format!("name = 'com.acme.app'\nversion = '{version}'")
}

fn app(folder: &Folder, version: &str, key: &str) -> Manifest {
    from_bytes(&pack(folder, &app_toml(version), key)).unwrap()
}
