//! A plugin's requests carry the trace context of its delivery.

use wasmcast::{Broadcast, TraceContext};

use super::web_server::{GRANT, WebServer};
use crate::support::{ask, probe_host};

const TRACEPARENT: &str = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01";

#[tokio::test]
async fn a_request_has_the_context_of_its_own_delivery_unless_the_plugin_sets_one() {
    let server = WebServer::start(|request| {
        let seen = ["traceparent", "tracestate"].map(|name| request.header(name).unwrap_or_default().to_owned());
        request.respond("200 OK", seen.concat())
    });
    let host = probe_host(GRANT).await;
    let context = TRACEPARENT.parse::<TraceContext>().unwrap().with_state("vendor=1");
    let traced = |intent| Broadcast::new(intent).trace_context(context.clone());
    let both_headers = format!("{TRACEPARENT}vendor=1");

    assert_eq!(ask(&host, traced(server.sdk("/"))).await, format!("200 {both_headers}"));
    assert_eq!(ask(&host, traced(server.wasi("/"))).await, format!("200 {}", both_headers.len()));
    assert_eq!(ask(&host, server.wasi("/")).await, "200 0");
    assert_eq!(ask(&host, traced(server.sdk("/").extra("headers", "traceparent=mine"))).await, "200 mine");
}
