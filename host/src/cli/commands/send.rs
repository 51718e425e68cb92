use std::time::Duration;

use anyhow::bail;
use serde_json::{Value, json};

use crate::cli::Outcome;
use crate::cli::support::client::Client;
use crate::cli::support::intent_flags::Request;
use crate::cli::support::output::{self, items, plain};
use crate::cli::support::{report, setup, sources};
use crate::intent::SendSpec;
use crate::text::count;
use crate::text::units::Span;
use crate::{Broadcast, Ending, Event, Host, Refusal};

/// Send one broadcast, wait for all that it causes, and print the report
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  wasmcast send --ordered -a org.example.MAIL_RECEIVED --es subject 'You won a free prize'
  wasmcast send -n org.example.tagger/Inbox -a TEST --extras '{\"count\": 2}' --json
  wasmcast send --fail-closed --timeout 2s -a org.example.WEBHOOK --extras @payload.json
  wasmcast send --socket host.sock -a org.example.MAIL_READ")]
pub(crate) struct Args {
    /// Have the state folder keep installs, grants, states and users from now on
    #[arg(long, requires = "state")]
    remember: bool,
    /// Start with the packages that load, and report the others
    #[arg(long, conflicts_with = "socket")]
    keep_going: bool,
    /// Let plugins' timers run for up to this long after the broadcast has ended
    #[arg(long, value_name = "TIME", default_value = "1s", value_parser = str::parse::<Span>, conflicts_with = "socket")]
    linger: Span,
    #[command(flatten)]
    request: Request,
}

pub(crate) fn run(args: Args) -> Outcome {
    let request = &args.request;
    let mut broadcast = request.intent.to_json()?;
    let sent = match &request.socket {
        Some(socket) => {
            broadcast["follow"] = true.into();
            Client::connect(socket)?.ask("send", broadcast.clone())?
        }
        None => {
            let broadcast = serde_json::from_value::<SendSpec>(broadcast.clone())?.into();
            setup::block_on(4, send_here(&args, broadcast))?
        }
    };
    let mut report = match sent {
        Ok(report) => report,
        Err(rejection) if rejection["reason"] == Refusal::UnknownPackage.as_str() => return unknown_sender(&broadcast),
        Err(rejection) => json!({
            "action": broadcast["action"],
            "rejected": rejection["reason"],
            "why": rejection["why"],
            "deliveries": [],
            "result": null,
        }),
    };
    report["rejected"] = report["rejected"].take();
    if request.json { output::print_json(&report) } else { output::print(report::render(&report)) }?;
    report::warn_if_not_stored(&report);
    let failed = items(&report["deliveries"]).iter().any(|delivery| delivery["state"] == "failed");
    Ok(report["rejected"].is_null() && !failed && items(&report["crashes"]).is_empty())
}

pub(super) fn unknown_sender(broadcast: &Value) -> Outcome {
    let from = plain(&broadcast["from"]);
    let package = from.split('@').next().unwrap_or_default();
    bail!("--from names `{package}`, which is not installed\nhelp: give the `name` of a manifest, or `host`")
}

/// The report, or the `reason` and `why` of the rejection.
async fn send_here(args: &Args, broadcast: Broadcast) -> anyhow::Result<Result<Value, Value>> {
    let request = &args.request;
    // A state folder may have packages of its own.
    let has_no_files = request.packages.roots().is_empty();
    if has_no_files && !request.state.as_ref().is_some_and(|state| state.exists()) {
        return Err(request.packages.nothing_found().into());
    }
    request.packages.files()?.iter().for_each(|file| sources::warn_if_stale(file));
    let mut builder = request.packages.builder(request.state.as_deref(), args.keep_going)?;
    builder.sandbox.is_short_lived = true;
    let builder = if args.remember { builder.remember() } else { builder };
    let host = builder.export_only().build().await?;
    if has_no_files && !host.remembers() {
        return Err(request.packages.nothing_found().into());
    }
    host.leave_to_reports();
    boot_and_warn_of_crashes(&host).await;
    let sent = match host.follow_to_json(broadcast.clone(), args.linger.0).await {
        Ok(mut report) => {
            report["unloaded"] = json!(host.unloaded());
            Ok(report)
        }
        Err(refusal) => Err(json!({ "reason": refusal, "why": host.why_refused(broadcast, refusal) })),
    };
    warn_of_timers(&host);
    host.shutdown(Duration::ZERO).await;
    Ok(sent)
}

async fn boot_and_warn_of_crashes(host: &Host) {
    let mut events = host.subscribe();
    host.boot();
    host.idle().await;
    while let Some(event) = events.try_next() {
        if let Event::ProcessEnded { process, ending: Ending::Crashed(failure), message } = event {
            output::note(format!("warning: {process} crashed at boot ({failure}): {}", message.unwrap_or_default()));
        }
    }
}

fn warn_of_timers(host: &Host) {
    for process in host.snapshot().processes.iter().filter(|process| process.timers > 0) {
        let timers = count(process.timers, "timer");
        output::note(format!("warning: {} ends with {timers} still set; raise --linger to wait longer", process.name));
    }
}
