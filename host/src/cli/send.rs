use std::time::Duration;

use anyhow::bail;
use serde_json::{Value, json};

use super::client::Client;
use super::intent_flags::Request;
use super::output::{self, items, plain};
use super::{Outcome, report, setup};
use crate::dispatch::Envelope;
use crate::intent::SendSpec;
use crate::{Broadcast, Ending, Event, Host, Refusal};

/// Send one broadcast, wait for all that it causes, and print the report
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  wasmcast send --ordered -a org.example.MAIL_RECEIVED --es subject 'You won a free prize'
  wasmcast send -n org.example.tagger/Inbox -a TEST --extras '{\"count\": 2}' --json
  wasmcast send --socket host.sock -a org.example.MAIL_READ")]
pub(super) struct Args {
    #[command(flatten)]
    request: Request,
}

pub(super) fn run(Args { request }: Args) -> Outcome {
    let mut broadcast = request.intent.to_json()?;
    let sent = match &request.socket {
        Some(socket) => {
            broadcast["follow"] = true.into();
            Client::connect(socket)?.ask("send", broadcast.clone())?
        }
        None => setup::block_on(4, send_here(&request, serde_json::from_value::<SendSpec>(broadcast.clone())?.into()))?,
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
    let failed = items(&report["deliveries"]).iter().any(|delivery| delivery["state"] == "failed");
    Ok(report["rejected"].is_null() && !failed)
}

pub(super) fn unknown_sender(broadcast: &Value) -> Outcome {
    let from = plain(&broadcast["from"]);
    let package = from.split('@').next().unwrap_or_default();
    bail!("--from names `{package}`, which is not installed\nhelp: give the `name` of a manifest, or `host`")
}

async fn send_here(request: &Request, broadcast: Broadcast) -> anyhow::Result<Result<Value, Value>> {
    let mut builder = request.packages.builder(request.packages.load()?, request.state.as_deref())?;
    builder.export_only = true;
    let host = builder.build().await?;
    host.with_machine(|machine| machine.explaining = true);
    let mut boot = host.subscribe();
    host.boot();
    host.idle().await;
    while let Some(event) = boot.try_next() {
        if let Event::ProcessEnded { process, ending: Ending::Crashed(failure), message } = event {
            output::note(format!("warning: {process} crashed at boot ({failure}): {}", message.unwrap_or_default()));
        }
    }
    drop(boot);
    let sent = send(&host, broadcast, true).await;
    host.shutdown(Duration::ZERO).await;
    Ok(sent)
}

/// The report, or the `reason` and `why` of the rejection.
pub(super) async fn send(host: &Host, broadcast: Broadcast, follow: bool) -> Result<Value, Value> {
    let sent = if follow { host.send_and_follow(broadcast.clone()).await } else { host.send(broadcast.clone()).await };
    sent.map(|report| json!(report)).map_err(|refusal| {
        let why = host.with_machine(|machine| {
            let sender = machine.sender_for(broadcast.origin.as_deref()).ok()?;
            Some(machine.why_rejected(&Envelope::new(broadcast, sender), refusal))
        });
        json!({ "reason": refusal, "why": why })
    })
}
