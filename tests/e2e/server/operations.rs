//! The protocol's operations on a socket, and their counterparts in the manual, the Rust API, scenarios and `pm`.

use std::collections::BTreeSet;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use serde_json::{Value, json};

use crate::support::server::{Client, eventually, serve};
use crate::support::{Folder, assert_has, in_project, rows, wasmcast};

fn error(client: &mut Client, method: &str, params: Value) -> (i64, String) {
    let error = &client.try_call(method, params).unwrap()["error"];
    (error["code"].as_i64().unwrap(), error["message"].as_str().unwrap().into())
}

fn request(id: u64, method: &str, params: Value) -> Value {
    json!({ "jsonrpc": "2.0", "id": id, "method": method, "params": params })
}

/// Operations that only read, or that belong to one client.
const NOT_MANAGEMENT: &str = "send explain peek remove-sticky register unregister packages dump snapshot history totals log backup idle subscribe next-event unsubscribe shutdown";
/// Operations without a scenario step. A scenario's test keeps one policy from start to end.
const WITHOUT_STEP: &str = "set-policy";
/// Operations without a `pm` task. `pm` makes only those changes to packages that a state folder can persist.
const WITHOUT_PM_TASK: &str = "set-policy kill start-user stop-user boot";

#[test]
fn every_operation_is_documented_and_every_change_has_a_rust_method_a_step_and_a_pm_task() {
    let folder = Folder::new();
    let _server = serve(&folder, "");
    let (_, message) = error(&mut Client::connect(&folder), "??????????", json!({}));
    let mut methods: BTreeSet<_> = message.split_once("the methods are: ").unwrap().1.split(", ").collect();
    assert!(methods.remove("record"), "the list of methods was not understood: {message}");

    let manual = std::fs::read_to_string(in_project("docs/reference/json-rpc.md")).unwrap();
    let documented: String = manual.lines().filter_map(|line| line.strip_prefix('|')?.split('|').next()).collect();
    let rust_api = std::fs::read_to_string(in_project("host/src/host/manage.rs")).unwrap();
    let steps = wasmcast("schema scenario").json()["definitions"]["Step"]["properties"].take();
    let pm_help = wasmcast("pm --help").out;
    let tasks: Vec<_> = pm_help.lines().filter_map(|line| line.strip_prefix("  ")?.split(' ').next()).collect();
    for method in methods {
        let is_in = |list: &str| list.split(' ').any(|listed| listed == method);
        assert!(
            documented.contains(&format!("`{method}`")),
            "add `{method}` to the table in docs/reference/json-rpc.md"
        );
        if is_in(NOT_MANAGEMENT) {
            continue;
        }
        let function = match method {
            "suspend" | "unsuspend" => "set_suspended".into(),
            "enable" | "disable" => "set_enabled".into(),
            _ => method.replace('-', "_"),
        };
        assert!(rust_api.contains(&format!("fn {function}(")), "`{method}` needs a method in host/manage.rs");
        assert_ne!(steps.get(method).is_some(), is_in(WITHOUT_STEP), "`{method}` needs a step in scenario/file.rs");
        let task = if method == "clear-data" { "clear" } else { method };
        assert_ne!(tasks.contains(&task), is_in(WITHOUT_PM_TASK), "`{method}` needs a task in cli/commands/pm");
    }
}

#[test]
fn released_methods_still_ignore_parameters_and_new_ones_refuse_them() {
    let folder = Folder::new();
    let _server = serve(&folder, "");
    let mut client = Client::connect(&folder);
    for params in [json!([]), json!([1]), json!({ "limit": 1 }), json!("text")] {
        for method in ["boot", "idle", "dump", "log"] {
            client.call(method, params.clone());
        }
    }
    client.call("packages", json!([]));
    for (method, params) in [("packages", json!({ "user": 1 })), ("subscribe", json!([1])), ("kill", json!(["p"]))] {
        assert_eq!(error(&mut client, method, params).0, -32602);
    }
}

#[test]
fn the_parts_of_a_dump_can_be_read_separately() {
    let folder = Folder::with_probe();
    let _server = serve(&folder, "");
    let mut client = Client::connect(&folder);
    let report = client.call("send", json!({ "action": "probe.OK" }));
    client.call("idle", json!({}));
    let mut read = |method| client.call(method, json!({}));
    let (snapshot, history, totals, dump) = (read("snapshot"), read("history"), read("totals"), read("dump"));
    assert_eq!(rows(&snapshot["processes"], &["name"]), ["probe"]);
    assert!(snapshot.as_object().unwrap().iter().all(|(key, value)| dump[key] == *value), "{snapshot}");
    assert_eq!(history.as_array().unwrap().last(), Some(&report));
    assert_eq!((&totals["probe.OK"]["delivered"], &totals), (&json!(1), &dump["totals"]));
}

#[test]
fn an_initial_result_of_an_unordered_send_is_ignored_with_one_warning() {
    let folder = Folder::new();
    let mut server = serve(&folder, "");
    let mut client = Client::connect(&folder);
    for _ in 0..3 {
        let report = client.call("send", json!({ "action": "A", "initial": { "code": 7 } }));
        assert_eq!((&report["ordered"], &report["result"]["code"]), (&json!(false), &json!(0)));
        client.call("send", json!({ "action": "B", "initial": { "code": 7 }, "ordered": true }));
    }
    server.terminate();
    assert_eq!(server.exit_code(), Some(0));
    assert_eq!(server.log().matches("`initial` is ignored").count(), 1, "{}", server.log());
}

#[test]
fn a_client_replaces_the_policy_from_text_or_a_file() {
    let folder = Folder::with_probe();
    folder.write("policy.toml", "packages.probe.config.greeting = 'from a file'");
    let _server = serve(&folder, "");
    let mut client = Client::connect(&folder);
    let greeting = |client: &mut Client| {
        let send = json!({ "action": "probe.CONFIG", "ordered": true, "extras": { "key": "greeting" } });
        client.call("send", send)["result"]["data"].as_str().unwrap().to_owned()
    };
    client.call("set-policy", json!({ "text": "packages.probe.config.greeting = 'from text'" }));
    assert_has(&greeting(&mut client), &["from text"]);
    client.call("set-policy", json!({ "path": "policy.toml" }));

    for (params, code, cause) in [
        (json!({ "text": "limts = {}" }), 2, "limts"),
        (json!({ "path": "missing.toml" }), 2, "missing.toml"),
        (json!({ "text": "require-signed = true" }), 2, "probe"),
        (json!({ "path": "policy.toml", "text": "" }), -32602, "not both"),
        (json!({}), -32602, "`text`"),
    ] {
        let (found, message) = error(&mut client, "set-policy", params);
        assert_eq!(found, code, "{message}");
        assert_has(&message, &[cause]);
    }
    assert_has(&greeting(&mut client), &["from a file"]);
}

#[test]
fn a_client_installs_a_package_from_its_bytes() {
    let folder = Folder::new();
    wasmcast(&format!("pack tests/packages/probe.toml -o {}", folder.path("probe.pkg.wasm").display())).exits(0);
    let bytes = json!({ "base64": BASE64_STANDARD.encode(std::fs::read(folder.path("probe.pkg.wasm")).unwrap()) });
    let _server = serve(&folder, "");
    let mut client = Client::connect(&folder);
    for (params, code, cause) in [
        (json!({ "bytes": "AAAA" }), -32602, "base64"),
        (json!({ "bytes": { "base64": "AAAA" } }), 2, "the given bytes"),
        (json!({ "bytes": bytes, "manifest": "probe.pkg.wasm" }), -32602, "not both"),
        (json!({}), -32602, "`manifest`"),
    ] {
        let (found, message) = error(&mut client, "install", params);
        assert_eq!(found, code, "{message}");
        assert_has(&message, &[cause]);
    }
    assert_eq!(client.call("packages", json!({})), json!([]));
    assert_eq!(client.call("install", json!({ "bytes": bytes }))["package"], "probe");
    assert_eq!(rows(&client.call("packages", json!({})), &["name", "version"]), ["probe 1.0.0"]);
}

#[test]
fn a_client_reads_the_events_since_it_subscribed() {
    let folder = Folder::with_probe();
    let _server = serve(&folder, "");
    let (mut client, mut other) = (Client::connect(&folder), Client::connect(&folder));
    other.call("send", json!({ "action": "BEFORE" }));
    let subscription = json!({ "subscription": client.call("subscribe", json!({})) });
    assert_eq!(error(&mut other, "next-event", subscription.clone()).0, -32602);

    client.request("next-event", subscription.clone());
    other.call("send", json!({ "action": "probe.OK" }));
    assert_eq!(client.response()["result"], json!({ "kind": "process-started", "process": "probe" }));
    let next: Value = (0..2).map(|_| client.call("next-event", subscription.clone())).collect();
    assert_eq!(rows(&next, &["kind", "action"]), ["delivery-ended probe.OK", "broadcast-ended probe.OK"]);

    client.request("next-event", subscription.clone());
    client.request("unsubscribe", subscription.clone());
    for _ in 0..2 {
        assert_eq!(client.response(), json!({ "jsonrpc": "2.0", "id": 1, "result": null }));
    }
    assert_eq!(client.call("next-event", subscription), Value::Null);
}

#[test]
fn subscriptions_are_limited_and_a_slow_subscriber_is_told_how_many_events_it_lost() {
    let folder = Folder::new();
    let _server = serve(&folder, "");
    let mut client = Client::connect(&folder);
    for _ in 0..1000 {
        client.call("subscribe", json!({}));
    }
    let (code, message) = error(&mut client, "subscribe", json!({}));
    assert_eq!((code, message.contains("1000 subscriptions")), (3, true), "{message}");
    client.call("unsubscribe", json!({ "subscription": 2 }));
    assert_eq!(client.call("subscribe", json!({})), 1001);

    for _ in 0..1030 {
        client.call("send", json!({ "action": "A" }));
    }
    assert_eq!(client.call("next-event", json!({ "subscription": 1 })), json!({ "kind": "lagged", "lost": 6 }));
}

#[test]
fn a_waiting_request_in_a_batch_blocks_no_change() {
    let folder = Folder::with_probe();
    let _server = serve(&folder, "");
    let (mut client, mut other) = (Client::connect(&folder), Client::connect(&folder));
    let subscription = json!({ "subscription": client.call("subscribe", json!({})) });
    client.write_line(json!([
        request(1, "next-event", subscription),
        request(2, "set-policy", json!({ "text": "users = [4]" }))
    ]));
    eventually(|| (other.call("dump", json!({}))["users"] == json!([0, 4])).then_some(()));
    other.call("set-policy", json!({ "text": "" }));
    other.call("send", json!({ "action": "A" }));
    assert_eq!(rows(&client.response(), &["id", "error"]), ["1", "2"]);
}

#[test]
fn a_waiting_subscriber_does_not_delay_the_shutdown() {
    let folder = Folder::new();
    let mut server = serve(&folder, "");
    let mut client = Client::connect(&folder);
    let subscription = json!({ "subscription": client.call("subscribe", json!({})) });
    client.request("next-event", subscription);
    client.call("boot", json!({}));
    server.terminate();
    assert_eq!(client.response(), json!({ "jsonrpc": "2.0", "id": 1, "result": null }));
    assert_eq!(server.exit_code(), Some(0));
}

#[test]
fn a_quick_change_takes_effect_before_the_next_request_even_if_the_client_does_not_wait() {
    let folder = Folder::with_probe();
    let _server = serve(&folder, "--state state --remember");
    let probe = json!({ "package": "probe" });
    let requests = [
        request(1, "suspend", probe.clone()),
        request(2, "send", json!({ "action": "probe.OK" })),
        request(3, "unsuspend", probe.clone()),
        request(4, "start-user", json!({ "user": 5 })),
        request(5, "send", json!({ "action": "probe.OK", "user": 5 })),
    ];
    let mut client = Client::connect(&folder);
    client.write_line(json!(requests));
    let responses = client.response();
    assert_eq!(rows(&responses[1]["result"]["deliveries"], &["reason"]), ["suspended"]);
    assert_eq!(rows(&responses[4]["result"]["deliveries"], &["receiver", "state"]), ["probe/Probe@5 delivered"]);

    // This client has disconnected by the time that the first change is stored.
    Client::connect(&folder).write_line(requests.map(|request| request.to_string()).join("\n"));
    let totals = eventually(|| {
        let totals = client.call("dump", json!({}))["totals"]["probe.OK"].take();
        (totals["sent"] == 4).then_some(totals)
    });
    assert_eq!((&totals["skipped"], &totals["delivered"]), (&json!(2), &json!(2)));
}
