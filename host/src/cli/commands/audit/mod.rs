//! `wasmcast audit`.

mod graph;
mod page;
mod paths;
mod sarif;
mod tables;

use std::path::{Path, PathBuf};

use crate::Policy;
use crate::analysis::{Audit, DryHost, Severity};
use crate::cli::Outcome;
use crate::cli::support::output;
use crate::cli::support::setup::Packages;
use crate::text::escape;

/// Prove the policy's assertions, and work out who can reach each receiver, hear each action and veto each chain
#[derive(clap::Args)]
#[command(after_help = "\
It exits with 1 while a finding is not accepted in the policy.

Examples:
  wasmcast audit --policy policy.toml --html audit.html
  wasmcast audit --policy policy.toml --findings --fail-on high --sarif audit.sarif
  wasmcast audit --policy policy.toml --against old-policy.toml")]
pub(crate) struct Args {
    /// Also list what the policy allows and this older one did not
    #[arg(long, value_name = "OLD_POLICY")]
    against: Option<PathBuf>,
    /// Only assertions and findings, which is quick for any number of packages
    #[arg(long, conflicts_with_all = ["against", "html"])]
    findings: bool,
    /// Print each finding of low severity, where there are many of a kind
    #[arg(long)]
    all: bool,
    /// Exit with 1 only for an open finding of this severity or above
    #[arg(long, value_name = "SEVERITY", default_value = "low")]
    fail_on: Severity,
    /// Also write the findings as SARIF
    #[arg(long, value_name = "FILE")]
    sarif: Option<PathBuf>,
    /// Write a scenario here for each broken assertion, which passes by showing how it breaks
    #[arg(long, value_name = "DIR")]
    counterexamples: Option<PathBuf>,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
    /// Write one self-contained page with a graph; without a file, print it
    #[arg(long, value_name = "FILE")]
    html: Option<Option<PathBuf>>,
    #[command(flatten)]
    packages: Packages,
}

pub(crate) fn run(args: Args) -> Outcome {
    let Args { against, json, html, packages, .. } = args;
    anyhow::ensure!(!(json && html == Some(None)), "only one of --json and --html can print\nhelp: write --html FILE");
    let manifests = packages.load()?;
    if manifests.is_empty() {
        return Err(packages.nothing_found().into());
    }
    let older = against.map(Policy::load).transpose()?;
    let host = DryHost::new(packages.load_policy()?, manifests.clone())?;
    let mut audit = if args.findings { host.findings() } else { host.audit() };
    if let Some(older) = older {
        audit.newly_allowed = Some(audit.newly_allowed(&DryHost::new(older, manifests)?.audit()));
    }
    if let Some(Some(file)) = &html {
        output::write_file(file, page::render(&audit))?;
    }
    if let Some(file) = &args.sarif {
        output::write_file(file, output::inert_json(sarif::render(&audit).to_string()))?;
    }
    if let Some(folder) = &args.counterexamples {
        write_counterexamples(&audit, folder)?;
    }
    match html {
        _ if json && args.findings => {
            output::print_json(&serde_json::json!({ "assertions": audit.assertions, "findings": audit.findings }))
        }
        _ if json => output::print_json(&audit),
        Some(None) => output::print(page::render(&audit)),
        Some(Some(file)) => output::print(format!("{}; see {}", tables::verdict(&audit), file.display())),
        None if args.findings => output::print(tables::conclusions(&audit, args.all)),
        None => output::print(tables::render(&audit, args.all)),
    }?;
    Ok(audit.findings.iter().all(|finding| finding.accepted || finding.severity > args.fail_on))
}

fn write_counterexamples(audit: &Audit, folder: &Path) -> anyhow::Result<()> {
    let mut taken = std::collections::HashSet::new();
    for (index, verdict) in audit.assertions.iter().enumerate() {
        let words = verdict.name.split(|letter: char| !letter.is_alphanumeric()).filter(|word| !word.is_empty());
        let mut stem: String = words.collect::<Vec<_>>().join("-").to_lowercase().chars().take(60).collect();
        while stem.is_empty() || !taken.insert(stem.clone()) {
            stem += &format!("_{}", index + 1);
        }
        if let Some(scenario) = &verdict.counterexample {
            let file = folder.join(format!("{stem}.toml"));
            output::write_file(&file, scenario)?;
            output::note(format!("wrote {}", escape(&file.to_string_lossy())));
        }
    }
    Ok(())
}
