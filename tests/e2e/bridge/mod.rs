//! The bridge, against a real `nats-server` on loopback. Each node is a `wasmcast serve` process.
//! `cargo test --test e2e -- --ignored` runs these tests. The TLS test also requires `openssl`.

mod monitoring;
mod permissions;
mod recovery;
mod redelivery;
mod restore;
mod rig;
mod server_limits;
mod slow_link;
mod stickies;

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Write};
use std::process::Command;

use serde_json::{Value, json};

use self::rig::{Nats, Node, Received, record, send_numbers};
use crate::released::Release;
use crate::support::server::{Client, eventually};
use crate::support::{Folder, Run, assert_has, builder, rows};

#[test]
#[ignore = "needs nats-server"]
fn every_stored_broadcast_survives_a_killed_node_and_a_server_restart() {
    let mut nats = Nats::new("");
    let received: [Received; 3] = Default::default();
    let start = |folder, node: usize| record(Node::start(folder, "shared.N"), &received[node]);
    let [a, b, _c] = [(0, "a"), (1, "b"), (2, "c")].map(|(index, name)| start(nats.folder_for(name, ""), index));
    let (mut b, mut sender, mut stored) = (Some(b), Client::connect(&a.1), BTreeSet::new());
    for first in (0..10_000).step_by(100) {
        match first {
            3000 => drop(b.take()),
            5000 => nats.stop(),
            5100 => {
                nats.start();
                eventually(|| (a.0.log().matches("connected to NATS").count() > 1).then_some(()));
            }
            7000 => b = Some(start(nats.folder_for("b", ""), 1)),
            _ => {}
        }
        stored.extend(send_numbers(&mut sender, first..first + 100));
    }
    assert!((9000..=9900).contains(&stored.len()), "{} stored", stored.len());
    assert_eq!(
        received[0].lock().unwrap().values().map(Vec::len).collect::<Vec<_>>(),
        [1; 10_000],
        "each is delivered locally, once"
    );
    for (node, received) in ["b", "c"].into_iter().zip(&received[1..]) {
        eventually(|| stored.is_subset(&received.lock().unwrap().keys().copied().collect()).then_some(()));
        let received = received.lock().unwrap();
        assert!(received.values().all(|ids| ids.iter().all(|id| *id == ids[0])));
        let duplicates: usize = received.values().map(|ids| ids.len() - 1).sum();
        println!("node {node}: {} stored, {} arrived, {duplicates} duplicates", stored.len(), received.len());
    }
}

#[test]
#[ignore = "needs nats-server"]
fn an_unfinished_delivery_is_redelivered_with_the_same_id() {
    let nats = Nats::new("");
    let (a, mut b) = (Node::start(nats.folder_for("a", ""), "NONE"), Node::start(nats.folder_for("b", ""), "shared.A"));
    assert_eq!(a.send(json!({ "action": "shared.A" }))["stored"], true);
    let first = b.client.delivery().unwrap()["params"].take();
    assert_eq!(first["sender"], "bridge.a");
    assert_eq!(Node::start(b.kill(), "shared.A").next(), first);
}

#[test]
#[ignore = "needs nats-server"]
fn a_trace_context_crosses_the_bridge() {
    let nats = Nats::new("");
    let (a, mut b) = (Node::start(nats.folder_for("a", ""), "NONE"), Node::start(nats.folder_for("b", ""), "shared.A"));
    let traceparent = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01";
    a.send(json!({ "action": "shared.A", "traceparent": traceparent, "tracestate": "vendor=1" }));
    let delivery = b.next();
    assert_eq!([&delivery["traceparent"], &delivery["tracestate"]], [traceparent, "vendor=1"]);

    let message = json!({ "version": 1, "id": "r-1", "node": "c", "user": 0, "intent": { "action": "shared.A" }, "traceparent": "00-0" });
    nats.publish("wasmcast.broadcast.c", &message.to_string());
    let delivery = b.next();
    assert_eq!([&delivery["sender"], &delivery["traceparent"]], [&json!("bridge.c"), &Value::Null]);
}

#[test]
#[ignore = "needs nats-server"]
fn a_group_shares_the_work() {
    let nats = Nats::new("");
    let a = Node::start(nats.folder_for("a", ""), "NONE");
    let received = Received::default();
    let workers =
        ["b", "c"].map(|name| record(Node::start(nats.folder_for(name, "group = 'g'"), "shared.N"), &received));
    assert_eq!(send_numbers(&mut Client::connect(&a.folder), 0..500).len(), 500);
    eventually(|| (received.lock().unwrap().len() == 500).then_some(()));
    assert!(received.lock().unwrap().values().all(|ids| ids.len() == 1));

    assert_eq!(send_numbers(&mut Client::connect(&workers[0].1), 500..600).len(), 100);
    nats.await_acknowledged("group-g");
    eventually(|| (received.lock().unwrap().len() == 600).then_some(()));
    assert!(
        received.lock().unwrap().values().all(|ids| ids.len() == 1),
        "a member's own broadcasts are only delivered locally"
    );
}

#[test]
#[ignore = "needs nats-server"]
fn a_new_node_receives_sticky_broadcasts_and_their_removal() {
    let nats = Nats::new("");
    let mut a = Node::start(nats.folder_for("a", ""), "NONE");
    for level in [1, 2] {
        a.send(json!({ "action": "shared.LEVEL", "sticky": true, "extras": { "level": level } }));
    }
    let grant = "[packages.'bridge.a']\ngrant = ['wasmcast.permission.BROADCAST_STICKY']";
    let mut b = Node::start(nats.folder_for("b", grant), "shared.LEVEL");
    let replay = b.next();
    assert_eq!((&replay["extras"]["level"], &replay["replay"]), (&json!(2), &json!(true)));

    a.client.call("remove-sticky", json!({ "action": "shared.LEVEL" }));
    eventually(|| b.client.call("peek", json!({ "filter": { "actions": ["shared.LEVEL"] } })).is_null().then_some(()));
}

#[test]
#[ignore = "needs nats-server"]
fn messages_that_a_released_node_stored_arrive_intact() {
    use crate::released::facts::{Facts, assert_records_hold, describe_json};

    let assert_intact = |arrived: Value, sent: &Value| {
        for (key, value) in sent["intent"].as_object().unwrap() {
            assert_eq!(&arrived[key], value, "{key} of {sent}");
        }
    };
    let grant = "grant = ['wasmcast.permission.BROADCAST_STICKY']";
    let mut facts = Facts::new();
    for release in Release::with("records/bridge.txt") {
        let nats = Nats::new("");
        let mut early = Node::start(nats.folder_for("b", &format!("[packages.probe]\n{grant}")), "NONE");
        let filter = json!({ "actions": ["shared.A", "shared.LEVEL"], "categories": ["C"] });
        early.client.call("register", json!({ "filter": filter, "exported": true }));
        let (mut sticky, mut restricted) = (Value::Null, 0);
        for (subject, payload) in release.read("records/bridge.txt").lines().map(|line| line.split_once(' ').unwrap()) {
            nats.publish(subject, payload);
            let sent: Value = serde_json::from_str(payload).unwrap();
            if subject.starts_with("$KV.") {
                sticky = sent;
            } else if sent["intent"]["action"] == "probe.OK" {
                // Each of these messages has a restriction that keeps the probe from receiving it.
                restricted += 1;
                eventually(|| (early.total("probe.OK", "sent") == restricted).then_some(()));
            } else {
                let arrived = early.next();
                assert_eq!(arrived["id"], sent["id"]);
                assert_intact(arrived, &sent);
            }
        }
        nats.await_acknowledged("node-b");
        assert_eq!(early.total("probe.OK", "skipped"), restricted);
        describe_json("dump.bridge", &early.dump()["bridge"], &mut facts);

        let grants = format!("[packages.'bridge.a']\n{grant}\n[packages.probe]\n{grant}");
        let mut late = Node::start(nats.folder_for("c", &grants), "shared.LEVEL");
        assert_intact(late.next(), &sticky);
        if let Some(author) = sticky.get("author") {
            late.client.call("remove-sticky", json!({ "action": "shared.LEVEL", "from": author }));
        }
    }
    assert_records_hold("bridge-status.txt", &facts);
}

#[test]
#[ignore = "needs nats-server"]
fn the_local_policy_treats_a_remote_broadcast_as_untrusted() {
    let nats = Nats::new("");
    let a = Node::start(nats.folder_for("a", ""), "NONE");
    let folder = nats.folder_for("b", "");
    folder.write("policy.toml", format!("protected-actions = ['shared.ROOT']\n{}", folder.read("policy.toml")));
    let mut b = Node::start(folder, "shared.LAST");
    for local in [json!({ "action": "probe.OK", "ordered": true }), json!({ "action": "unlisted" })] {
        assert_eq!(a.send(local)["stored"], Value::Null);
    }
    a.send(json!({ "action": "shared.ROOT" }));
    a.send(json!({ "action": "probe.OK", "component": "probe/Apart", "from": "probe" }));
    a.send(json!({ "action": "probe.OK", "require": ["P"] }));
    a.send(json!({ "action": "probe.OK", "exclude-packages": ["probe"] }));
    a.send(json!({ "action": "probe.OK", "package": "other" }));
    a.send(json!({ "action": "probe.OK", "user": "all" }));
    a.send(json!({ "action": "shared.LAST" }));
    b.next();
    let history = b.client.call("dump", json!({}))["history"].take();
    let remote = history.as_array().unwrap().iter().filter(|report| report["action"] == "probe.OK");
    let reasons: Vec<_> = remote.map(|report| rows(&report["deliveries"], &["sender", "reason"]).concat()).collect();
    assert_eq!(reasons, ["bridge.a not-exported", "bridge.a receiver-permission", "bridge.a excluded", ""]);
    assert_has(&b.process.log(), &["rejected as protected", "rejected as cross-user"]);
}

#[test]
#[ignore = "needs nats-server"]
fn credentials_go_in_the_url_and_stay_out_of_errors() {
    let nats = Nats::new("--user mail --pass s3cret");
    for (password, code, expected) in [("s3cret", 0, "bridge: stored"), ("wr0ng", 2, "NATS server refused the bridge")]
    {
        let folder = nats.folder_for("a", "");
        folder.write("policy.toml", folder.read("policy.toml").replace("//", &format!("//mail:{password}@")));
        let run = folder.run("send -a shared.A --policy policy.toml").exits(code);
        let text = run.out + &run.err;
        assert!(text.contains(expected) && !text.contains(password), "{text}");
    }
}

#[test]
#[ignore = "needs nats-server"]
fn tls_works_with_a_private_authority_and_a_client_certificate() {
    let keys = Folder::new();
    let signed = "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
    for (name, more) in [("ca", ""), ("node", signed)] {
        let key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
        let line = format!("req -x509 {key} -subj /CN={name} -keyout {name}.key -out {name}.pem {more}");
        Run::of(Command::new("openssl").args(line.split_whitespace()).current_dir(keys.path(""))).exits(0);
    }
    let [ca, cert, key] = ["ca.pem", "node.pem", "node.key"].map(|name| keys.path(name).display().to_string());
    let nats = Nats::new(&format!("--tlsverify --tlscacert {ca} --tlscert {cert} --tlskey {key}"));
    let send = |files: &str| nats.folder_for("a", files).run("send -a shared.A --policy policy.toml");
    assert_has(&send(&format!("tls-ca = '{ca}'\ntls-cert = '{cert}'\ntls-key = '{key}'")).out, &["bridge: stored"]);
    // Code that relies on rustls's default provider would install it, or panic if there are two.
    let files = format!("tls-ca = '{ca}'\ntls-cert = '{cert}'\ntls-key = '{key}'");
    let host = builder(&nats.folder_for("a", &files).read("policy.toml")).build_blocking().unwrap();
    assert_eq!(host.send(wasmcast::Intent::new("shared.A")).unwrap().stored(), Some(true));
    assert!(async_nats::rustls::crypto::CryptoProvider::get_default().is_none());

    assert_has(&send(&format!("tls-ca = '{key}'")).exits(2).err, &["`tls-ca` cannot be used", "no certificate"]);
    let stranger = send("");
    assert!(!stranger.out.contains("bridge: stored") && stranger.err.contains("certificate"), "{}", stranger.err);
}

#[test]
#[ignore = "needs nats-server"]
fn a_token_goes_in_the_url_and_a_namespace_has_its_own_stream() {
    let nats = Nats::new("--auth t0ken");
    let folder_for = |node, more| {
        let folder = nats.folder_for(node, more);
        folder.write("policy.toml", folder.read("policy.toml").replace("//", "//t0ken@"));
        folder
    };
    let mut b = Node::start(folder_for("b", "namespace = 'shop'"), "shared.N");
    folder_for("a", "").run("send -a shared.N --ei n 1 --policy policy.toml").exits(0);
    folder_for("a", "namespace = 'shop'").run("send -a shared.N --ei n 2 --policy policy.toml").exits(0);
    assert_eq!(b.next()["extras"]["n"], 2);
}

#[test]
fn credentials_are_read_beside_the_policy_and_sign_the_servers_challenge() {
    let server = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let policy =
        format!("bridge = {{ url = '{}', node = 'a', credentials = 'a.creds' }}", server.local_addr().unwrap());
    // The seed is all zeros.
    let parts =
        [("NATS USER JWT", "a.b.c"), ("USER NKEY SEED", "SUAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAAEQ")];
    let credentials = parts.map(|(name, text)| format!("-----BEGIN {name}-----\n{text}\n------END {name}------\n"));
    let folder = Folder::with_probe();
    folder.write("etc/policy.toml", policy).write("etc/a.creds", credentials.join("\n"));
    let greeting = std::thread::spawn(move || {
        let mut stream = server.accept().unwrap().0;
        stream.write_all(b"INFO {\"nonce\":\"n\",\"max_payload\":1024}\r\n").unwrap();
        let mut lines = BufReader::new(&stream).lines().map(Result::unwrap);
        let greeting = lines.next().unwrap();
        lines.next();
        stream.write_all(b"-ERR 'Authorization Violation'\r\n").unwrap();
        greeting
    });
    assert_has(&folder.run("send -a A --policy etc/policy.toml").exits(2).err, &["NATS server refused the bridge"]);
    assert_has(&greeting.join().unwrap(), &["\"jwt\":\"a.b.c\"", "\"sig\":\""]);
}

#[test]
#[ignore = "needs nats-server"]
fn a_message_that_cannot_be_read_or_claims_another_node_is_logged_and_dropped() {
    let nats = Nats::new("");
    let mut b = Node::start(nats.folder_for("b", ""), "shared.A");
    let message =
        |node| json!({ "version": 1, "id": node, "node": node, "user": 0, "intent": { "action": "shared.A" } });
    for payload in [json!({ "version": 3 }), json!("text"), message("c"), message("a")] {
        nats.publish("wasmcast.broadcast.a", &payload.to_string());
    }
    assert_eq!(b.next()["id"], "a");
    nats.await_acknowledged("node-b");
    b.process.await_log("`node` does not match the subject");
    assert_has(&b.process.log(), &["wire version 3", "invalid type"]);
}

#[test]
#[ignore = "needs nats-server"]
fn a_response_is_a_new_broadcast_and_the_send_command_does_not_consume_the_backlog() {
    let nats = Nats::new("");
    let mut a = Node::start(nats.folder_for("a", ""), "shared.REPLY");
    let folder = Node::start(nats.folder_for("b", ""), "NONE").kill();
    a.send(json!({ "action": "probe.SEND", "extras": { "action": "shared.REPLY" } }));
    assert_eq!(a.next()["sender"], "probe");
    folder.run("send -a unlisted --policy policy.toml").exits(0);
    assert_eq!(nats.consumer("node-b")["ack_floor"]["stream_seq"], 0);

    let _b = Node::start(folder, "NONE");
    assert_eq!(a.next()["sender"], "bridge.b");
    nats.await_acknowledged("node-a");
    assert_eq!(
        nats.api("STREAM.INFO.wasmcast", "")["state"]["messages"],
        3,
        "the request, and a response from each node"
    );
}
