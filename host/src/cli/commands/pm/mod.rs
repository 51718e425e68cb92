//! The package manager.

mod render;
mod target;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use serde_json::{Value, json};

use self::target::Target;
use super::pull;
use crate::cli::Outcome;
use crate::cli::support::client::Client;
use crate::cli::support::intent_flags::short_name;
use crate::cli::support::output::{self, items, plain};
use crate::cli::support::scratch;
use crate::cli::support::setup::Packages;
use crate::text::{escape, nearest};

/// Manage the packages of a running host, or of a state folder, which then remembers
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  wasmcast pm --state state install tagger.pkg.wasm
  wasmcast pm --socket host.sock revoke org.example.tagger org.example.permission.READ_MAIL
  wasmcast pm --state state log")]
pub(crate) struct Args {
    /// The socket of `wasmcast serve`
    #[arg(long, global = true, value_name = "PATH")]
    socket: Option<PathBuf>,
    /// A state folder that no host is using
    #[arg(long, global = true, value_name = "DIR")]
    state: Option<PathBuf>,
    /// With --state: the manifests that its host starts with [default: `manifests`, if it is there]
    #[arg(long, global = true, value_name = "PATH")]
    manifests: Vec<PathBuf>,
    /// With --state: the policy that its host runs under
    #[arg(long, global = true, value_name = "FILE")]
    policy: Option<PathBuf>,
    /// Print one JSON document
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    task: Task,
}

#[derive(clap::Subcommand)]
enum Task {
    /// Install or update a package, and show what it asks for
    Install {
        /// A package file, a manifest, or oci://HOST/REPO:TAG
        #[arg(value_name = "FILE|REF")]
        source: String,
        /// Accept a lower version than the signed one that is installed
        #[arg(long)]
        allow_downgrade: bool,
        /// Speak plain HTTP to a registry that is not on this machine
        #[arg(long)]
        plain_http: bool,
    },
    /// Remove a package with its data
    Uninstall { package: String },
    /// List the packages
    List,
    /// Grant a dangerous permission that the package asks for
    Grant { package: String, permission: String },
    /// Revoke a dangerous permission, whatever the policy grants
    Revoke { package: String, permission: String },
    /// Enable the manifest receiver PACKAGE/NAME
    Enable { receiver: String },
    /// Disable the manifest receiver PACKAGE/NAME
    Disable { receiver: String },
    /// Skip a package's deliveries until it is unsuspended
    Suspend { package: String },
    /// End a suspension
    Unsuspend { package: String },
    /// End a package's processes, and stop it until an intent names it
    ForceStop { package: String },
    /// Empty a package's /data and its store
    Clear { package: String },
    /// List who changed what, and when
    Log,
}

fn open(args: &Args) -> anyhow::Result<Target> {
    let has_files = args.policy.is_some() || !args.manifests.is_empty();
    match (&args.socket, &args.state) {
        (Some(_), None) if has_files => bail!("a running host has its own files\nhelp: drop --manifests and --policy"),
        (Some(socket), None) => Ok(Target::Running(Client::connect(socket)?)),
        (None, Some(state)) if !state.exists() && matches!(args.task, Task::List | Task::Log) => {
            bail!(
                "{}: there is no such state folder\nhelp: check the path, or install a package there",
                state.display()
            )
        }
        (None, Some(state)) => {
            Target::folder(state, &Packages { manifests: args.manifests.clone(), policy: args.policy.clone() })
        }
        _ => bail!("pm manages one host or one folder\nhelp: give either --socket PATH or --state DIR"),
    }
}

pub(crate) fn run(args: Args) -> Outcome {
    // Before the folder is locked, since a download can be slow.
    let download = match &args.task {
        Task::Install { source, plain_http, .. } if source.contains("://") => Some(download(source, *plain_http)?),
        _ => None,
    };
    let mut target = open(&args)?;
    let mut state = target.ask("dump", json!({}))?;
    let (answer, text) = match &args.task {
        Task::List => {
            let listed = json!({
                "packages": state["packages"].take(),
                "unloaded": state["unloaded"].take(),
                "remembers": state["remembers"],
            });
            (listed.clone(), render::packages(&listed))
        }
        Task::Log => {
            let changes = target.ask("log", json!({}))?;
            (json!({ "changes": changes }), render::changes(&changes))
        }
        Task::Install { source, allow_downgrade, .. } => {
            let file = std::path::absolute(download.as_ref().map_or(Path::new(source), |file| file.path()))?;
            let file = file.to_str().context("the path of the package is not UTF-8")?;
            if !Path::new(file).exists() && source.contains(':') {
                bail!("{source}: there is no such file\nhelp: to install from a registry, begin with `oci://`");
            }
            let installed = target.ask("install", json!({ "manifest": file, "allow-downgrade": allow_downgrade }));
            let installed = installed.map_err(|error| match download {
                Some(_) => anyhow::anyhow!(format!("{error:#}").replace(file, source)),
                None => error,
            })?;
            (installed.clone(), render::installed(&installed))
        }
        change => make(change, &mut target, &state)?,
    };
    if args.socket.is_some() && state["remembers"] != true && !matches!(args.task, Task::List) {
        output::note("warning: this host keeps no log and forgets changes when it ends; start it with --remember");
    }
    if args.json { output::print_json(&answer) } else { output::print(text) }
}

fn download(reference: &str, plain_http: bool) -> anyhow::Result<tempfile::NamedTempFile> {
    let bytes = pull::fetch(reference, plain_http)?;
    scratch::prepare();
    let mut file = tempfile::Builder::new().prefix("download-").suffix(".pkg.wasm").tempfile()?;
    file.write_all(&bytes).context("the download cannot be kept in the temporary folder")?;
    Ok(file)
}

/// Returns what was done, as JSON and in words.
fn make(change: &Task, target: &mut Target, state: &Value) -> anyhow::Result<(Value, String)> {
    let on_package = |package: &str| json!({ "package": package });
    let on_permission = |package: &str, name: &str| json!({ "package": package, "permission": name, "strict": true });
    let on_receiver = |receiver: &str| json!({ "receiver": short_name(receiver) });
    let (method, done, mut params) = match change {
        Task::Uninstall { package } => ("uninstall", "Uninstalled", on_package(package)),
        Task::Grant { package, permission } => ("grant", "Granted", on_permission(package, permission)),
        Task::Revoke { package, permission } => ("revoke", "Revoked", on_permission(package, permission)),
        Task::Enable { receiver } => ("enable", "Enabled", on_receiver(receiver)),
        Task::Disable { receiver } => ("disable", "Disabled", on_receiver(receiver)),
        Task::Suspend { package } => ("suspend", "Suspended", on_package(package)),
        Task::Unsuspend { package } => ("unsuspend", "Unsuspended", on_package(package)),
        Task::ForceStop { package } => ("force-stop", "Stopped", on_package(package)),
        Task::Clear { package } => ("clear-data", "Cleared", on_package(package)),
        Task::Install { .. } | Task::List | Task::Log => bail!("this is no change to a package"),
    };
    if let Err(error) = target.ask(method, params.clone()) {
        check_spelling(&params, state)?;
        return Err(error);
    }
    let text = match (params["permission"].is_null(), params["receiver"].is_null()) {
        (false, _) => format!("{done} {} for {}", plain(&params["permission"]), plain(&params["package"])),
        (_, false) => format!("{done} {}", plain(&params["receiver"])),
        _ => format!("{done} {}", plain(&params["package"])),
    };
    if let Some(params) = params.as_object_mut() {
        params.remove("strict");
        params.insert("change".into(), method.trim_end_matches("-data").into());
    }
    Ok((params, text))
}

fn check_spelling(params: &Value, state: &Value) -> anyhow::Result<()> {
    let packages = items(&state["packages"]).iter();
    let (noun, name, known): (_, _, Vec<String>) = match params["receiver"].as_str() {
        Some(receiver) => {
            let paths = |package: &Value| -> Vec<String> {
                let names = items(&package["receivers"]).iter();
                names.map(|name| format!("{}/{}", plain(&package["name"]), plain(name))).collect()
            };
            ("receiver", receiver, packages.flat_map(paths).collect())
        }
        None => {
            let names = packages.map(|package| plain(&package["name"]));
            ("package", params["package"].as_str().unwrap_or_default(), names.collect())
        }
    };
    if items(&state["unloaded"]).iter().any(|package| package["name"] == name && package["listed"] == false) {
        bail!("`{}` did not load\nhelp: `wasmcast pm list` says why; install it again, or uninstall it", escape(name));
    }
    if known.iter().any(|known| known == name) {
        return Ok(());
    }
    let near = nearest(name, known.iter().map(String::as_str));
    let help = near.map_or("`wasmcast pm list` shows what is installed".into(), |near| format!("did you mean {near}?"));
    bail!("there is no {noun} `{}`\nhelp: {help}", escape(name))
}
