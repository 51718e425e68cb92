//! Messages that the server cannot decode. Nobody may be left waiting for one.

use std::io::{BufRead, BufReader, Write};
use std::os::unix::net::UnixStream;
use std::time::Duration;

use serde_json::{Value, json};

use crate::support::server::{Client, Process, serve};
use crate::support::{Folder, assert_has, rows};

/// A client that can write any bytes.
struct RawClient(BufReader<UnixStream>);

impl RawClient {
    fn connect(folder: &Folder) -> Self {
        let stream = UnixStream::connect(folder.path("host.sock")).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(120))).unwrap();
        Self(BufReader::new(stream))
    }

    fn write(&mut self, parts: &[&[u8]]) {
        self.0.get_mut().write_all(&[&parts.concat()[..], b"\n"].concat()).unwrap();
    }

    fn read_line(&mut self) -> String {
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        line
    }

    fn read(&mut self) -> Value {
        serde_json::from_str(&self.read_line()).unwrap()
    }

    #[track_caller]
    fn assert_nothing_else_was_sent(&mut self) {
        self.write(&[br#"{"jsonrpc":"2.0","id":"last","method":"packages"}"#]);
        assert_eq!(self.read()["id"], "last");
    }
}

/// Values that are not valid Unicode, each with the cause that is reported.
const BROKEN_TEXT: [(&[u8], &str); 3] =
    [(br#""cut \ud83c""#, "lone surrogate"), (br#""cut \udf89""#, "lone surrogate"), (b"\"cut \xf0\x9f\"", "UTF-8")];

/// Values that cannot be repaired, each with the cause that is reported.
fn unreadable_values() -> [(Vec<u8>, &'static str); 6] {
    [
        ("1e999".into(), "out of range"),
        ("NaN".into(), "expected value"),
        ("\"a\tb\"".into(), "control character"),
        (["[".repeat(200), "]".repeat(200)].concat(), "nested too deeply"),
        (format!("[{}]", ["{}"].repeat(500_000).join(",")), "256 MiB"),
        (format!("\"{}\"", "x".repeat(17 << 20)), "16 MiB"),
    ]
    .map(|(value, cause): (String, _)| (value.into_bytes(), cause))
}

#[test]
fn an_unreadable_request_is_refused_under_its_own_id() {
    let folder = Folder::new();
    let _server = serve(&folder, "");
    let mut client = RawClient::connect(&folder);
    let send = br#""jsonrpc":"2.0","method":"send","params":{"action":"A","extras":{"id":1,"a":"#;
    for (value, cause) in BROKEN_TEXT.map(|(value, cause)| (value.to_vec(), cause)).iter().chain(&unreadable_values()) {
        client.write(&[br#"{"id":7,"#, send, value, b"}}}"]);
        client.write(&[b"{", send, value, br#"}},"id":"after"}"#]);
        for id in [json!(7), json!("after")] {
            let response = client.read();
            assert_eq!(response["id"], id, "{response}");
            assert_has(response["error"]["message"].as_str().unwrap(), &[cause]);
        }
    }
    client.write(&[br#"{"id":8,"#, send]);
    assert_eq!(client.read()["id"], 8);
    client.write(&[br#"{"jsonrpc":"2.0","method":"dump","id":"\ud83c"}"#]);
    assert_has(&client.read_line(), &[r#""id":"\ud83c""#, "lone surrogate"]);
    client.assert_nothing_else_was_sent();
}

#[test]
fn an_id_of_more_than_64_bits_is_not_rounded() {
    let folder = Folder::new();
    let _server = serve(&folder, "");
    let mut client = RawClient::connect(&folder);
    let request = |id: u128, method: &str| format!(r#"{{"jsonrpc":"2.0","id":{id},"method":"{method}"}}"#);
    let response = |id: u128| format!(r#"{{"id":{id},"jsonrpc":"2.0","result":null}}"#);
    client.write(&[request(u128::MAX, "idle").as_bytes()]);
    assert_eq!(client.read_line().trim(), response(u128::MAX));
    client.write(&[format!("[0,{},{}]", request(1, "idle"), request(u128::MAX, "sned")).as_bytes()]);
    assert_has(&client.read_line(), &[r#""id":null,"#, &response(1), &format!(r#""id":{},"#, u128::MAX)]);
}

#[test]
fn an_unreadable_notification_is_logged_and_never_answered() {
    let folder = Folder::new();
    let server = serve(&folder, "");
    let mut client = RawClient::connect(&folder);
    client.write(&[br#"{"jsonrpc":"2.0","method":"send","params":{"action":"\ud83c"}}"#]);
    client.assert_nothing_else_was_sent();
    assert_has(&server.await_log("a notification was dropped"), &["lone surrogate"]);
}

#[test]
fn each_request_in_an_unreadable_batch_is_answered() {
    let folder = Folder::new();
    let _server = serve(&folder, "");
    let mut client = RawClient::connect(&folder);
    let good = r#"{"jsonrpc":"2.0","id":1,"method":"packages"}"#;
    let mut ask = |rest: &str| {
        client.write(&[format!("[{good},{rest}]").as_bytes()]);
        let responses = client.read();
        responses.as_array().unwrap().iter().map(|it| json!([it["id"], it["error"]["code"]])).collect::<Value>()
    };
    let bad = |value: &str| format!(r#"{{"jsonrpc":"2.0","id":2,"method":"send","params":{{"action":{value}}}}}"#);
    assert_eq!(ask(&bad(r#""\ud83c""#)), json!([[1, null], [2, -32700]]));
    assert_eq!(ask(&bad("NaN")), json!([[1, -32700], [2, -32700]]));
    assert_eq!(ask(&bad(&format!("\"{}\"", "x".repeat(17 << 20)))), json!([[1, -32600], [2, -32600]]));
    assert_eq!(ask(&[good; 1024].join(",")), json!(vec![[1, -32600]; 1025]));
}

/// Starts a server, and returns it with a client that receives the action `A` and a client for sending.
fn serve_with_gate(folder: &Folder) -> (Process, RawClient, Client) {
    folder.write("policy.toml", "limits.background.deadline = '10m'");
    let server = serve(folder, "--policy policy.toml");
    let mut gate = RawClient::connect(folder);
    gate.write(&[br#"{"jsonrpc":"2.0","id":1,"method":"register","params":{"filter":{"actions":["A"]}}}"#]);
    gate.read();
    (server, gate, Client::connect(folder))
}

#[test]
fn a_veto_survives_broken_text_and_is_otherwise_reported_as_lost() {
    let folder = Folder::new();
    let (server, mut gate, mut sender) = serve_with_gate(&folder);
    let mut veto_with = |data: &[u8]| {
        sender.request("send", json!({ "action": "A", "ordered": true }));
        let end = format!(r#"}},"id":{}}}"#, gate.read()["id"]);
        gate.write(&[br#"{"jsonrpc":"2.0","result":{"abort":true,"data":"#, data, end.as_bytes()]);
        sender.response()["result"].take()
    };
    for (value, _) in BROKEN_TEXT {
        let report = veto_with(value);
        assert_eq!(json!([report["result"]["aborted"], report["result"]["data"]]), json!([true, "cut \u{fffd}"]));
    }
    server.await_log("replaced by U+FFFD");
    for (value, cause) in unreadable_values() {
        let report = veto_with(&value);
        assert_eq!(rows(&report["deliveries"], &["state", "reason"]), ["failed trap"]);
        assert_has(report["deliveries"][0]["message"].as_str().unwrap(), &["no change or veto", cause]);
    }
    gate.assert_nothing_else_was_sent();
}

#[test]
fn an_id_in_the_data_of_a_split_message_concerns_no_delivery_and_no_request() {
    let folder = Folder::new();
    let (_server, mut gate, mut sender) = serve_with_gate(&folder);
    sender.request("send", json!({ "action": "A", "ordered": true }));
    let id = gate.read()["id"].take();
    for row in [&id, &json!(999)] {
        gate.write(&[format!(r#"{{"id":{row},"name":"a"}},"#).as_bytes()]);
        assert_eq!(gate.read()["id"], Value::Null);
    }
    gate.write(&[json!({ "jsonrpc": "2.0", "id": id, "result": { "abort": true } }).to_string().as_bytes()]);
    assert_eq!(sender.response()["result"]["result"]["aborted"], true);
}
