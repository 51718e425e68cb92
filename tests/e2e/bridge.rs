//! The bridge, against a real `nats-server` on loopback. Each node is a `wasmcast serve`.
//! `cargo test --test e2e -- --ignored` runs these tests. The one for TLS needs `openssl` too.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::process::Command;
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use crate::released::Release;
use crate::server::{Client, Process, eventually, serve};
use crate::support::{Folder, Run, assert_has, rows};

struct Nats {
    process: Option<Process>,
    folder: Folder,
    port: String,
    flags: String,
}

impl Nats {
    fn new(flags: &str) -> Self {
        let mut nats = Self { folder: Folder::new(), port: "-1".into(), flags: flags.into(), process: None };
        nats.start();
        nats
    }

    fn start(&mut self) {
        let mut command = Command::new("nats-server");
        command.args(["--jetstream", "--addr", "127.0.0.1", "--port", &self.port]).args(self.flags.split_whitespace());
        let process = Process::spawn(command.arg("--store_dir").arg(self.folder.path("")), self.folder.path("log"));
        self.port = process.await_log("client connections on 127.0.0.1:");
        process.await_log("Server is ready");
        self.process = Some(process);
    }

    fn stop(&mut self) {
        let mut process = self.process.take().unwrap();
        process.terminate();
        process.exit_code();
    }

    /// Returns once the server has stored it.
    fn publish(&self, subject: &str, payload: &str) {
        let mut stream = TcpStream::connect(format!("127.0.0.1:{}", self.port)).unwrap();
        write!(stream, "CONNECT {{}}\r\nSUB ack 1\r\nPUB {subject} ack {}\r\n{payload}\r\n", payload.len()).unwrap();
        stream.set_read_timeout(Some(std::time::Duration::from_secs(30))).unwrap();
        assert!(BufReader::new(stream).lines().any(|line| line.unwrap().contains("\"seq\"")));
    }

    /// `more` goes on within `[bridge]`.
    fn folder_for(&self, node: &str, more: &str) -> Folder {
        let (folder, port) = (Folder::with_probe(), &self.port);
        let lists = "export = ['shared.*', 'probe.*']\nimport = ['shared.*', 'probe.*']";
        folder.write(
            "policy.toml",
            format!("[bridge]\nurl = 'nats://127.0.0.1:{port}'\nnode = '{node}'\n{lists}\n{more}"),
        );
        folder
    }
}

struct Node {
    client: Client,
    process: Process,
    folder: Folder,
}

impl Node {
    fn start(folder: Folder, action: &str) -> Self {
        let process = serve(&folder, "--policy policy.toml --defer-boot");
        let mut client = Client::connect(&folder);
        client.listen(action);
        client.call("boot", json!({}));
        Self { client, process, folder }
    }

    fn send(&self, broadcast: Value) -> Value {
        Client::connect(&self.folder).call("send", broadcast)
    }

    fn next(&mut self) -> Value {
        self.client.receive(Value::Null).unwrap()
    }

    fn kill(self) -> Folder {
        drop(self.process);
        self.folder
    }
}

/// By the number in each broadcast, the id of each of its deliveries.
type Heard = Arc<Mutex<BTreeMap<u64, Vec<String>>>>;

fn record(Node { mut client, process, folder }: Node, heard: &Heard) -> (Process, Folder) {
    let heard = heard.clone();
    std::thread::spawn(move || {
        while let Some(delivery) = client.receive(Value::Null) {
            let number = delivery["extras"]["n"].as_u64().unwrap();
            heard.lock().unwrap().entry(number).or_default().push(delivery["id"].to_string());
        }
    });
    (process, folder)
}

/// Returns the numbers that were reported as stored.
fn send_numbers(client: &mut Client, numbers: std::ops::Range<u64>) -> Vec<u64> {
    let request = |n| json!({ "jsonrpc": "2.0", "id": n, "method": "send", "params": { "action": "shared.N", "extras": { "n": n } } });
    client.write_line(numbers.map(request).collect::<Value>());
    let responses = client.response();
    let stored = responses.as_array().unwrap().iter().filter(|it| it["result"]["stored"].as_bool().unwrap());
    stored.map(|it| it["id"].as_u64().unwrap()).collect()
}

#[test]
#[ignore = "needs nats-server"]
fn every_stored_broadcast_survives_a_killed_node_and_a_server_restart() {
    let mut nats = Nats::new("");
    let heard: [Heard; 3] = Default::default();
    let start = |folder, node: usize| record(Node::start(folder, "shared.N"), &heard[node]);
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
    assert_eq!(heard[0].lock().unwrap().values().map(Vec::len).collect::<Vec<_>>(), [1; 10_000], "local, and no loop");
    for (node, heard) in ["b", "c"].into_iter().zip(&heard[1..]) {
        eventually(|| stored.is_subset(&heard.lock().unwrap().keys().copied().collect()).then_some(()));
        let heard = heard.lock().unwrap();
        assert!(heard.values().all(|ids| ids.iter().all(|id| *id == ids[0])));
        let duplicates: usize = heard.values().map(|ids| ids.len() - 1).sum();
        println!("node {node}: {} stored, {} arrived, {duplicates} duplicates", stored.len(), heard.len());
    }
}

#[test]
#[ignore = "needs nats-server"]
fn an_unfinished_delivery_comes_again_with_the_same_id() {
    let nats = Nats::new("");
    let (a, mut b) = (Node::start(nats.folder_for("a", ""), "NONE"), Node::start(nats.folder_for("b", ""), "shared.A"));
    assert_eq!(a.send(json!({ "action": "shared.A" }))["stored"], true);
    let first = b.client.delivery().unwrap()["params"].take();
    assert_eq!(first["sender"], "bridge.a");
    assert_eq!(Node::start(b.kill(), "shared.A").next(), first);
}

#[test]
#[ignore = "needs nats-server"]
fn a_group_shares_the_work() {
    let nats = Nats::new("");
    let a = Node::start(nats.folder_for("a", ""), "NONE");
    let heard = Heard::default();
    let _workers = ["b", "c"].map(|name| record(Node::start(nats.folder_for(name, "group = 'g'"), "shared.N"), &heard));
    assert_eq!(send_numbers(&mut Client::connect(&a.folder), 0..500).len(), 500);
    eventually(|| (heard.lock().unwrap().len() == 500).then_some(()));
    assert!(heard.lock().unwrap().values().all(|ids| ids.len() == 1));
}

#[test]
#[ignore = "needs nats-server"]
fn a_new_node_gets_the_stickies_and_their_removal() {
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
fn what_a_released_node_stored_arrives_whole() {
    for release in Release::all() {
        let nats = Nats::new("");
        let mut early = Node::start(nats.folder_for("b", ""), "NONE");
        let filter = json!({ "actions": ["shared.A"], "categories": ["C"] });
        early.client.call("register", json!({ "filter": filter, "exported": true }));
        let record = release.read("records/bridge.txt");
        let messages: Vec<_> = record.lines().map(|line| line.split_once(' ').unwrap()).collect();
        for (subject, payload) in &messages {
            nats.publish(subject, payload);
        }

        let sent: Value = serde_json::from_str(messages[0].1).unwrap();
        let arrived = early.next();
        assert_eq!(arrived["id"], sent["id"]);
        for (key, value) in sent["intent"].as_object().unwrap() {
            assert_eq!(&arrived[key], value, "{key}");
        }

        let grant = "[packages.'bridge.a']\ngrant = ['wasmcast.permission.BROADCAST_STICKY']";
        let mut late = Node::start(nats.folder_for("c", grant), "shared.LEVEL");
        assert_eq!(late.next()["extras"]["level"], 2);
    }
}

#[test]
#[ignore = "needs nats-server"]
fn a_remote_broadcast_meets_the_local_policy_as_a_stranger() {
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
    for (password, code, expected) in [("s3cret", 0, "bridge: stored"), ("wr0ng", 2, "NATS refuses the bridge")] {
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
    let stranger = send("");
    assert!(!stranger.out.contains("bridge: stored") && stranger.err.contains("certificate"), "{}", stranger.err);
}
