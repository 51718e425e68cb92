use std::path::PathBuf;

use anyhow::bail;
use serde_json::{Value, json};

use crate::cli::Outcome;
use crate::cli::support::client::{Client, outcome};
use crate::cli::support::output::{self, plain};
use crate::cli::support::report;
use crate::{Filter, Users};

/// Register a receiver on a running host, and print its deliveries, one a line
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wasmcast listen --socket host.sock -a org.example.MAIL_RECEIVED --json")]
pub(crate) struct Args {
    /// The socket of `wasmcast serve`
    #[arg(long, value_name = "PATH")]
    socket: PathBuf,
    /// An action to hear; may be repeated
    #[arg(short, long, required = true)]
    action: Vec<String>,
    /// Hear intents whose data has this scheme, in place of those with no data; may be repeated
    #[arg(long)]
    scheme: Vec<String>,
    /// Hear intents of this MIME type, in place of those with none; may be repeated
    #[arg(short = 't', long = "type", value_name = "TYPE")]
    mime_type: Vec<String>,
    /// A category that an intent may have; may be repeated
    #[arg(short, long)]
    category: Vec<String>,
    /// A user's number, or `all`
    #[arg(long, default_value = "0", value_parser = str::parse::<Users>)]
    user: Users,
    /// Stop after this many deliveries
    #[arg(long, value_name = "N")]
    count: Option<u64>,
    /// Print each delivery as JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Outcome {
    let filter = args.action.iter().fold(Filter::default(), Filter::action);
    let filter = args.scheme.iter().fold(filter, Filter::scheme);
    let filter = args.category.iter().fold(filter, Filter::category);
    let filter = args.mime_type.iter().try_fold(filter, Filter::mime_type)?;
    let mut client = Client::connect(&args.socket)?;
    let registration = json!({ "filter": filter, "exported": true, "user": args.user });
    client.write(json!({ "id": 1, "method": "register", "params": registration }))?;

    let mut heard = 0;
    while args.count != Some(heard) {
        let Some(message) = client.read()? else {
            output::note("the host has stopped");
            break;
        };
        if message["method"] != "on-receive" {
            match outcome(message)? {
                Ok(registered) => output::note(format!("listening as {}", plain(&registered["receiver"]))),
                Err(refusal) => bail!("the host refuses the receiver: {}", plain(&refusal["why"]["text"])),
            }
            continue;
        }
        let delivery = &message["params"];
        let still_read =
            output::print(if args.json { output::inert_json(delivery.to_string()) } else { line(delivery) })?;
        client.write(json!({ "id": message["id"], "result": null })).ok();
        heard += 1;
        if !still_read {
            break;
        }
    }
    Ok(true)
}

fn line(delivery: &Value) -> String {
    let mut line = report::heading(delivery);
    if delivery["replay"] == true {
        line += ", replayed";
    }
    for key in ["data", "type", "extras"].into_iter().filter(|key| !delivery[key].is_null()) {
        line += &format!("  {}", plain(&delivery[key]));
    }
    line
}
