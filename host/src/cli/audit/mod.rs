mod graph;
mod page;
mod tables;

use std::path::PathBuf;

use super::setup::Packages;
use super::{Outcome, output};
use crate::Policy;
use crate::analysis::DryHost;

/// Work out who can reach each receiver, hear each action and veto each chain
#[derive(clap::Args)]
#[command(after_help = "\
It exits with 1 while a finding is not accepted in the policy.

Examples:
  wasmcast audit --policy policy.toml --html audit.html
  wasmcast audit --policy policy.toml --against old-policy.toml")]
pub(super) struct Args {
    /// Also list what the policy allows and this older one did not
    #[arg(long, value_name = "OLD_POLICY")]
    against: Option<PathBuf>,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
    /// Write one self-contained page with a graph; without a file, print it
    #[arg(long, value_name = "FILE")]
    html: Option<Option<PathBuf>>,
    #[command(flatten)]
    packages: Packages,
}

pub(super) fn run(Args { against, json, html, packages }: Args) -> Outcome {
    anyhow::ensure!(!(json && html == Some(None)), "only one of --json and --html can print\nhelp: write --html FILE");
    let manifests = packages.load()?;
    if manifests.is_empty() {
        return Err(packages.nothing_found().into());
    }
    let older = against.map(Policy::load).transpose()?;
    let mut audit = DryHost::new(packages.load_policy()?, manifests.clone())?.audit();
    if let Some(older) = older {
        audit.newly_allowed = Some(audit.newly_allowed(&DryHost::new(older, manifests)?.audit()));
    }
    if let Some(Some(file)) = &html {
        output::write_file(file, page::render(&audit))?;
    }
    match html {
        _ if json => output::print_json(&audit),
        Some(None) => output::print(page::render(&audit)),
        Some(Some(file)) => output::print(format!("{}; see {}", tables::verdict(&audit), file.display())),
        None => output::print(tables::render(&audit)),
    }?;
    Ok(audit.open_findings() == 0)
}
