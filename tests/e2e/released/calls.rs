//! A release's command lines and JSON-RPC requests get the same exit statuses, keys and types as they did.

use serde_json::{Value, json};

use super::Release;
use super::release::Facts;
use crate::server::{Client, serve};
use crate::support::Folder;

/// Programs branch on the values of these keys.
const NAMED_VALUES: [&str; 7] = [".state", ".reason", ".rejected", ".kind", ".level", ".method", ".error.code"];

fn describe(path: &str, value: &Value, facts: &mut Facts) {
    let kind = match value {
        Value::Null => "null",
        Value::Bool(_) => "boolean",
        Value::Number(number) if number.is_f64() => "float",
        Value::Number(_) => "integer",
        Value::String(_) => "string",
        Value::Array(items) => {
            items.iter().for_each(|item| describe(&format!("{path}[]"), item, facts));
            "array"
        }
        Value::Object(members) => {
            members.iter().for_each(|(key, member)| describe(&format!("{path}.{key}"), member, facts));
            "object"
        }
    };
    facts.insert(format!("{path} is {kind}"));
    if matches!(kind, "string" | "integer") && NAMED_VALUES.iter().any(|key| path.ends_with(key)) {
        facts.insert(format!("{path} = {value}"));
    }
}

fn run_command(name: &str, line: &str, folder: &Folder, facts: &mut Facts) {
    let run = folder.run(line);
    facts.insert(format!("{name}: exits with {}", run.code));
    if let Ok(output) = serde_json::from_str(&run.out) {
        describe(&format!("{name}: output"), &output, facts);
    }
}

/// A call has a `method` with `params`, or a raw `line`; an `answer` is for the delivery that comes next.
fn exchange(name: &str, call: &Value, client: &mut Client, facts: &mut Facts) {
    if let Some(method) = call["method"].as_str() {
        client.request(method, call["params"].clone());
    }
    if let Some(line) = call["line"].as_str() {
        client.write_line(line);
    }
    if let Some(answer) = call.get("answer") {
        let delivery = client.delivery().expect("a delivery");
        assert_eq!(delivery["method"], "on-receive", "{name}: {delivery}");
        describe(&format!("{name}: request"), &delivery, facts);
        client.write_line(json!({ "jsonrpc": "2.0", "id": delivery["id"], "result": answer }));
    }
    if call["method"].is_string() || call["line"].is_string() {
        describe(&format!("{name}: response"), &client.response(), facts);
    }
}

#[test]
fn released_calls_get_the_same_shapes_and_statuses() {
    for release in Release::all() {
        let folder = release.copy();
        let flags = "--manifests tests/packages/probe.toml --policy inputs/policy.toml --defer-boot --grace 1m";
        let mut server = serve(&folder, flags);
        let mut client = Client::connect(&folder);
        let mut facts = Facts::new();
        for line in release.read("inputs/calls.jsonl").lines() {
            let call: Value = serde_json::from_str(line).unwrap();
            let name = call["name"].as_str().unwrap();
            match call["command"].as_str() {
                Some(line) => run_command(name, line, &folder, &mut facts),
                None => exchange(name, &call, &mut client, &mut facts),
            }
        }
        facts.insert(format!("serve: exits with {}", server.exit_code().unwrap()));
        release.assert_record_holds("calls.txt", &facts);
    }
}
