//! `wasmcast listen`.

use std::path::PathBuf;

use anyhow::bail;
use serde_json::json;

use crate::cli::Outcome;
use crate::cli::support::client::{Client, answer_in, typed};
use crate::cli::support::{output, report};
use crate::protocol::params::RegisterParams;
use crate::protocol::results::Registered;
use crate::protocol::{DeliveryParams, ON_RECEIVE, Request};
use crate::rpc::message::{self, Incoming};
use crate::text::escape;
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
    let params = RegisterParams { filter, name: None, exported: true, permission: None, user: Some(args.user) };
    client.begin(&Request::Register(params.into()))?;

    let mut heard = 0;
    while args.count != Some(heard) {
        match client.read()? {
            None => {
                output::note("the host has stopped");
                break;
            }
            Some(Incoming::Request { id: Some(id), method, params }) if method == ON_RECEIVE => {
                let text = if args.json { output::inert_json(params.to_string()) } else { line(&typed(&params)?) };
                let is_still_read = output::print(text)?;
                client.write(&message::response(id, Ok(()))).ok();
                heard += 1;
                if !is_still_read {
                    break;
                }
            }
            Some(response) => match answer_in(response)? {
                Ok(result) => output::note(format!("listening as {}", escape(&typed::<Registered>(&result)?.receiver))),
                Err(rejection) => bail!("the host refuses the receiver: {}", escape(rejection.text())),
            },
        }
    }
    Ok(true)
}

fn line(delivery: &DeliveryParams) -> String {
    let intent = &delivery.intent;
    let mut line = report::heading(intent.action(), &delivery.sender, delivery.ordered);
    if delivery.replay {
        line += ", replayed";
    }
    let extras = json!(intent.extras()).to_string();
    for part in [intent.data(), intent.mime_type(), Some(&extras)].into_iter().flatten() {
        line += &format!("  {}", escape(part));
    }
    line
}
