//! `serve` exports spans to an OpenTelemetry collector, which these tests mock on loopback.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::{Arc, Mutex};

use serde_json::{Value, json};

use crate::support::server::{Client, Process, eventually, serve};
use crate::support::{Folder, assert_has, command};

const TRACE: &str = "4bf92f3577b34da6a3ce929d0e0e4736";
const PARENT: &str = "00f067aa0ba902b7";

type HeadAndBody = (String, Vec<u8>);

/// Keeps the head and the body of each request, and answers with the status that a test has set.
#[derive(Clone)]
struct Collector {
    url: String,
    requests: Arc<Mutex<Vec<HeadAndBody>>>,
    status: Arc<Mutex<u16>>,
}

impl Collector {
    fn start() -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        let collector = Self { url, requests: Arc::default(), status: Arc::new(200.into()) };
        let this = collector.clone();
        std::thread::spawn(move || {
            for mut stream in listener.incoming().map(|stream| BufReader::new(stream.unwrap())) {
                let lines = stream.by_ref().lines().map_while(Result::ok).take_while(|line| !line.is_empty());
                let head = lines.collect::<Vec<_>>().join("\n");
                let length = head.lines().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
                let mut body = vec![0; length.unwrap()];
                stream.read_exact(&mut body).unwrap();
                let status = *this.status.lock().unwrap();
                this.requests.lock().unwrap().push((head, body));
                write!(stream.get_mut(), "HTTP/1.1 {status} -\r\nconnection: close\r\ncontent-length: 0\r\n\r\n").ok();
            }
        });
        collector
    }

    fn serve(&self, folder: &Folder, variables: &[(&str, &str)]) -> Process {
        let mut command = command(&folder.path(""), "serve --socket host.sock");
        command.env("OTEL_EXPORTER_OTLP_ENDPOINT", &self.url).env("NO_PROXY", "127.0.0.1");
        let server = Process::spawn(command.envs(variables.iter().copied()), folder.path("serve.log"));
        server.await_log("listening on");
        server
    }

    /// Returns the spans that were exported as JSON, other than those of the host's own broadcasts.
    fn spans(&self) -> Vec<Value> {
        let requests = self.requests.lock().unwrap();
        let batches = requests.iter().map(|(_, body)| serde_json::from_slice::<Value>(body).unwrap());
        let spans = batches.flat_map(|it| it["resourceSpans"][0]["scopeSpans"][0]["spans"].as_array().unwrap().clone());
        spans.filter(|span| !span["name"].as_str().unwrap().contains("wasmcast.action.")).collect()
    }
}

const AS_JSON: (&str, &str) = ("OTEL_EXPORTER_OTLP_PROTOCOL", "http/json");

fn stop(mut server: Process) -> String {
    server.terminate();
    assert_eq!(server.exit_code(), Some(0));
    server.log()
}

fn attribute<'a>(span: &'a Value, key: &str) -> &'a Value {
    let attributes = span["attributes"].as_array().unwrap();
    &attributes.iter().find(|attribute| attribute["key"] == key).unwrap()["value"]
}

#[test]
fn a_cascade_is_one_tree_of_spans_below_the_senders_span() {
    let (collector, folder) = (Collector::start(), Folder::with_probe());
    let server = collector.serve(&folder, &[AS_JSON]);
    let mut listener = Client::connect(&folder);
    listener.listen("INNER");
    let extras = json!({ "action": "INNER", "card": "private" });
    let traceparent = format!("00-{TRACE}-{PARENT}-01");
    let send = json!({ "action": "probe.ASK", "extras": extras, "traceparent": traceparent, "tracestate": "vendor=1" });
    let mut sender = Client::connect(&folder);
    sender.request("send", send);
    let delivery = listener.receive(json!({ "abort": true })).unwrap();
    sender.response();
    stop(server);

    let spans = collector.spans();
    assert_eq!(spans.len(), 4, "{spans:#?}");
    let mut parent = json!(PARENT);
    for name in ["send probe.ASK", "process probe.ASK", "send INNER", "process INNER"] {
        let span = spans.iter().find(|span| span["parentSpanId"] == parent).unwrap();
        assert_eq!([&span["name"], &span["traceId"], &span["traceState"]], [name, TRACE, "vendor=1"]);
        if name.starts_with("send") {
            assert_eq!(attribute(span, "wasmcast.aborted")["boolValue"], name == "send INNER");
        }
        parent = span["spanId"].clone();
    }
    assert_eq!(delivery["traceparent"], format!("00-{TRACE}-{}-01", parent.as_str().unwrap()));
    assert_eq!(delivery["tracestate"], "vendor=1");
    assert!(!json!(spans).to_string().contains("private"));
}

#[test]
fn a_send_without_a_context_begins_a_trace_and_an_unsampled_one_is_only_passed_on() {
    let (collector, folder) = (Collector::start(), Folder::with_probe());
    let server = collector.serve(&folder, &[AS_JSON]);
    let mut client = Client::connect(&folder);
    client.call("send", json!({ "action": "probe.PANIC" }));
    client.listen("QUIET");
    let unsampled = format!("00-{TRACE}-{PARENT}-00");
    client.request("send", json!({ "action": "QUIET", "traceparent": unsampled }));
    assert_eq!(client.receive(Value::Null).unwrap()["traceparent"], unsampled);
    client.response();
    stop(server);

    let [send, process] = collector.spans().try_into().unwrap();
    assert_eq!([&send["name"], &send["parentSpanId"]], ["send probe.PANIC", ""]);
    assert_eq!(process["status"], json!({ "code": 2, "message": "trap" }));
    assert_eq!(attribute(&process, "wasmcast.receiver")["stringValue"], "probe/Probe");
}

#[test]
fn the_default_encoding_is_protobuf_and_the_standard_variables_apply() {
    let (collector, folder) = (Collector::start(), Folder::with_probe());
    let variables = [
        ("OTEL_EXPORTER_OTLP_HEADERS", "x-api-key=k1"),
        ("OTEL_SERVICE_NAME", "shop-plugins"),
        ("OTEL_TRACES_SAMPLER", "parentbased_always_off"),
    ];
    let server = collector.serve(&folder, &variables);
    folder.run("send --socket host.sock -a probe.COUNT").exits(0);
    folder.run(&format!("send --socket host.sock -a probe.OK --traceparent 00-{TRACE}-{PARENT}-01")).exits(0);
    stop(server);

    let [(head, body)] = collector.requests.lock().unwrap().clone().try_into().unwrap();
    assert_has(&head, &["POST /v1/traces ", "content-type: application/x-protobuf", "x-api-key: k1"]);
    assert!(body.windows(16).any(|bytes| bytes == u128::from_str_radix(TRACE, 16).unwrap().to_be_bytes()));
    let body = String::from_utf8_lossy(&body);
    assert_has(&body, &["shop-plugins", "process probe.OK"]);
    assert!(!body.contains("probe.COUNT"));
}

#[test]
fn an_outage_of_the_collector_is_logged_and_fails_no_send() {
    let (collector, folder) = (Collector::start(), Folder::with_probe());
    *collector.status.lock().unwrap() = 401;
    let server = collector.serve(&folder, &[AS_JSON, ("OTEL_BSP_SCHEDULE_DELAY", "20")]);
    let mut client = Client::connect(&folder);
    client.call("send", json!({ "action": "probe.OK" }));
    assert_has(&server.await_log("cannot export spans to 127.0.0.1:"), &["401"]);
    eventually(|| (collector.spans().len() == 2).then_some(()));
    *collector.status.lock().unwrap() = 200;
    client.call("send", json!({ "action": "probe.OK" }));
    let log = stop(server);
    assert_has(&log, &["again, after losing"]);
    assert_eq!(log.matches("cannot export spans").count(), 1);
}

#[test]
fn settings_that_cannot_work_are_logged_and_do_not_stop_the_host() {
    let (collector, folder) = (Collector::start(), Folder::with_probe());
    for (name, value, fix) in [
        ("OTEL_EXPORTER_OTLP_ENDPOINT", "localhost:4318", "http://localhost:4318"),
        ("OTEL_EXPORTER_OTLP_ENDPOINT", &collector.url.replace("//", "//me:pw@"), "OTEL_EXPORTER_OTLP_HEADERS"),
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc", "http/protobuf"),
        ("OTEL_EXPORTER_OTLP_CERTIFICATE", "absent.pem", "absent.pem"),
    ] {
        assert_has(&stop(collector.serve(&folder, &[(name, value)])), &["no spans will be exported", name, fix]);
    }
    assert!(collector.requests.lock().unwrap().is_empty());
}

#[test]
fn a_line_from_an_expired_delivery_is_logged_once_with_its_trace() {
    let folder = Folder::with_probe();
    let server = serve(&folder, "");
    let mut client = Client::connect(&folder);
    client.call("send", json!({ "action": "probe.OK" }));
    let traceparent = format!("00-{TRACE}-{PARENT}-01");
    let slow =
        json!({ "action": "probe.SLEEP", "extras": { "ms": 1500 }, "timeout": "1s", "traceparent": traceparent });
    assert_eq!(client.call("send", slow)["deliveries"][0]["reason"], "expired");
    server.await_log("slept");
    let log = stop(server);
    let [line] = log.lines().filter(|line| line.contains("slept")).collect::<Vec<_>>().try_into().unwrap();
    assert_has(line, &[TRACE, "probe.SLEEP"]);
}

#[test]
fn a_malformed_traceparent_is_refused() {
    assert_has(&Folder::new().run("send -a A --traceparent 00-0-0-01").exits(2).err, &["is not a W3C traceparent"]);
}
