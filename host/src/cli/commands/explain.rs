use std::collections::BTreeMap;

use anyhow::bail;
use serde_json::{Value, json};

use super::send;
use crate::analysis::DryHost;
use crate::cli::Outcome;
use crate::cli::support::client::Client;
use crate::cli::support::intent_flags::{Request, short_name};
use crate::cli::support::output::{self, align, items, plain, some_of};
use crate::cli::support::report;
use crate::intent::SendSpec;
use crate::text::{count, nearest};

/// Of each list, unless `--all` is given.
const MOST_SHOWN: usize = 15;

/// Say who would get a broadcast, in what order, and why the others would not. No plugin runs
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  wasmcast explain --ordered -a org.example.MAIL_RECEIVED --from org.example.tagger
  wasmcast explain -a org.example.MAIL_RECIEVED --receiver org.example.archiver")]
pub(crate) struct Args {
    /// Show only this package's receivers, or this one
    #[arg(long, value_name = "PACKAGE[/NAME]")]
    receiver: Option<String>,
    /// Give every receiver in full, however many there are
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    request: Request,
}

pub(crate) fn run(Args { receiver, all, request }: Args) -> Outcome {
    let broadcast = request.intent.to_json()?;
    let explained = match &request.socket {
        Some(socket) => Client::connect(socket)?.ask("explain", broadcast.clone())?.ok(),
        None => {
            let mut dry = match request.packages.recall(request.state.as_deref())? {
                Some(remembered) => remembered,
                None => DryHost::new(request.packages.load_policy()?, request.packages.load()?)?,
            };
            dry.explain(serde_json::from_value::<SendSpec>(broadcast.clone())?).ok().map(|it| json!(it))
        }
    };
    let Some(mut explanation) = explained else { return send::unknown_sender(&broadcast) };
    let accepted = explanation["rejected"].is_null();
    if let Some(wanted) = receiver.as_deref().filter(|_| accepted) {
        narrow(&mut explanation, &short_name(wanted))?;
    }
    match (request.json, accepted) {
        (true, _) => output::print_json(&explanation),
        (false, true) => {
            output::print(render(&explanation, receiver.as_deref(), if all { usize::MAX } else { MOST_SHOWN }))
        }
        (false, false) => output::print(report::rejection(&explanation)),
    }?;
    Ok(accepted)
}

fn narrow(explanation: &mut Value, wanted: &str) -> anyhow::Result<()> {
    let names = |entry: &Value| {
        let label = plain(&entry["receiver"]);
        [label.split('/').next(), label.split('@').next(), Some(&label)].map(|name| name.unwrap_or_default().to_owned())
    };
    let lists = ["deliveries", "missed"];
    let known: Vec<String> = lists.iter().flat_map(|list| items(&explanation[list])).flat_map(names).collect();
    if !known.iter().any(|name| name == wanted) {
        let near = nearest(wanted, known.iter().map(String::as_str));
        let help = near.map_or("write PACKAGE or PACKAGE/NAME".into(), |near| format!("did you mean {near}?"));
        bail!("--receiver names `{wanted}`, and there is no such receiver\nhelp: {help}");
    }
    for list in lists {
        if let Some(entries) = explanation[list].as_array_mut() {
            entries.retain(|entry| names(entry).iter().any(|name| name == wanted));
        }
    }
    Ok(())
}

fn render(explanation: &Value, only: Option<&str>, most: usize) -> String {
    let (reached, skipped): (Vec<_>, Vec<_>) =
        items(&explanation["deliveries"]).iter().partition(|delivery| delivery["state"] == "would-deliver");
    let (near, far): (Vec<_>, Vec<_>) = items(&explanation["missed"]).iter().partition(|it| it["near_miss"] == true);

    let mut lines = vec![report::heading(explanation)];
    lines.extend(report::why(&explanation["why"]).map(|line| format!("  {line}")));
    lines.push(match (reached.len(), only) {
        (0, Some(only)) => format!("\nIt would not reach {}.", plain(&only.into())),
        (0, None) => "\nIt would reach nobody.".into(),
        (number, _) => format!("\nIt would reach {}, in this order:", count(number, "receiver")),
    });
    let row = |(place, delivery): (usize, &&Value)| {
        let start = if delivery["cold"] == true { "starts its process" } else { "running" };
        let priority = format!("priority {}", delivery["priority"]);
        vec![format!("{}.", place + 1), plain(&delivery["receiver"]), priority, start.into()]
    };
    let rows: Vec<_> = reached.iter().take(most).enumerate().map(row).collect();
    for (row, delivery) in align(&rows).into_iter().zip(&reached) {
        lines.push(row);
        lines.extend(items(&delivery["notes"]).iter().map(|note| format!("      {}", plain(note))));
    }
    if reached.len() > most {
        lines.push(format!("  and {} more", reached.len() - most));
    }
    lines.extend(section("These match, but are skipped:", &skipped, most));
    lines.extend(section("These nearly match:", &near, most));
    lines.extend(section("These do not match:", &far, if far.len() > most { 0 } else { most }));
    if [&reached, &skipped, &near, &far].iter().any(|list| list.len() > most) {
        lines.push("\nUse --receiver PACKAGE for one answer in full, or --all for every one.".into());
    }
    lines.join("\n")
}

/// Too many to read are grouped by reason, and each reason keeps a share of the room.
fn section(title: &str, entries: &[&Value], most: usize) -> Vec<String> {
    let mut by_reason = BTreeMap::<String, Vec<&Value>>::new();
    for entry in entries {
        by_reason.entry(plain(&entry["reason"])).or_default().push(entry);
    }
    let share = if entries.len() <= most { most } else { most.div_ceil(3 * by_reason.len()) };
    let mut lines: Vec<String> = entries.first().map(|_| format!("\n{title}")).into_iter().collect();
    for (reason, entries) in by_reason {
        let (in_full, rest) = entries.split_at(entries.len().min(share));
        for entry in in_full {
            lines.push(format!("  {} ({reason})", plain(&entry["receiver"])));
            lines.extend(report::why(&entry["why"]).map(|line| format!("      {line}")));
        }
        if !rest.is_empty() {
            let names = some_of(rest.iter().map(|entry| plain(&entry["receiver"])), 3);
            lines.push(format!("  {} ({reason}): {names}", count(rest.len(), "receiver")));
        }
    }
    lines
}
