//! A NATS server that comes back with an older copy of its files.

use serde_json::json;

use super::rig::{Nats, Node, Received, record, send_numbers, sender, until};
use super::stickies::{await_level, node, sticky};
use crate::support::server::Client;

/// Returns the numbers in `received`, each as often as it arrived.
fn numbers(received: &Received) -> Vec<u64> {
    received.lock().unwrap().iter().flat_map(|(n, ids)| ids.iter().map(|_| *n)).collect()
}

fn await_reconnection(node: &Node) {
    until(|| node.send(json!({ "action": "shared.OTHER" }))["stored"] == true);
}

fn has(node: &Node, action: &str) -> bool {
    !Client::connect(&node.folder).call("peek", json!({ "filter": { "actions": [action] } })).is_null()
}

#[test]
#[ignore = "needs nats-server"]
fn running_nodes_write_their_lost_sticky_changes_back_and_accept_new_ones() {
    let mut nats = Nats::new("");
    let [mut a, b] = ["a", "b"].map(|name| node(&nats, name));
    a.send(json!({ "action": "shared.REMOVED", "sticky": true }));
    a.send(sticky(0));
    nats.back_up();
    await_reconnection(&a);
    for level in 1..=20 {
        a.send(sticky(level));
    }
    a.client.call("remove-sticky", json!({ "action": "shared.REMOVED" }));
    a.send(json!({ "action": "shared.ADDED", "sticky": true }));
    until(|| has(&b, "shared.ADDED"));

    nats.restore("");
    a.process.await_log("the NATS server has lost the latest change of 3 sticky broadcasts");
    let c = node(&nats, "c");
    await_level(&[&a, &b, &c], Some(20));
    until(|| [&a, &b, &c].iter().all(|node| has(node, "shared.ADDED") && !has(node, "shared.REMOVED")));
    c.send(sticky(21));
    await_level(&[&a, &b, &c], Some(21));
}

#[test]
#[ignore = "needs nats-server"]
fn a_sticky_value_that_is_written_after_a_restore_wins_despite_its_lower_revision() {
    let mut nats = Nats::new("");
    let [a, b] = ["a", "b"].map(|name| node(&nats, name));
    nats.back_up();
    await_reconnection(&a);
    for level in 1..=20 {
        a.send(sticky(level));
    }
    await_level(&[&b], Some(20));
    a.process.signal("STOP");
    nats.restore("");
    await_reconnection(&b);
    assert_eq!(b.send(sticky(100))["stored"], true);
    a.process.signal("CONT");
    await_level(&[&a, &b], Some(100));
}

/// Restores `part` of a backup while node b is paused, and stores `count` more messages before b notices.
fn check_stream_restore(is_consumer_in_backup: bool, part: &str, count: u64) -> String {
    let mut nats = Nats::new("");
    let a = sender(&nats);
    let mut client = Client::connect(&a.folder);
    let received = Received::default();
    let early = is_consumer_in_backup.then(|| Node::start(nats.folder_for("b", ""), "NONE").kill());
    until(|| !is_consumer_in_backup || nats.consumer("node-b")["num_waiting"] == 0);
    let before = send_numbers(&mut client, 0..5);
    nats.back_up();
    await_reconnection(&a);
    let b = record(Node::start(early.unwrap_or_else(|| nats.folder_for("b", "")), "shared.N"), &received);
    let mut expected = if is_consumer_in_backup { before } else { Vec::new() };
    expected.extend(send_numbers(&mut client, 100..120));
    nats.await_acknowledged("node-b");

    b.0.signal("STOP");
    nats.restore(part);
    await_reconnection(&a);
    expected.extend(send_numbers(&mut client, 200..200 + count));
    b.0.signal("CONT");
    until(|| numbers(&received).len() >= expected.len());
    nats.await_acknowledged("node-b");
    assert_eq!(numbers(&received), expected);
    b.0.await_log("the NATS stream has gone back to an earlier state");
    assert!(!b.0.log().contains("the NATS server dropped"));
    b.0.log()
}

#[test]
#[ignore = "needs nats-server"]
fn a_restored_consumer_delivers_the_new_messages_and_repeats_none() {
    for count in [3, 40] {
        check_stream_restore(true, "", count);
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_consumer_that_the_backup_lacks_starts_at_the_first_new_message() {
    for count in [3, 40] {
        check_stream_restore(false, "", count);
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_consumer_that_is_ahead_of_the_restored_stream_is_replaced() {
    let log = check_stream_restore(true, "$G/streams/wasmcast/msgs", 3);
    assert!(log.contains("it is being recreated"), "{log}");
}
