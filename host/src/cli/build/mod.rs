//! Compiles a package with the toolchain of its language.

mod rust;

use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{Context, anyhow, bail};

use super::sdk::Language;
use super::{Outcome, output};
use crate::Manifest;
use crate::text::escape;

/// Compile a package to the component that its manifest names
#[derive(clap::Args)]
#[command(after_help = "\
The language follows from Cargo.toml, receiver.py or receiver.js. WASMCAST_CARGO names a command to use as `cargo`.

Example:
  wasmcast build my-plugin")]
pub(super) struct Args {
    /// The package's folder
    #[arg(default_value = ".")]
    dir: PathBuf,
    /// Write the component here, and need no manifest
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
    /// The Cargo profile
    #[arg(long, default_value = "release")]
    profile: String,
}

pub(super) fn run(Args { dir, output, profile }: Args) -> Outcome {
    let target = match output {
        Some(file) => file,
        None => {
            let manifest = Manifest::load(dir.join("manifest.toml"))?;
            let unnamed =
                || manifest.place.at("name").error("no component is named", "add `component = \"FILE.wasm\"`");
            manifest.component_path().ok_or_else(unnamed)?
        }
    };
    let component = if dir.join("Cargo.toml").exists() {
        rust::build(&dir, &profile)?
    } else if dir.join("receiver.py").exists() {
        script(&dir, Language::Python)?
    } else if dir.join("receiver.js").exists() {
        script(&dir, Language::Js)?
    } else {
        bail!("{} has no Cargo.toml, receiver.py or receiver.js\nhelp: start with `wasmcast new`", dir.display());
    };
    // A host that watches the file never sees half of it.
    let partial = target.with_extension("partial");
    output::write_file(&partial, &component)?;
    std::fs::rename(&partial, &target).with_context(|| format!("{} cannot be replaced", target.display()))?;
    output::print(format!("Built {} ({} kB)", escape(&target.to_string_lossy()), component.len().div_ceil(1000)))?;
    Ok(true)
}

fn script(dir: &Path, language: Language) -> anyhow::Result<Vec<u8>> {
    if !dir.join("sdk").exists() {
        language.write_sdk(dir)?;
    }
    super::scratch::prepare();
    let scratch = tempfile::tempdir().context("no temporary folder can be made")?;
    let component = scratch.path().join("component.wasm");
    let (program, arguments, install) = match language {
        Language::Python => (
            "componentize-py",
            "--quiet -d sdk/wit -w receiver componentize wasmcast_entry -p . -p sdk -o",
            "run `pip install componentize-py`",
        ),
        _ => ("node", "sdk/build.js", "install Node.js 20 or later, and run `npm install` in the package"),
    };
    let mut command = Command::new(program);
    command.args(arguments.split(' ')).arg(&component).current_dir(dir).stdout(std::io::stderr());
    if !command.status().map_err(|cause| cannot_run(&command, cause, install))?.success() {
        bail!("{program} could not build {}; its messages are above", dir.display());
    }
    std::fs::read(component).with_context(|| format!("{program} wrote no component"))
}

fn cannot_run(command: &Command, cause: std::io::Error, install: &str) -> anyhow::Error {
    let program = command.get_program().display();
    match cause.kind() {
        ErrorKind::NotFound => anyhow!("`{program}` is not installed, or not on the PATH\nhelp: {install}"),
        _ => anyhow!("`{program}` cannot be run: {cause}\nhelp: {install}"),
    }
}
