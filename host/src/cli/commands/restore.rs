//! `wasmcast restore`, which puts a backup in the place of a state folder's contents.

use std::path::PathBuf;

use serde::Serialize;

use crate::cli::Outcome;
use crate::cli::support::output;
use crate::text::escape;

/// Replace the contents of a state folder with a backup, and keep what was there
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wasmcast restore backups/monday --state state")]
pub(crate) struct Args {
    /// A folder that `wasmcast backup` has made, or a copy of a stopped host's state folder
    #[arg(value_name = "BACKUP")]
    backup: PathBuf,
    /// The state folder, which no host may be using. It is created if it is missing
    #[arg(long, value_name = "DIR")]
    state: PathBuf,
    /// Print one JSON document
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Done {
    state: String,
    /// The folder that holds the earlier contents, if there were any.
    replaced: Option<String>,
}

pub(crate) fn run(args: Args) -> Outcome {
    let replaced = crate::state::restore(&args.backup, &args.state)?.map(|path| path.to_string_lossy().into_owned());
    let done = Done { state: args.state.to_string_lossy().into(), replaced };
    if args.json {
        return output::print_json(&done);
    }
    let mut text =
        format!("Restored {}. Any change since the backup is undone, revocations included.", escape(&done.state));
    if let Some(replaced) = &done.replaced {
        text += &format!(
            "\nThe earlier contents are in {}; delete that folder once you no longer need them.",
            escape(replaced)
        );
    }
    output::print(text)
}
