//! Cargo makes a core module, and the WASI adapter makes that a component.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};

use anyhow::{Context, bail};
use serde_json::Value;
use wasi_preview1_component_adapter_provider::{
    WASI_SNAPSHOT_PREVIEW1_ADAPTER_NAME, WASI_SNAPSHOT_PREVIEW1_REACTOR_ADAPTER,
};
use wit_component::ComponentEncoder;

use crate::cli::output::items;

const TARGET: &str = "wasm32-wasip1";

pub(super) fn build(dir: &Path, profile: &str) -> anyhow::Result<Vec<u8>> {
    let mut cargo = cargo(dir)?;
    cargo.args([
        "build",
        "--lib",
        "--profile",
        profile,
        "--target",
        TARGET,
        "--message-format=json-render-diagnostics",
    ]);
    let run = cargo.current_dir(dir).stderr(Stdio::inherit()).output();
    let run = run.map_err(|cause| super::cannot_run(&cargo, cause, "install Rust with rustup"))?;
    if !run.status.success() {
        bail!("cargo could not build {}; its messages are above", dir.display());
    }
    let messages =
        run.stdout.split(|byte| *byte == b'\n').filter_map(|line| serde_json::from_slice::<Value>(line).ok());
    let module_of = |message: Value| {
        items(&message["filenames"])
            .iter()
            .filter_map(Value::as_str)
            .find(|file| file.ends_with(".wasm"))
            .map(PathBuf::from)
    };
    let no_module = "cargo built no Wasm module\nhelp: add `crate-type = [\"cdylib\"]` under [lib] in Cargo.toml";
    let module = messages.filter_map(module_of).next_back().context(no_module)?;
    let bytes = std::fs::read(&module).with_context(|| format!("{} cannot be read", module.display()))?;
    let encode = || {
        let mut encoder = ComponentEncoder::default();
        let encoder = encoder.validate(true).module(&bytes)?;
        encoder.adapter(WASI_SNAPSHOT_PREVIEW1_ADAPTER_NAME, WASI_SNAPSHOT_PREVIEW1_REACTOR_ADAPTER)?.encode()
    };
    encode().or_else(|cause| {
        bail!("{} cannot become a component: {cause:#}\nhelp: call `wasmcast_guest::export!` once", module.display())
    })
}

fn cargo(dir: &Path) -> anyhow::Result<Command> {
    if let Some(own) = std::env::var_os("WASMCAST_CARGO").filter(|own| !own.is_empty()) {
        // A relative path is the caller's, not the package's.
        return Ok(Command::new(if Path::new(&own).is_file() { std::path::absolute(own)? } else { own.into() }));
    }
    let library =
        Command::new("rustc").args(["--print", "target-libdir", "--target", TARGET]).current_dir(dir).output();
    if library.is_ok_and(|library| !Path::new(String::from_utf8_lossy(&library.stdout).trim()).is_dir()) {
        bail!(
            "Rust's target {TARGET} is not installed\n\
             help: run `rustup target add {TARGET}`, or name a cargo that has it in WASMCAST_CARGO"
        );
    }
    Ok(Command::new("cargo"))
}
