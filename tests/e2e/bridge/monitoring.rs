//! What the bridge tells an operator: `dump`, metrics and warnings.

use std::io::{Read, Write};

use serde_json::json;

use super::rig::{Nats, Node, send_numbers, sender, until};
use crate::support::assert_has;
use crate::support::server::{Client, serve};

#[test]
#[ignore = "needs nats-server"]
fn dump_and_the_metrics_show_the_connection_and_the_lag() {
    let mut nats = Nats::new("");
    let a = sender(&nats);
    let folder = nats.folder_for("b", "");
    let process = serve(&folder, "--policy policy.toml --defer-boot --metrics 127.0.0.1:0");
    let address = process.await_log("metrics are at http://").replace("/metrics", "");
    let metrics = || {
        let mut stream = std::net::TcpStream::connect(&address).unwrap();
        stream.write_all(b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
        let mut page = String::new();
        stream.read_to_string(&mut page).unwrap();
        page
    };
    send_numbers(&mut Client::connect(&a.folder), 0..7);
    until(|| metrics().contains("wasmcast_bridge_lag_messages{node=\"b\"} 7\n"));
    assert_has(&metrics(), &["wasmcast_bridge_connected{node=\"b\"} 1\n"]);
    assert_eq!(metrics().matches("# HELP wasmcast_bridge_").count(), 6);
    let server = format!("127.0.0.1:{}", nats.port);
    let status = json!({ "node": "b", "group": null, "connected": true, "server": server, "lag": 7, "problem": null });
    assert_eq!(folder.run("dump --socket host.sock --json").json()["bridge"], status);
    assert_has(&folder.run("dump --socket host.sock").out, &["Bridge\n", " connected ", &server]);

    nats.stop();
    until(|| metrics().contains("wasmcast_bridge_connected{node=\"b\"} 0\n"));
    assert_has(&folder.run("dump --socket host.sock").out, &["disconnected"]);
}

#[test]
#[ignore = "needs nats-server"]
fn send_warns_when_a_broadcast_was_not_stored_and_logs_the_cause() {
    let nats = Nats::with_config("max_payload: 2048\njetstream { max_file_store: 10MB }");
    let cases = [
        ("", 1, "too little storage for a `max-size` of 1GiB"),
        ("max-size = '1MiB'\nreplicas = 3", 1, "not in a cluster"),
        ("max-size = '1MiB'", 3000, "exceed the server's `max_payload` of 2048"),
    ];
    for (more, bytes, cause) in cases {
        let line = format!("send -a shared.A --es x {} --policy policy.toml --json", "x".repeat(bytes));
        let run = nats.folder_for("a", more).run(&line).exits(0);
        assert_eq!(run.json()["stored"], false);
        assert_has(&run.err, &["warning: the broadcast was not stored", cause]);
    }
    let run = nats.folder_for("a", "replicas = 3").run("send -a shared.A --policy policy.toml");
    assert_has(&run.err, &["has only 1 of 3 `replicas`"]);
    assert!(!run.err.contains("not stored"));
}

#[test]
#[ignore = "needs nats-server"]
fn two_hosts_with_the_same_node_name_both_log_a_warning() {
    let nats = Nats::new("");
    let twins = [(); 2].map(|()| Node::start(nats.folder_for("a", ""), "NONE"));
    let other = Node::start(nats.folder_for("b", ""), "NONE");
    for twin in &twins {
        twin.process.await_log("another running host has the node name `a`");
    }
    assert!(!other.process.log().contains("another running host"));
}

#[test]
fn replicas_are_checked_and_the_bridge_cannot_change_on_a_running_host() {
    let policy = |more| wasmcast::Policy::parse(&format!("[bridge]\nurl = 'nats://127.0.0.1:1'\nnode = 'a'\n{more}"));
    for replicas in ["replicas = 0", "replicas = 6"] {
        assert_has(&policy(replicas).unwrap_err().to_string(), &["NATS cannot keep"]);
    }
    let host = crate::support::builder("").build_blocking().unwrap();
    assert_has(&host.set_policy(policy("replicas = 5").unwrap()).unwrap_err().to_string(), &["cannot change"]);
}
