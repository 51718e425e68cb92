//! A link that is slow, but loses nothing. Each transfer takes longer than the 5 s after which a node gives up on a
//! silent server, and after which the server redelivers a message.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

use super::rig::{Nats, Node, Received, record, send_all, sender, until};
use crate::support::Folder;
use crate::support::server::{Client, serve};

const FAST: u32 = u32::MAX;

/// Copies at most `rate` bytes per second.
fn relay(mut from: TcpStream, mut to: TcpStream, rate: u32) {
    let (mut buffer, mut due) = ([0; 8192], Instant::now());
    while let Ok(size @ 1..) = from.read(&mut buffer) {
        // After a delay the relay catches up, so that a busy machine does not slow the link further.
        due = due.max(Instant::now() - Duration::from_millis(100)) + Duration::from_secs(size as u64) / rate;
        std::thread::sleep(due.saturating_duration_since(Instant::now()));
        if to.write_all(&buffer[..size]).is_err() {
            break;
        }
    }
    to.shutdown(Shutdown::Both).ok();
}

/// Returns a node's folder. The node can connect once, through a relay with these rates in bytes per second.
fn behind_link(nats: &Nats, node: &str, more: &str, up: u32, down: u32) -> Folder {
    let (listener, server) = (TcpListener::bind("127.0.0.1:0").unwrap(), format!("127.0.0.1:{}", nats.port));
    let folder = nats.folder_for(node, more);
    let address = listener.local_addr().unwrap().to_string();
    folder.write("policy.toml", folder.read("policy.toml").replace(&server, &address));
    std::thread::spawn(move || {
        let (near, far) = (listener.accept().unwrap().0, TcpStream::connect(server).unwrap());
        let (near_copy, far_copy) = (near.try_clone().unwrap(), far.try_clone().unwrap());
        std::thread::spawn(move || relay(near_copy, far_copy, up));
        relay(far, near, down);
    });
    folder
}

fn padded(n: u64, size: usize) -> Value {
    json!({ "action": "shared.N", "extras": { "n": n, "padding": "x".repeat(size) } })
}

fn sticky(n: u64, size: usize) -> Value {
    json!({ "action": format!("shared.S{n}"), "sticky": true, "extras": { "padding": "x".repeat(size) } })
}

#[test]
#[ignore = "needs nats-server"]
fn a_burst_is_stored_over_a_slow_uplink_and_acknowledgements_do_not_wait_for_it() {
    let nats = Nats::new("");
    let a = sender(&nats);
    let received = Received::default();
    let b = record(Node::start(behind_link(&nats, "b", "", 200_000, FAST), "shared.IN"), &received);
    std::thread::scope(|scope| {
        let burst = scope.spawn(|| send_all(&mut Client::connect(&b.1), 0..350, |n| padded(n, 5000)));
        until(|| nats.api("STREAM.INFO.wasmcast", "")["state"]["messages"] != 0);
        a.send(json!({ "action": "shared.IN", "extras": { "n": 0 } }));
        assert_eq!(burst.join().unwrap().len(), 350);
    });
    nats.await_acknowledged("node-b");
    assert_eq!(nats.consumer("node-b")["delivered"]["consumer_seq"], 351, "nothing was redelivered");
    assert_eq!(received.lock().unwrap().len(), 1);
}

#[test]
#[ignore = "needs nats-server"]
fn a_backlog_crosses_a_slow_downlink_without_redelivery_even_if_its_messages_grow() {
    let nats = Nats::new("");
    let a = sender(&nats);
    drop(Node::start(nats.folder_for("b", "group = 'g'"), "NONE"));
    until(|| nats.consumer("group-g")["num_waiting"] == 0);
    let growing = |n| padded(n, if n < 100 { 0 } else { 50_000 });
    assert_eq!(send_all(&mut Client::connect(&a.folder), 0..160, growing).len(), 160);
    let received = Received::default();
    let _b = record(Node::start(behind_link(&nats, "b", "group = 'g'", FAST, 400_000), "shared.N"), &received);
    nats.await_acknowledged("group-g");
    assert_eq!(nats.consumer("group-g")["delivered"]["consumer_seq"], 160);
    assert_eq!(received.lock().unwrap().len(), 160);
}

#[test]
#[ignore = "needs nats-server"]
fn one_large_message_is_stored_and_arrives_once() {
    let nats = Nats::new("");
    let a = Node::start(behind_link(&nats, "a", "", 100_000, FAST), "NONE");
    let received = Received::default();
    let b = record(Node::start(behind_link(&nats, "b", "", FAST, 100_000), "shared.N"), &received);
    assert_eq!(a.send(padded(0, 650_000))["stored"], true);
    assert_eq!(a.send(padded(1, 0))["stored"], true);
    nats.await_acknowledged("node-b");
    assert_eq!(received.lock().unwrap().values().map(Vec::len).collect::<Vec<_>>(), [1, 1]);
    for log in [a.process.log(), b.0.log()] {
        assert!(!log.contains("WARN"), "{log}");
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_large_bucket_does_not_hold_up_broadcasts_on_a_slow_downlink() {
    let nats = Nats::new("");
    let a = sender(&nats);
    assert_eq!(send_all(&mut Client::connect(&a.folder), 0..60, |n| sticky(n, 50_000)).len(), 60);
    let grant = "[packages.'bridge.a']\ngrant = ['wasmcast.permission.BROADCAST_STICKY']";
    let mut b = Node::start(behind_link(&nats, "b", grant, FAST, 400_000), "shared.N");
    let mut client = Client::connect(&b.folder);
    let mut has = |n: u64| !client.call("peek", json!({ "filter": { "actions": [format!("shared.S{n}")] } })).is_null();
    until(|| has(0));
    a.send(padded(0, 0));
    b.next();
    until(|| has(59));
    assert!((0..60).all(has));
    nats.await_acknowledged("node-b");
    assert_eq!(nats.consumer("node-b")["delivered"]["consumer_seq"], 1, "nothing was redelivered");
}

#[test]
#[ignore = "needs nats-server"]
fn a_shutdown_gives_up_the_backlog_but_delivers_a_removal_that_is_queued_behind_it() {
    let nats = Nats::new("");
    let folder = behind_link(&nats, "a", "", 100_000, FAST);
    let mut a = serve(&folder, "--policy policy.toml --grace 1ms");
    let mut client = Client::connect(&folder);
    assert_eq!(client.call("send", sticky(0, 0))["stored"], true);
    let mut burst = Client::connect(&folder);
    (0..300).for_each(|n| burst.request("send", padded(n, 20_000)));
    until(|| client.call("dump", json!({}))["totals"]["shared.N"]["sent"] != Value::Null);
    client.call("remove-sticky", json!({ "action": "shared.S0" }));
    a.terminate();
    a.exit_code();
    let entry = nats.api("STREAM.MSG.GET.KV_wasmcast-stickies", r#"{"seq": 2}"#);
    assert!(entry["message"]["hdrs"].is_string(), "the second revision is a removal: {entry}");
    a.await_log("the host shut down before the link to NATS had carried it");
}
