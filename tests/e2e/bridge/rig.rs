//! A NATS server and nodes that each test starts for itself.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::ops::Range;
use std::process::Command;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::server::{Client, Process, eventually, serve};
use crate::support::{Folder, Run};

pub struct Nats {
    process: Option<Process>,
    pub folder: Folder,
    pub port: String,
    flags: String,
}

impl Nats {
    pub fn new(flags: &str) -> Self {
        Self::in_folder(Folder::new(), flags.into())
    }

    pub fn with_config(config: &str) -> Self {
        let folder = Folder::new();
        folder.write("nats.conf", config);
        let flags = format!("--config {}", folder.path("nats.conf").display());
        Self::in_folder(folder, flags)
    }

    fn in_folder(folder: Folder, flags: String) -> Self {
        let mut nats = Self { folder, port: "-1".into(), flags, process: None };
        nats.start();
        nats
    }

    pub fn start(&mut self) {
        let mut command = Command::new("nats-server");
        command.args(["--jetstream", "--addr", "127.0.0.1", "--port", &self.port]).args(self.flags.split_whitespace());
        let process = Process::spawn(command.arg("--store_dir").arg(self.folder.path("")), self.folder.path("log"));
        self.port = process.await_log("client connections on 127.0.0.1:");
        process.await_log("Server is ready");
        self.process = Some(process);
    }

    pub fn process(&self) -> &Process {
        self.process.as_ref().unwrap()
    }

    pub fn stop(&mut self) {
        let mut process = self.process.take().unwrap();
        process.terminate();
        process.exit_code();
    }

    /// Restarts the server, and copies its files meanwhile.
    pub fn back_up(&mut self) {
        self.stop();
        self.copy("jetstream", "backup");
        self.start();
    }

    /// Restarts the server with the backup's copy of one folder of its files, or of all files if `part` is empty.
    pub fn restore(&mut self, part: &str) {
        self.stop();
        std::fs::remove_dir_all(self.folder.path(&format!("jetstream/{part}"))).unwrap();
        self.copy(&format!("backup/{part}"), &format!("jetstream/{part}"));
        self.start();
    }

    fn copy(&self, from: &str, to: &str) {
        Run::of(Command::new("cp").arg("-R").args([from, to].map(|name| self.folder.path(name)))).exits(0);
    }

    /// Sends a NATS request. Returns `None` if no response arrives.
    pub fn request(&self, subject: &str, payload: &str) -> Option<Value> {
        let mut stream = TcpStream::connect(format!("127.0.0.1:{}", self.port)).unwrap();
        let inbox = format!("answer.{}", stream.local_addr().unwrap().port());
        let request = format!("SUB {inbox} 1\r\nPUB {subject} {inbox} {}\r\n{payload}", payload.len());
        stream.write_all(format!("CONNECT {{\"verbose\":false}}\r\n{request}\r\n").as_bytes()).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
        let mut lines = BufReader::new(stream).lines().map_while(Result::ok);
        lines.find(|line| line.starts_with("MSG "))?;
        serde_json::from_str(&lines.next()?).ok()
    }

    /// Returns once the server has stored the message.
    pub fn publish(&self, subject: &str, payload: &str) {
        assert!(self.request(subject, payload).unwrap()["seq"].is_u64());
    }

    pub fn api(&self, call: &str, payload: &str) -> Value {
        eventually(|| self.request(&format!("$JS.API.{call}"), payload))
    }

    pub fn consumer(&self, name: &str) -> Value {
        self.api(&format!("CONSUMER.INFO.wasmcast.{name}"), "")
    }

    /// Fetches the consumer's first message and returns it for redelivery (NAK), `times` times.
    pub fn nak(&self, consumer: &str, times: usize) {
        let mut stream = TcpStream::connect(format!("127.0.0.1:{}", self.port)).unwrap();
        let mut lines = BufReader::new(stream.try_clone().unwrap()).lines().map(Result::unwrap);
        let mut ask = |request: String| {
            stream.write_all(request.as_bytes()).unwrap();
            lines.find(|line| line.starts_with("MSG ")).unwrap()
        };
        let mut opening = "CONNECT {}\r\nSUB taken 1\r\n";
        for _ in 0..times {
            let heading = ask(format!("{opening}PUB $JS.API.CONSUMER.MSG.NEXT.wasmcast.{consumer} taken 0\r\n\r\n"));
            ask(format!("PUB {} taken 4\r\n-NAK\r\n", heading.split(' ').nth(3).unwrap()));
            opening = "";
        }
    }

    #[track_caller]
    pub fn await_acknowledged(&self, consumer: &str) {
        until(|| {
            let info = self.consumer(consumer);
            info["num_pending"] == 0 && info["num_ack_pending"] == 0
        });
    }

    /// Creates a folder with the probe and a policy for this node. `more` is appended to the `[bridge]` table.
    pub fn folder_for(&self, node: &str, more: &str) -> Folder {
        let (folder, port) = (Folder::with_probe(), &self.port);
        let lists = "export = ['shared.*', 'probe.*']\nimport = ['shared.*', 'probe.*']";
        folder.write(
            "policy.toml",
            format!("[bridge]\nurl = 'nats://127.0.0.1:{port}'\nnode = '{node}'\n{lists}\n{more}"),
        );
        folder
    }
}

pub struct Node {
    pub client: Client,
    pub process: Process,
    pub folder: Folder,
}

impl Node {
    /// Starts a host, with a client that is registered for `action` before the host boots.
    pub fn start(folder: Folder, action: &str) -> Self {
        let process = serve(&folder, "--policy policy.toml --defer-boot");
        let mut client = Client::connect(&folder);
        client.listen(action);
        client.call("boot", json!({}));
        Self { client, process, folder }
    }

    pub fn send(&self, broadcast: Value) -> Value {
        Client::connect(&self.folder).call("send", broadcast)
    }

    pub fn next(&mut self) -> Value {
        self.client.receive(Value::Null).unwrap()
    }

    pub fn dump(&self) -> Value {
        Client::connect(&self.folder).call("dump", json!({}))
    }

    /// Returns one of the action's counters from `dump`, such as `sent` or `failed`.
    pub fn total(&self, action: &str, key: &str) -> u64 {
        self.dump()["totals"][action][key].as_u64().unwrap_or(0)
    }

    pub fn kill(self) -> Folder {
        drop(self.process);
        self.folder
    }
}

/// Maps the number in each broadcast to the broadcast id that each of its deliveries had.
pub type Received = Arc<Mutex<BTreeMap<u64, Vec<String>>>>;

/// Answers the node's deliveries on a background thread, and records them in `received`.
pub fn record(Node { mut client, process, folder }: Node, received: &Received) -> (Process, Folder) {
    let received = received.clone();
    std::thread::spawn(move || {
        while let Some(delivery) = client.receive(Value::Null) {
            let number = delivery["extras"]["n"].as_u64().unwrap();
            received.lock().unwrap().entry(number).or_default().push(delivery["id"].to_string());
        }
    });
    (process, folder)
}

/// Returns the numbers that were reported as stored.
pub fn send_numbers(client: &mut Client, numbers: Range<u64>) -> Vec<u64> {
    send_all(client, numbers, |n| json!({ "action": "shared.N", "extras": { "n": n } }))
}

/// Sends a broadcast for each number concurrently, and returns the numbers that were reported as stored.
pub fn send_all(client: &mut Client, numbers: Range<u64>, broadcast: impl Fn(u64) -> Value) -> Vec<u64> {
    let request = |n| json!({ "jsonrpc": "2.0", "id": n, "method": "send", "params": broadcast(n) });
    let requests: Vec<_> = numbers.map(request).collect();
    let batches = requests.chunks(1000);
    for batch in batches.clone() {
        client.write_line(json!(batch));
    }
    let responses = batches.flat_map(|_| client.response().as_array().unwrap().clone());
    responses.filter(|it| it["result"]["stored"].as_bool().unwrap()).map(|it| it["id"].as_u64().unwrap()).collect()
}

/// Starts a node with no receivers, so that only the other nodes act on its broadcasts.
pub fn sender(nats: &Nats) -> Node {
    let folder = nats.folder_for("a", "");
    folder.write("manifests/probe.toml", "name = 'idle'\ncomponent = 'probe.wasm'");
    Node::start(folder, "NONE")
}

#[track_caller]
pub fn until(mut holds: impl FnMut() -> bool) {
    eventually(|| holds().then_some(()));
}
