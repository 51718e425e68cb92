//! The NATS permissions that the manual lists for a node.

use std::collections::BTreeSet;

use serde_json::json;

use super::rig::{Nats, Node, sender, until};
use super::stickies::{await_level, node, sticky};
use crate::support::server::Client;
use crate::support::{Folder, assert_has, in_project};

/// Returns the manual's `permissions` block, which is for the node `b`.
fn documented() -> String {
    let page = std::fs::read_to_string(in_project("docs/reference/nats.md")).unwrap();
    let block = page.split("```").find(|block| block.contains("permissions: {")).unwrap();
    block.split_once('\n').unwrap().1.into()
}

/// Starts a server that traces every operation. Clients without a login may do anything.
fn server(permissions: &str) -> Nats {
    let users = format!("{{ user: admin, password: p }}, {{ user: b, password: p\n{permissions} }}");
    let account = format!("A {{ jetstream {{ disk_max_stream_bytes: 100MB }}, users: [{users}] }}");
    Nats::with_config(&format!("trace: true\nno_auth_user: admin\naccounts {{ {account} }}"))
}

fn restricted(nats: &Nats) -> Folder {
    let folder = nats.folder_for("b", "[packages.'bridge.a']\ngrant = ['wasmcast.permission.BROADCAST_STICKY']");
    folder.write("policy.toml", folder.read("policy.toml").replace("//", "//b:p@"));
    folder
}

/// Returns the subjects that node b used in any of these operations, according to the server's trace.
fn traced<'a>(log: &'a str, operations: &[&str]) -> BTreeSet<&'a str> {
    let lines = log.lines().filter(|line| line.contains(":wasmcast b\""));
    let commands = lines.filter_map(|line| line.split_once("<<- [")?.1.split_once(' '));
    commands.filter(|(name, _)| operations.contains(name)).filter_map(|(_, rest)| rest.split(' ').next()).collect()
}

#[test]
#[ignore = "needs nats-server"]
fn a_node_needs_exactly_the_documented_subjects() {
    let permissions = documented();
    let mut nats = server(&permissions);
    // The restricted node creates everything, and shares sticky broadcasts in both directions.
    let mut b = Node::start(restricted(&nats), "probe.OK");
    let a = node(&nats, "a");
    assert_eq!(b.send(sticky(1))["stored"], true);
    await_level(&[&a], Some(1));
    a.send(sticky(2));
    await_level(&[&b], Some(2));

    // A shutdown stores a delivery record, so that the next run skips the plugin.
    a.send(json!({ "action": "probe.OK" }));
    b.client.delivery();
    until(|| b.dump()["unfinished"] == 1);
    b.process.terminate();
    b.process.await_log("draining");
    b.process.terminate();
    b.process.exit_code();
    let mut b = Node::start(b.kill(), "probe.OK");
    b.next();
    nats.await_acknowledged("node-b");
    assert_eq!(b.total("probe.OK", "delivered"), 1);

    // The node replaces a consumer that is ahead of the stream.
    let mut log = nats.process().log();
    nats.back_up();
    until(|| a.send(json!({ "action": "shared.OTHER" }))["stored"] == true);
    nats.await_acknowledged("node-b");
    log += &nats.process().log();
    nats.restore("A/streams/wasmcast/msgs");
    b.process.await_log("it is being recreated");
    until(|| nats.consumer("node-b")["config"]["deliver_policy"] == "by_start_time");
    log += &nats.process().log();

    assert!(!log.contains("Violation"), "{:?}", log.lines().find(|line| line.contains("Violation")));
    let (publish, subscribe) = permissions.split_once("subscribe").unwrap();
    for (list, operations) in [(publish, &["PUB", "HPUB"][..]), (subscribe, &["SUB"])] {
        let (used, granted) = (traced(&log, operations), list.split('"').skip(1).step_by(2).collect::<Vec<_>>());
        assert!(!granted.is_empty());
        for pattern in granted {
            let prefix = pattern.strip_suffix(['*', '>']);
            let matches = |subject: &&str| prefix.map_or(*subject == pattern, |prefix| subject.starts_with(prefix));
            assert!(used.iter().any(matches), "{pattern} is granted, but the node used only {used:?}");
        }
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_denied_subject_fails_the_send_and_is_named_in_dump() {
    let nats = server(&documented().replace("wasmcast.broadcast.b", "wasmcast.broadcast.other"));
    let a = sender(&nats);
    let mut b = Node::start(restricted(&nats), "shared.A");
    // Imports keep the link busy, so the send fails without any silence.
    std::thread::scope(|scope| {
        let send = scope.spawn(|| Client::connect(&b.folder).call("send", sticky(1)));
        until(|| {
            a.send(json!({ "action": "shared.A" }));
            b.client.receive(json!(null));
            send.is_finished()
        });
        assert_eq!(send.join().unwrap()["stored"], false);
    });
    let problem = b.dump()["bridge"]["problem"].take();
    assert_has(problem.as_str().unwrap(), &["Permissions Violation", "wasmcast.broadcast.b"]);
}
