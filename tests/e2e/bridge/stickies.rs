//! The nodes agree about a sticky broadcast, no matter which node sets it and which restarts.

use serde_json::{Value, json};

use super::rig::{Nats, Node, send_all, until};
use crate::support::server::Client;

pub fn node(nats: &Nats, name: &str) -> Node {
    let others = ["a", "b", "c"].into_iter().filter(|other| *other != name);
    let holders = others.map(|other| format!("bridge.{other}")).chain(["probe".into()]);
    let grant = |holder| format!("[packages.'{holder}']\ngrant = ['wasmcast.permission.BROADCAST_STICKY']\n");
    Node::start(nats.folder_for(name, &holders.map(grant).collect::<String>()), "NONE")
}

pub fn sticky(level: u64) -> Value {
    json!({ "action": "shared.LEVEL", "sticky": true, "extras": { "level": level } })
}

fn level(node: &Node) -> Option<u64> {
    let filter = json!({ "filter": { "actions": ["shared.LEVEL"] } });
    Client::connect(&node.folder).call("peek", filter)["extras"]["level"].as_u64()
}

#[track_caller]
pub fn await_level(nodes: &[&Node], wanted: Option<u64>) {
    until(|| nodes.iter().all(|node| level(node) == wanted));
}

#[test]
#[ignore = "needs nats-server"]
fn the_latest_value_and_a_removal_also_apply_on_the_node_that_set_the_earlier_value() {
    let nats = Nats::new("");
    let [a, mut b, c] = ["a", "b", "c"].map(|name| node(&nats, name));
    a.send(sticky(1));
    await_level(&[&b, &c], Some(1));
    b.send(sticky(2));
    await_level(&[&a, &b, &c], Some(2));
    a.send(sticky(3));
    await_level(&[&a, &b, &c], Some(3));
    b.client.call("remove-sticky", json!({ "action": "shared.LEVEL" }));
    await_level(&[&a, &b, &c], None);
}

#[test]
#[ignore = "needs nats-server"]
fn nodes_that_write_concurrently_converge_on_the_value_in_the_bucket() {
    let nats = Nats::new("");
    let [a, b] = ["a", "b"].map(|name| node(&nats, name));
    std::thread::scope(|scope| {
        for (folder, levels) in [(&a.folder, 0..200), (&b.folder, 200..400)] {
            scope.spawn(move || send_all(&mut Client::connect(folder), levels, sticky));
        }
    });
    let c = node(&nats, "c");
    until(|| level(&c).is_some());
    assert!(matches!(level(&c), Some(199 | 399)));
    await_level(&[&a, &b], level(&c));
}

#[test]
#[ignore = "needs nats-server"]
fn a_restarted_node_recovers_its_sticky_broadcasts_and_only_their_author_may_change_them() {
    let nats = Nats::new("");
    let a = node(&nats, "a");
    let from_probe =
        |level| json!({ "action": "shared.LEVEL", "sticky": true, "from": "probe", "extras": { "level": level } });
    a.send(from_probe(1));
    let a = Node::start(a.kill(), "NONE");
    await_level(&[&a], Some(1));
    assert_eq!(a.dump()["stickies"][0]["sender"], "bridge.a");
    assert_eq!(a.send(from_probe(2))["stored"], true);

    a.send(sticky(3));
    let mut a = Node::start(a.kill(), "NONE");
    await_level(&[&a], Some(3));
    a.client.request("send", from_probe(4));
    assert_eq!(a.client.response()["error"]["data"]["reason"], "sticky-owner");
}

#[test]
#[ignore = "needs nats-server"]
fn the_bucket_cannot_set_a_sticky_broadcast_that_the_policy_forbids() {
    let nats = Nats::new("");
    let folder = nats.folder_for("a", "[packages.'bridge.b']\ngrant = ['wasmcast.permission.BROADCAST_STICKY']");
    let policy = folder.read("policy.toml").replace("import = [", "import = ['local.*', ");
    folder.write("policy.toml", format!("protected-actions = ['shared.ROOT']\n{policy}"));
    let a = Node::start(folder, "NONE");
    a.send(json!({ "action": "local.A", "sticky": true }));
    for (node, action, refusal) in
        [("a", "shared.ROOT", "protected"), ("b", "local.A", "sticky-owner"), ("c", "shared.A", "sticky-permission")]
    {
        let entry = json!({ "version": 1, "id": "1", "node": node, "author": "host", "user": 0, "intent": { "action": action } });
        nats.publish(&format!("$KV.wasmcast-stickies.{node}"), &entry.to_string());
        a.process.await_log(&format!("in the bucket was rejected as {refusal}"));
    }
    assert_eq!(crate::support::rows(&a.dump()["stickies"], &["sender"]), ["host"]);
}

#[test]
#[ignore = "needs nats-server"]
fn sticky_broadcasts_are_resynchronised_after_an_outage_or_a_lost_bucket() {
    let mut nats = Nats::new("");
    let [a, b] = ["a", "b"].map(|name| node(&nats, name));
    a.send(sticky(1));
    await_level(&[&b], Some(1));
    nats.stop();
    until(|| a.dump()["bridge"]["connected"] == false);
    assert_eq!(a.send(sticky(2))["stored"], false);
    nats.start();
    await_level(&[&a, &b], Some(2));

    nats.api("STREAM.DELETE.KV_wasmcast-stickies", "");
    let c = node(&nats, "c");
    await_level(&[&c], Some(2));
    c.send(sticky(3));
    await_level(&[&a, &b], Some(3));
}
