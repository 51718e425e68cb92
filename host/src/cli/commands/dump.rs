use std::path::PathBuf;

use serde_json::{Value, json};

use crate::cli::Outcome;
use crate::cli::support::client::Client;
use crate::cli::support::output::{self, duration, items, plain, table};
use crate::cli::support::report;
use crate::text::clip;
use crate::text::units::Size;

const HISTORY_SHOWN: usize = 20;

/// Show a running host's packages, processes, registrations, queues, stickies, history, totals and bridge
#[derive(clap::Args)]
#[command(after_help = "Example:\n  wasmcast dump --socket host.sock --json | jq .totals")]
pub(crate) struct Args {
    /// The socket of `wasmcast serve`
    #[arg(long, value_name = "PATH")]
    socket: PathBuf,
    /// Print one JSON document, with the whole history
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Outcome {
    let state = Client::connect(&args.socket)?.ask("dump", json!({}))?.unwrap_or_default();
    if args.json { output::print_json(&state) } else { output::print(render(&state)) }?;
    Ok(true)
}

fn cell(value: &Value) -> String {
    clip(&plain(value), 200).into()
}

/// The names of those keys that are true.
fn marks(entry: &Value, keys: &[&str]) -> String {
    keys.iter().copied().filter(|key| entry[key] == true).collect::<Vec<_>>().join(", ")
}

fn entries(value: &Value) -> impl Iterator<Item = (&String, &Value)> {
    value.as_object().into_iter().flatten()
}

fn render(state: &Value) -> String {
    let list = |key: &str| items(&state[key]).iter();
    let packages = list("packages").map(|it| {
        let marks = marks(it, &["system", "stopped", "suspended"]);
        let [name, version, receivers, disabled, permissions] =
            ["name", "version", "receivers", "disabled", "permissions"].map(|key| cell(&it[key]));
        vec![name, version, marks, receivers, disabled, permissions]
    });
    let processes = list("processes").map(|it| {
        let marks = marks(it, &["running", "busy", "quarantined"]);
        let memory = Size(it["memory"].as_u64().unwrap_or(0).next_multiple_of(1024)).to_string();
        vec![cell(&it["name"]), marks, cell(&it["async_deliveries"]), cell(&it["timers"]), memory]
    });
    let registrations = list("registrations").map(|it| {
        let actions = items(&it["filters"]).iter().map(|filter| filter["actions"].clone()).collect();
        [&it["receiver"], &it["user"], &it["exported"], &it["permission"], &actions].map(cell).into()
    });
    let mailboxes = list("processes").map(|it| (cell(&it["name"]), &it["queued"]));
    let queues = mailboxes.chain([("serial queue".into(), &state["serial_queue"])]).flat_map(|(name, lanes)| {
        entries(lanes).map(move |(lane, waiting)| vec![name.clone(), lane.clone(), cell(waiting)])
    });
    let stickies = list("stickies").map(|it| {
        let intent = &it["intent"];
        [&intent["action"], &intent["data"], &it["sender"], &it["user"], &intent["extras"]].map(cell).into()
    });
    let history = list("history").skip(list("history").len().saturating_sub(HISTORY_SHOWN)).map(|it| {
        let [id, action, sender] = ["id", "action", "sender"].map(|key| cell(&it[key]));
        let outcome = report::tally(items(&it["deliveries"]));
        vec![id, action, sender, marks(it, &["ordered", "replay", "stored"]), duration(&it["duration_us"]), outcome]
    });
    const TOTALS: [&str; 7] = ["action", "sent", "unreceived", "rejected", "delivered", "skipped", "failed"];
    let totals = entries(&state["totals"])
        .map(|(action, it)| [action.clone()].into_iter().chain(TOTALS[1..].iter().map(|key| cell(&it[key]))).collect());
    let boot = if state["booted"] == true { "Booted" } else { "Not booted" };
    let mut parts = vec![
        format!("{boot}; users {}; broadcasts under way: {}", cell(&state["users"]), state["unfinished"]),
        table("Packages", &["name", "version", "state", "receivers", "disabled", "permissions"], packages),
        table("Processes", &["name", "state", "async", "timers", "memory"], processes),
        table("Registrations", &["receiver", "user", "exported", "permission", "actions"], registrations),
        table("Queues", &["queue", "lane", "waiting"], queues),
        table("Stickies", &["action", "data", "sender", "user", "extras"], stickies),
        table("History", &["id", "action", "sender", "kind", "took", "deliveries"], history),
        table("Totals", &TOTALS, totals),
    ];
    if list("unloaded").len() > 0 {
        let unloaded = list("unloaded").map(|it| {
            let problem = it["error"].as_str().unwrap_or_default().lines().next().unwrap_or_default();
            let effect = if it["listed"] == true { "its deliveries fail" } else { "fail-closed broadcasts abort" };
            vec![cell(&it["name"]), effect.into(), cell(&problem.into())]
        });
        parts.insert(2, table("Not loaded", &["name", "effect", "problem"], unloaded));
    }
    if !state["bridge"].is_null() {
        parts.insert(1, bridge(&state["bridge"]));
    }
    parts.join("\n\n")
}

fn bridge(status: &Value) -> String {
    let connection = if status["connected"] == true { "connected" } else { "disconnected" };
    let [node, group, server, lag, problem] =
        ["node", "group", "server", "lag", "problem"].map(|key| cell(&status[key]));
    let row = vec![node, group, connection.into(), server, lag, problem];
    table("Bridge", &["node", "group", "state", "server", "lag", "problem"], [row])
}
