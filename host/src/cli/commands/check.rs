//! `wasmcast check`.

use std::cell::RefCell;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::bail;
use serde_json::{Value, json};

use crate::admin::Offline;
use crate::cli::Outcome;
use crate::cli::support::setup::Packages;
use crate::cli::support::{output, scratch, sources};
use crate::sandbox::{Precompiler, Program, Sandbox};
use crate::scenario::declared_receivers;
use crate::state::StateDir;
use crate::text::{count, escape, hex, nearest};
use crate::{LoadError, Manifest, Policy};

/// Validate manifests, their components and a policy
///
/// Compiles each component, and checks that it implements the receivers in its manifest. Sends no broadcast. The exit
/// status is 2 if there is an error.
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wasmcast check manifests --policy policy.toml")]
pub(crate) struct Args {
    /// A manifest, a package file or a folder to check. Same as --manifests, and with the same default
    #[arg(value_name = "PATH")]
    paths: Vec<PathBuf>,
    /// Print the result as one JSON document
    #[arg(long)]
    json: bool,
    /// Also fill the compile cache (WASMCAST_CACHE) with the optimised code that a long-running host uses, and fail if
    /// that is not possible
    #[arg(long, value_name = "CODE", num_args = 0..=1, require_equals = true, default_missing_value = "portable")]
    precompile: Option<Code>,
    #[command(flatten)]
    packages: Packages,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Code {
    /// Code for any processor of this architecture. This is the default
    Portable,
    /// Faster code, which is used only on processors with the same features as this one
    Native,
}

struct Checker {
    host: Offline,
    sandbox: Arc<Sandbox>,
    state: Arc<StateDir>,
    precompiler: Option<RefCell<Precompiler>>,
}

pub(crate) fn run(Args { paths, json, precompile, mut packages }: Args) -> Outcome {
    packages.manifests.extend(paths);
    let files = packages.files()?;
    if files.is_empty() && (precompile.is_some() || packages.policy.is_none() || !packages.manifests.is_empty()) {
        return Err(packages.nothing_found().into());
    }
    files.iter().for_each(|file| sources::warn_if_stale(file));
    let mut errors = Vec::new();
    let mut warnings = Vec::new();
    let mut passed = Vec::new();
    let policy = packages.load_policy().map_err(|error| errors.push(error)).unwrap_or_default();
    let manifests = files.iter().filter_map(|file| Manifest::load(file).map_err(|error| errors.push(error)).ok());
    let manifests: Vec<Arc<Manifest>> = manifests.map(Arc::new).collect();
    errors.extend(Manifest::check_distinct(manifests.iter().map(Arc::as_ref)).err());

    scratch::prepare();
    let mut sandbox = Sandbox::new();
    sandbox.is_short_lived = true;
    sandbox.progress = output::compile_progress();
    let precompiler = precompile.map(|code| Precompiler::new(&sandbox, code == Code::Portable).map(RefCell::new));
    let precompiler = precompiler.and_then(|made| made.map_err(|error| errors.push(error)).ok());
    let checker =
        Checker { host: Offline::new(policy), sandbox: sandbox.into(), state: StateDir::open(None)?, precompiler };
    for manifest in manifests {
        warnings.extend(manifest.warnings());
        match checker.check(&manifest) {
            Ok(sha256) => passed.push((manifest, sha256)),
            Err(error) => errors.push(error),
        }
    }

    errors.extend(checker.precompiler.and_then(|precompiler| precompiler.into_inner().finish().err()));
    let catalog = checker.host.into_catalog();
    if errors.is_empty() {
        errors.extend(crate::analysis::proof::check_all_assertions(&catalog).err().map(LoadError::from));
    }

    for warning in &warnings {
        output::note(format!("warning: {warning}\n"));
    }
    for error in &errors {
        output::note(format!("error: {error}\n"));
    }
    let signer_of = |manifest: &Manifest| catalog.policy().signer_of(manifest);
    if json {
        let package = |(manifest, sha256): &(Arc<Manifest>, Option<String>)| {
            json!({
                "name": manifest.name,
                "receivers": manifest.receivers.len(),
                "sha256": sha256,
                "signer": signer_of(manifest),
                "key": manifest.signing_key(),
            })
        };
        output::print_json(&json!({
            "packages": passed.iter().map(package).collect::<Value>(),
            "errors": errors.iter().map(problem).collect::<Value>(),
            "warnings": warnings.iter().map(problem).collect::<Value>(),
        }))?;
    } else {
        for (manifest, sha256) in &passed {
            let kind = match signer_of(manifest) {
                Some(signer) => format!(", signed by {signer}"),
                None if manifest.package_bytes().is_some() => ", unsigned".into(),
                None if sha256.is_none() => ", a stand-in".into(),
                None => String::new(),
            };
            output::print(format!("ok  {} ({}{kind})", manifest.name, count(manifest.receivers.len(), "receiver")))?;
        }
        if let Some(policy) = packages.policy.filter(|_| errors.is_empty()) {
            output::print(format!("ok  {}", escape(&policy.to_string_lossy())))?;
        }
    }
    if !errors.is_empty() {
        bail!("the check found {}", count(errors.len(), "error"));
    }
    Ok(true)
}

fn problem(error: &LoadError) -> Value {
    let file = error.path().map(|path| path.to_string_lossy());
    json!({ "message": error.message(), "file": file, "line": error.line(), "help": error.help() })
}

impl Checker {
    /// Returns the component's hash, or `None` for a stand-in.
    fn check(&self, manifest: &Arc<Manifest>) -> Result<Option<String>, LoadError> {
        let compile = |manifest: &Arc<Manifest>, policy: &Policy| {
            if manifest.is_stand_in() {
                return Ok(None);
            }
            if let Some(precompiler) = &self.precompiler {
                precompiler.borrow_mut().add(&self.sandbox, manifest, policy)?;
            }
            Program::load(&self.sandbox, manifest.clone(), policy, &self.state).map(Some)
        };
        let Some(program) = self.host.install(manifest.clone(), compile)? else { return Ok(None) };
        let hash = hex(&program.hash);
        let unstartable = |cause| {
            manifest.component_error(&format!("cannot start: {cause}"), "fix the code that runs when the plugin starts")
        };
        let Some(known) = declared_receivers(program, self.state.clone()).map_err(unstartable)? else {
            return Ok(Some(hash));
        };
        let lacking = manifest.receivers.iter().position(|it| it.alias_of.is_none() && !known.contains(&it.name));
        let Some(index) = lacking else { return Ok(Some(hash)) };
        let name = &manifest.receivers[index].name;
        let help = match nearest(name, known.iter().map(String::as_str)) {
            Some(near) => format!("did you mean `{near}`?"),
            None => format!(
                "add the receiver to the source and rebuild; the component has [{}]",
                output::some_of(&known, 8)
            ),
        };
        Err(manifest.receiver_place(index).at("name").error(format!("the component has no receiver `{name}`"), help))
    }
}
