//! `wasmcast backup`, which copies the state of a running host or of a state folder.

use std::path::PathBuf;

use anyhow::bail;
use serde::Serialize;

use crate::cli::Outcome;
use crate::cli::support::client::{Client, accepted};
use crate::cli::support::output;
use crate::protocol::Request;
use crate::protocol::params::BackupParams;
use crate::state::StateDir;
use crate::text::escape;

/// Copy the state of a running host, or of a state folder, as it is at one moment
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  wasmcast backup --socket host.sock backups/monday
  wasmcast backup --state state backups/monday")]
#[command(group = clap::ArgGroup::new("source").required(true))]
pub(crate) struct Args {
    /// The folder to create
    #[arg(value_name = "BACKUP")]
    backup: PathBuf,
    /// The socket of `wasmcast serve`, which keeps running and writes the backup itself
    #[arg(long, value_name = "PATH", group = "source")]
    socket: Option<PathBuf>,
    /// A state folder that no host is using
    #[arg(long, value_name = "DIR", group = "source")]
    state: Option<PathBuf>,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Done {
    backup: String,
}

pub(crate) fn run(args: Args) -> Outcome {
    // The host may have another working folder.
    let path = std::path::absolute(&args.backup)?;
    let backup = path.to_string_lossy().into_owned();
    if let Some(socket) = &args.socket {
        anyhow::ensure!(path.to_str().is_some(), "the path of the backup is not UTF-8\nhelp: choose another name");
        accepted(Client::connect(socket)?.ask(&Request::Backup(BackupParams { path }))?)?;
    } else if let Some(state) = &args.state {
        if !StateDir::exists_at(state) {
            bail!("{}: this is no state folder\nhelp: give the `--state` of the host", state.display());
        }
        let in_use = |error: crate::LoadError| match error.message().contains("in use by another host") {
            true => error.with_help("back up a running host with --socket, or with its method `backup`"),
            false => error,
        };
        StateDir::open(Some(state)).map_err(in_use)?.backup(&path, &[])?;
    }
    if args.json {
        output::print_json(&Done { backup })
    } else {
        output::print(format!("Backed up to {}", escape(&backup)))
    }
}
