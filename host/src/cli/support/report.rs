//! A report for people. It is drawn from the JSON, which is all that a client of a socket has.

use std::collections::BTreeMap;

use serde_json::Value;

use super::output::{align, duration, items, note, plain};
use crate::text::{clip, count};

/// Of a cascade. The broadcast's own deliveries are all shown, and so are a few more failures.
const MOST_CAUSED: usize = 40;

pub(crate) fn render(report: &Value) -> String {
    if !report["rejected"].is_null() {
        return rejection(report);
    }
    let deliveries = items(&report["deliveries"]);
    let own = deliveries.iter().take_while(|delivery| delivery["broadcast"] == report["id"]).count();
    let (first, rest) = deliveries.split_at(deliveries.len().min(own + MOST_CAUSED));
    let failures = rest.iter().filter(|delivery| delivery["state"] == "failed").take(MOST_CAUSED);
    let shown: Vec<&Value> = first.iter().chain(failures).collect();

    let mut lines = vec![heading(report)];
    if own == 0 {
        lines.push("  no receiver matches; `wasmcast explain` with the same flags says why".into());
    }
    let mut broadcast = &report["id"];
    for (delivery, row) in shown.iter().zip(align(&shown.iter().copied().map(cells).collect::<Vec<_>>())) {
        if delivery["broadcast"] != *broadcast {
            broadcast = &delivery["broadcast"];
            lines.push(format!("then {}", heading(delivery)));
        }
        lines.push(row);
        lines.extend(details(delivery).map(|detail| format!("      {detail}")));
    }
    if shown.len() < deliveries.len() {
        lines.push(format!("and {} more, which --json lists", deliveries.len() - shown.len()));
    }
    for crash in items(&report["crashes"]) {
        let [process, callback, reason] = ["process", "callback", "reason"].map(|key| plain(&crash[key]));
        lines.push(format!("then {process} crashed in a {callback} callback ({reason})"));
        lines.extend(details(crash).map(|detail| format!("      {detail}")));
    }
    lines.push(format!("\n{} in {}", tally(deliveries), duration(&report["duration_us"])));
    lines.extend(report["stored"].as_bool().map(|stored| match stored {
        true => "bridge: stored for the other nodes".into(),
        false => "bridge: not stored, so other nodes may never get it".into(),
    }));
    lines.extend((report["ordered"] == true).then(|| result(&report["result"])));
    lines.join("\n")
}

pub(crate) fn warn_if_not_stored(report: &Value) {
    if report["stored"] == false {
        note("warning: the broadcast was not stored, so other nodes may never get it; the host's log says why");
    }
}

pub(crate) fn heading(broadcast: &Value) -> String {
    let ordered = if broadcast["ordered"] == true { ", ordered" } else { "" };
    format!("{} from {}{ordered}", clip(&plain(&broadcast["action"]), 256), plain(&broadcast["sender"]))
}

pub(crate) fn rejection(report: &Value) -> String {
    let first = format!("{} is rejected ({})", plain(&report["action"]), plain(&report["rejected"]));
    why(&report["why"]).fold(first, |text, line| format!("{text}\n  {line}"))
}

/// What decided, where that is written, and what would change it.
pub(crate) fn why(why: &Value) -> impl Iterator<Item = String> {
    let parts = [("text", ""), ("at", "at:  "), ("fix", "fix: ")];
    parts.into_iter().filter(|(key, _)| !why[key].is_null()).map(|(key, label)| format!("{label}{}", plain(&why[key])))
}

pub(crate) fn state(delivery: &Value) -> String {
    match delivery["reason"].as_str() {
        Some(reason) => format!("{} ({reason})", plain(&delivery["state"])),
        None => plain(&delivery["state"]),
    }
}

fn cells(delivery: &Value) -> Vec<String> {
    let mut cells = vec![plain(&delivery["receiver"]), state(delivery)];
    let had_no_process = matches!(delivery["reason"].as_str(), Some("bad-process" | "overflow"));
    if delivery["state"] != "skipped" && !had_no_process {
        cells.push(if delivery["cold"] == true { "cold" } else { "warm" }.into());
        cells.push(format!("{:>8}", duration(&delivery["duration_us"])));
        cells.push(format!("{:>7} fuel", plain(&delivery["fuel"])));
    }
    cells
}

fn details(delivery: &Value) -> impl Iterator<Item = String> {
    let logs = items(&delivery["logs"]).iter().map(|log| format!("{}: {}", plain(&log["level"]), plain(&log["text"])));
    // The bar keeps a guest's message from passing for a line of the report.
    let message = delivery["message"].as_str().unwrap_or_default().lines();
    logs.chain(message.map(|line| format!("| {}", plain(&line.into())))).chain(why(&delivery["why"]))
}

pub(crate) fn tally(deliveries: &[Value]) -> String {
    let mut states = BTreeMap::<String, usize>::new();
    for delivery in deliveries {
        *states.entry(plain(&delivery["state"])).or_default() += 1;
    }
    let parts: Vec<_> = states.iter().map(|(state, number)| format!("{number} {state}")).collect();
    if parts.is_empty() { count(0, "delivery") } else { parts.join(", ") }
}

fn result(result: &Value) -> String {
    let ending = ["aborted", "cancelled"].into_iter().find(|key| result[key] == true).unwrap_or("completed");
    let mut text = format!("result: {ending}, code {}", result["code"]);
    for key in ["data", "extras"] {
        if !result[key].is_null() && result[key].as_object().is_none_or(|extras| !extras.is_empty()) {
            text += &format!(", {key} {}", clip(&plain(&result[key].to_string().into()), 4096));
        }
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_delivery_without_a_process_is_neither_warm_nor_cold() {
        let delivery =
            serde_json::json!({ "receiver": "p/R", "state": "failed", "reason": "bad-process", "cold": false });
        assert_eq!(cells(&delivery), ["p/R", "failed (bad-process)"]);
    }
}
