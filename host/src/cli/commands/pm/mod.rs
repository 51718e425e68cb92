//! `wasmcast pm`, the package manager.

mod render;
mod target;

use std::io::Write;
use std::path::{Path, PathBuf};

use anyhow::{Context, bail};
use serde::Serialize;
use serde_json::{Value, json};

use self::target::Target;
use super::pull;
use crate::cli::Outcome;
use crate::cli::support::client::{Client, typed};
use crate::cli::support::intent_flags::short_name;
use crate::cli::support::setup::Packages;
use crate::cli::support::{output, scratch};
use crate::protocol::Request;
use crate::protocol::params::{GrantParams, IgnoredParams, InstallParams, PackageParams, ReceiverParams};
use crate::protocol::results::Dump;
use crate::state::LoggedChange;
use crate::text::{escape, nearest, without_defaults};
use crate::{PackageInfo, Snapshot, UnloadedPackage};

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

/// What a task has to say, as JSON and in words.
type Printed = (Value, String);

pub(crate) fn run(args: Args) -> Outcome {
    // This comes before the folder is locked, since a download can be slow.
    let download = match &args.task {
        Task::Install { source, plain_http, .. } if source.contains("://") => Some(download(source, *plain_http)?),
        _ => None,
    };
    let mut target = open(&args)?;
    let state = dump(&mut target)?;
    let mut change = |done, subject| make(done, subject, &mut target, &state.snapshot);
    let (json, text) = match &args.task {
        Task::Uninstall { package } => change("Uninstalled", Subject::Package(Request::Uninstall, package))?,
        Task::Grant { package, permission } => {
            change("Granted", Subject::Permission(Request::Grant, package, permission))?
        }
        Task::Revoke { package, permission } => {
            change("Revoked", Subject::Permission(Request::Revoke, package, permission))?
        }
        Task::Enable { receiver } => change("Enabled", Subject::Receiver(Request::Enable, short_name(receiver)))?,
        Task::Disable { receiver } => change("Disabled", Subject::Receiver(Request::Disable, short_name(receiver)))?,
        Task::Suspend { package } => change("Suspended", Subject::Package(Request::Suspend, package))?,
        Task::Unsuspend { package } => change("Unsuspended", Subject::Package(Request::Unsuspend, package))?,
        Task::ForceStop { package } => change("Stopped", Subject::Package(Request::ForceStop, package))?,
        Task::Clear { package } => change("Cleared", Subject::Package(Request::ClearData, package))?,
        Task::Install { source, allow_downgrade, .. } => {
            install(&mut target, source, download.as_ref().map(|file| file.path()), *allow_downgrade)?
        }
        Task::List => list(&state.snapshot, state.remembers),
        Task::Log => log(&mut target)?,
    };
    if let Task::Uninstall { package } = &args.task
        && state.snapshot.unloaded.iter().any(|it| it.name == *package && it.file.as_ref() == Some(package))
    {
        output::note(
            "warning: that is a file which does not load, so no data was erased, and it is set aside again unless you remove it",
        );
    }
    if args.socket.is_some() && !state.remembers && !matches!(args.task, Task::List) {
        output::note("warning: this host keeps no log and forgets changes when it ends; start it with --remember");
    }
    // For a folder, this process has logged these itself.
    if args.socket.is_some() {
        // The task is done, even if the host has ended since.
        for problem in dump(&mut target).map(|now| now.state_problems).unwrap_or_default() {
            output::note(format!("warning: {}", escape(&problem)));
        }
    }
    if args.json { output::print_json(&json) } else { output::print(text) }
}

fn dump(target: &mut Target) -> anyhow::Result<Dump<serde::de::IgnoredAny>> {
    typed(&target.ask(Request::Dump(IgnoredParams {}))?)
}

fn list(state: &Snapshot, remembers: bool) -> Printed {
    #[derive(Serialize)]
    struct Listed<'a> {
        packages: &'a [PackageInfo],
        unloaded: &'a [UnloadedPackage],
        remembers: bool,
    }
    (json!(Listed { packages: &state.packages, unloaded: &state.unloaded, remembers }), render::packages(state))
}

fn log(target: &mut Target) -> anyhow::Result<Printed> {
    #[derive(Serialize)]
    struct Log<'a> {
        changes: &'a [LoggedChange],
    }
    let changes: Vec<LoggedChange> = typed(&target.ask(Request::Log(IgnoredParams {}))?)?;
    Ok((json!(Log { changes: &changes }), render::changes(changes)))
}

fn download(reference: &str, plain_http: bool) -> anyhow::Result<tempfile::NamedTempFile> {
    let bytes = pull::fetch(reference, plain_http)?;
    scratch::prepare();
    let mut file = tempfile::Builder::new().prefix("download-").suffix(".pkg.wasm").tempfile()?;
    file.write_all(&bytes).context("the download cannot be kept in the temporary folder")?;
    Ok(file)
}

fn install(
    target: &mut Target,
    source: &str,
    download: Option<&Path>,
    allow_downgrade: bool,
) -> anyhow::Result<Printed> {
    let file = std::path::absolute(download.unwrap_or(source.as_ref()))?;
    let file = file.to_str().context("the path of the package is not UTF-8")?;
    if !Path::new(file).exists() && source.contains(':') {
        bail!("{source}: there is no such file\nhelp: to install from a registry, begin with `oci://`");
    }
    let params = InstallParams { manifest: Some(file.into()), bytes: None, allow_downgrade };
    let installed = target.ask(Request::Install(params)).map_err(|error| match download {
        Some(_) => anyhow::anyhow!(format!("{error:#}").replace(file, source)),
        None => error,
    })?;
    let text = render::installed(&typed(&installed)?);
    Ok((installed, text))
}

/// An operation with the names that it applies to.
enum Subject<'a> {
    Package(fn(PackageParams) -> Request, &'a str),
    Receiver(fn(ReceiverParams) -> Request, String),
    Permission(fn(GrantParams) -> Request, &'a str, &'a str),
}

/// What `--json` prints for a change: the task's name and the request's parameters.
#[derive(Serialize)]
struct Done {
    change: &'static str,
    #[serde(flatten)]
    params: Value,
}

/// `done` is the verb that reports the change.
fn make(done: &str, subject: Subject<'_>, target: &mut Target, state: &Snapshot) -> anyhow::Result<Printed> {
    let request_for = |strict| match &subject {
        Subject::Package(operation, package) => operation(PackageParams { package: package.to_string() }),
        Subject::Receiver(operation, receiver) => operation(ReceiverParams { receiver: receiver.clone() }),
        Subject::Permission(operation, package, permission) => {
            operation(GrantParams { package: package.to_string(), permission: permission.to_string(), strict })
        }
    };
    if let Err(error) = target.ask(request_for(Some(true))) {
        // These also work on a package that did not load, so they have failed for another reason.
        check_spelling(
            &subject,
            state,
            matches!(request_for(None), Request::Uninstall(_) | Request::ClearData(_) | Request::Revoke(_)),
        )?;
        return Err(error);
    }
    let request = request_for(None);
    let change = if matches!(request, Request::ClearData(_)) { "clear" } else { request.method() };
    let text = match subject {
        Subject::Package(_, package) => format!("{done} {package}"),
        Subject::Receiver(_, receiver) => format!("{done} {receiver}"),
        Subject::Permission(_, package, permission) => format!("{done} {permission} for {package}"),
    };
    Ok((json!(Done { change, params: without_defaults(&request) }), escape(&text).into()))
}

/// Fails with a suggestion if the package or the receiver is not there.
fn check_spelling(subject: &Subject<'_>, state: &Snapshot, may_be_unloaded: bool) -> anyhow::Result<()> {
    let packages = state.packages.iter();
    let (noun, name, known): (_, &str, Vec<String>) = match subject {
        Subject::Receiver(_, receiver) => {
            let paths = packages.flat_map(|it| it.receivers.iter().map(|name| format!("{}/{name}", it.name)));
            ("receiver", receiver, paths.collect())
        }
        Subject::Package(_, package) | Subject::Permission(_, package, _) => {
            ("package", package, packages.map(|it| it.name.clone()).collect())
        }
    };
    if state.unloaded.iter().any(|package| package.name == name && !package.listed) {
        if may_be_unloaded {
            return Ok(());
        }
        bail!(
            "`{}` did not load\nhelp: `wasmcast pm list` says why; mend that, install it again, or uninstall it",
            escape(name)
        );
    }
    if known.iter().any(|known| known == name) {
        return Ok(());
    }
    let near = nearest(name, known.iter().map(String::as_str));
    let help = near.map_or("`wasmcast pm list` shows what is installed".into(), |near| format!("did you mean {near}?"));
    bail!("there is no {noun} `{}`\nhelp: {help}", escape(name))
}
