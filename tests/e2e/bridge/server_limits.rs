//! The limits of the server, of the account and of the consumer.

use serde_json::{Value, json};

use super::rig::{Nats, Node, Received, record, send_all, send_numbers, sender, until};
use crate::support::assert_has;
use crate::support::server::{Client, Process};

fn account(limits: &str) -> String {
    format!("accounts {{ A {{ jetstream {{ {limits} }}, users: [{{ user: u, password: p }}] }} }}\nno_auth_user: u")
}

fn create_consumer(nats: &Nats, mut config: Value) {
    config["durable_name"] = "node-b".into();
    config["ack_policy"] = "explicit".into();
    let request = json!({ "stream_name": "wasmcast", "config": config });
    assert_eq!(nats.api("CONSUMER.DURABLE.CREATE.wasmcast.node-b", &request.to_string())["error"], Value::Null);
}

fn assert_healthy(node: &Process) {
    assert!(!node.log().contains("WARN"), "{}", node.log());
}

#[test]
#[ignore = "needs nats-server"]
fn the_limits_on_batches_and_on_unacknowledged_messages_are_obeyed() {
    let server = "jetstream { limits { max_request_batch: 3, max_ack_pending: 2000 } }";
    for (config, expected) in [(server.into(), 2000), (format!("{server}\n{}", account("max_ack_pending: 7")), 7)] {
        let nats = Nats::with_config(&config);
        let a = sender(&nats);
        let received = Received::default();
        let b = record(Node::start(nats.folder_for("b", ""), "shared.N"), &received);
        assert_eq!(send_numbers(&mut Client::connect(&a.folder), 0..100).len(), 100);
        until(|| received.lock().unwrap().len() == 100);
        assert_eq!(nats.consumer("node-b")["config"]["max_ack_pending"], expected);
        assert_healthy(&b.0);
    }
}

#[test]
#[ignore = "needs nats-server"]
fn an_existing_consumers_limits_are_obeyed_and_a_message_above_its_max_bytes_still_arrives() {
    let nats = Nats::new("");
    let a = sender(&nats);
    create_consumer(
        &nats,
        json!({ "max_batch": 5, "max_bytes": 20_000, "max_expires": 100_000_000, "max_waiting": 1 }),
    );
    let received = Received::default();
    let b = record(Node::start(nats.folder_for("b", ""), "shared.N"), &received);
    let padding = |n| "x".repeat(if n % 50 == 49 { 100_000 } else { 0 });
    let broadcast = |n| json!({ "action": "shared.N", "extras": { "n": n, "padding": padding(n) } });
    assert_eq!(send_all(&mut Client::connect(&a.folder), 0..120, broadcast).len(), 120);
    until(|| received.lock().unwrap().len() == 120);
    assert_healthy(&b.0);
}

#[test]
#[ignore = "needs nats-server"]
fn a_large_message_that_a_killed_node_left_unfinished_is_redelivered() {
    let nats = Nats::new("");
    let a = sender(&nats);
    let mut b = Node::start(nats.folder_for("b", ""), "shared.A");
    a.send(json!({ "action": "shared.A", "extras": { "padding": "x".repeat(500_000) } }));
    let id = b.client.delivery().unwrap()["params"]["id"].take();
    let mut b = Node::start(b.kill(), "shared.A");
    // Small messages keep the node asking for batches, in which the large one does not fit.
    until(|| {
        a.send(json!({ "action": "shared.A" }));
        b.next()["id"] == id
    });
}

#[test]
#[ignore = "needs nats-server"]
fn an_unknown_status_is_logged_and_shown_until_it_is_over() {
    let nats = Nats::new("");
    let a = sender(&nats);
    create_consumer(&nats, json!({ "deliver_subject": "elsewhere" }));
    let mut b = Node::start(nats.folder_for("b", ""), "shared.A");
    let status = "with the status `409 Consumer is push based`";
    b.process.await_log(status);
    assert_has(b.dump()["bridge"]["problem"].as_str().unwrap(), &[status, "wasmcast.node-b"]);

    nats.api("CONSUMER.DELETE.wasmcast.node-b", "");
    until(|| b.dump()["bridge"]["problem"].is_null());
    a.send(json!({ "action": "shared.A" }));
    b.next();
    assert_eq!(b.process.log().matches(status).count(), 1);
}

#[test]
#[ignore = "needs nats-server"]
fn streams_and_buckets_get_sizes_that_the_account_accepts() {
    let cases = [
        ("max_bytes_required: true", "max-size = '320MiB'", [320, 20]),
        ("max_bytes_required: true, disk_max_stream_bytes: 10MB", "", [10, 10]),
        ("max_bytes_required: true, max_file: 326MB", "max-size = '320MiB'", [320, 5]),
    ];
    for (limits, more, mebibytes) in cases {
        let nats = Nats::with_config(&account(limits));
        let a = Node::start(nats.folder_for("a", more), "NONE");
        assert_eq!(a.send(json!({ "action": "shared.S", "sticky": true }))["stored"], true, "{limits}");
        let size = |name| nats.api(&format!("STREAM.INFO.{name}"), "")["config"]["max_bytes"].take();
        assert_eq!(["wasmcast", "KV_wasmcast-stickies"].map(size), mebibytes.map(|size| json!(size << 20)));
        assert_eq!(a.process.log().contains("the NATS account limits a stream to 10MiB"), more.is_empty());
        assert_eq!(a.dump()["bridge"]["problem"], Value::Null);
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_limit_that_leaves_no_room_for_the_bridge_is_shown() {
    for (limits, problem) in [("max_streams: 1", "`max_streams`"), ("max_consumers: 1", "maximum consumers limit")] {
        let nats = Nats::with_config(&account(limits));
        let [_a, b] = ["a", "b"].map(|name| Node::start(nats.folder_for(name, ""), "NONE"));
        until(|| b.dump()["bridge"]["problem"].as_str().is_some_and(|shown| shown.contains(problem)));
    }
}
