//! `wasmcast import`.

use std::path::PathBuf;

use crate::android;
use crate::cli::Outcome;
use crate::cli::support::output;
use crate::text::{count, write_toml};

/// Print a stand-in manifest for an AndroidManifest.xml
#[derive(clap::Args)]
#[command(after_help = "\
Example:
  wasmcast import AndroidManifest.xml --package org.example.app --define @bool/sync=true > manifests/app.toml")]
pub(crate) struct Args {
    /// The manifest's source, not the binary one inside an APK
    file: PathBuf,
    /// The package's name, which is also `${applicationId}`
    #[arg(long, value_name = "NAME")]
    package: Option<String>,
    /// The value of a placeholder, or of a resource such as `@string/name`; may be repeated
    #[arg(long, value_name = "KEY=VALUE", value_parser = definition)]
    define: Vec<(String, String)>,
    /// Also write a policy, with its protected actions and the permissions that are named outside its package
    #[arg(long, value_name = "FILE")]
    policy_out: Option<PathBuf>,
}

fn definition(text: &str) -> Result<(String, String), &'static str> {
    let (key, value) = text.split_once('=').filter(|(key, _)| !key.is_empty()).ok_or("write KEY=VALUE")?;
    Ok((key.into(), value.into()))
}

pub(crate) fn run(args: Args) -> Outcome {
    let imported = android::import(&args.file, args.package.as_deref(), args.define.into_iter().collect())?;
    for warning in &imported.warnings {
        output::note(format!("warning: {warning}\n"));
    }
    let (actions, permissions) = (&imported.policy.protected_actions, &imported.policy.permission);
    match &args.policy_out {
        Some(file) if file.exists() => {
            anyhow::bail!("{} exists\nhelp: write to a new file, and merge that into your policy", file.display())
        }
        Some(file) => {
            output::write_file(file, format!("# Imported.\n{}", write_toml(&serde_json::json!(imported.policy))))?
        }
        None if actions.is_empty() && permissions.is_empty() => {}
        None => output::note(format!(
            "warning: only a policy can hold {} and {} of this manifest, and `audit` is wrong without them\n\
             help: write one with --policy-out FILE",
            count(actions.len(), "protected action"),
            count(permissions.len(), "permission"),
        )),
    }
    // TOML has the same `\u` escapes as JSON, so this is safe to apply to it.
    output::print(output::inert_json(imported.toml).trim_end())?;
    Ok(true)
}
