//! The SDKs' HTTP client, against loopback servers that the test starts and against a scenario's mock responses.

use wasmcast::Intent;

use super::web_server::{GRANT, Then, WebServer, response};
use crate::support::{Folder, ask, assert_has, deliver, logs, probe_host, to_probe};

/// Starts a server and returns its URL. `/to/URL` redirects, `/loop` redirects forever, `/slow` never answers, and any
/// other path echoes the request.
fn server() -> String {
    let server = WebServer::start(|request| {
        let echo = [format!("{}|", request.head.join("|")).into_bytes(), request.body()].concat();
        let status = match request.path() {
            path if path.starts_with("/slow") => return Then::KeepOpen,
            path if path.starts_with("/loop") => format!("307 Again\r\nlocation: {}", &path[1..]),
            path => path.strip_prefix("/to/").map_or("200 OK".into(), |url| format!("303 See\r\nlocation: {url}")),
        };
        request.write(response(status, echo))
    });
    format!("http://{}", server.address)
}

fn request(url: impl Into<String>) -> Intent {
    to_probe("REQUEST").extra("url", url.into())
}

#[tokio::test]
async fn the_host_writes_the_headers_of_the_connection() {
    let (server, host) = (server(), probe_host("packages.probe.http = ['127.0.0.1']").await);
    let headers = "Host=elsewhere,Transfer-Encoding=chunked,Content-Length=1,X-Own=kept";
    let post = request(format!("{server}/a b#c")).extra("method", "POST").extra("headers", headers).extra("body", "hi");
    let authority = server.trim_start_matches("http://");
    let added = "content-length: 2|user-agent: wasmcast|accept-encoding: gzip, deflate";
    let sent = format!("POST /a%20b HTTP/1.1|host: {authority}|x-own: kept|{added}|hi");
    assert_eq!(ask(&host, post).await, format!("200 {sent}"));
}

#[tokio::test]
async fn a_redirect_needs_a_grant_and_carries_no_credentials_to_another_origin() {
    let [first, second, ungranted] = [server(), server(), server()];
    let granted = [&first, &second].map(|url| url.trim_start_matches("http://"));
    let host = probe_host(&format!("packages.probe.http = {granted:?}")).await;
    let via = |target: &str| request(format!("{first}/to/{target}/end")).extra("headers", "Authorization=secret");
    assert_has(&ask(&host, via(&first)).await, &["200 GET /end", "authorization: secret"]);
    let elsewhere = ask(&host, via(&second).extra("method", "POST")).await;
    assert!(elsewhere.starts_with("200 GET /end") && !elsewhere.contains("secret"), "{elsewhere}");
    assert_has(&ask(&host, via(&ungranted)).await, &["error: denied", "in the policy"]);
}

#[tokio::test]
async fn each_failure_is_an_error_with_its_reason() {
    let (server, host) = (server(), probe_host("limits.http-size = '1kB'\npackages.probe.http = ['127.0.0.1']").await);
    let cases = [
        (request(format!("{server}/slow")).extra("timeout", 50), "timeout"),
        (request(format!("{server}/loop")), "connection: the request exceeded the fixed limit of 10 redirects"),
        (request(format!("{server}/{}", "x".repeat(2000))), "too-large"),
        (request(&server).extra("body", "x".repeat(2000)), "too-large"),
        (request(&server).extra("headers", "a=b\r\nc: d"), "invalid-request"),
        (request(&server).extra("method", "CONNECT"), "invalid-request"),
        (request(server.replace("//", "//ada:secret@")), "invalid-request"),
        (request("no address"), "invalid-request"),
    ];
    for (request, reason) in cases {
        assert_has(&ask(&host, request).await, &[&format!("error: {reason}")]);
    }
}

#[tokio::test]
async fn no_message_repeats_a_query_or_a_password() {
    let (server, host) = (server(), probe_host(GRANT).await);
    let not_text = WebServer::start(|request| request.respond("200 OK", [0xff]));
    let with_password = server.replace("//", "//ada:SECRET@");
    let cases = [
        (request(format!("{server}/slow?key=SECRET")).extra("timeout", 50), "within its timeout"),
        (request(format!("{server}/loop?key=SECRET")), "10 redirects"),
        (request(format!("{server}/to/ftp://127.0.0.1/?key=SECRET")), "redirected to an invalid URL"),
        (request(format!("{server}/to/{with_password}")), "redirected to an invalid URL"),
        (request(format!("{}/?key=SECRET", server.replace("127.0.0.1", "localhost"))), "is not allowed"),
        (request("127.0.0.1/?key=SECRET"), "must begin with http://"),
        (request("http://ada:SECRET@127.0.0.1:port/"), "invalid port"),
        (not_text.sdk("/?key=SECRET"), "cannot be decoded"),
        (to_probe("FETCH").extra("host", with_password.trim_start_matches("http://")), "authority"),
    ];
    for (request, part) in cases {
        let log = logs(&deliver(&host, request).await);
        assert!(log.contains(part) && !log.contains("SECRET"), "{part}: {log}");
    }
}

#[test]
fn a_scenario_matches_a_query_without_repeating_it() {
    let folder = Folder::with_probe();
    let run = |mock: &str| {
        let send = "{ action = 'probe.REQUEST', ordered = true, extras.url = 'http://127.0.0.1/a?key=SECRET' }";
        let test = format!("[[test]]\nname = 't'\nstep = [{{ send = {send}, expect.result.data = '200 ' }}]");
        folder.write("s.toml", format!("manifests = ['manifests']\npolicy.{GRANT}\nhttp = [{mock}]\n{test}"));
        folder.run("test s.toml")
    };
    run("{ url = 'http://127.0.0.1/a?key=SECRET' }").exits(0);
    for (mock, part) in [
        ("{ url = 'http://127.0.0.1/a?key=other' }", "a mock response for http://127.0.0.1/a?*"),
        ("{ url = '*', error = 'timeout' }", "http://127.0.0.1/a?… timed out"),
    ] {
        let output = run(mock).exits(1).out;
        let mut messages = output.lines().filter(|line| !line.contains("extras.url"));
        assert!(output.contains(part) && messages.all(|line| !line.contains("SECRET")), "{output}");
    }
}

#[test]
fn a_scenario_fails_on_a_request_that_it_does_not_answer_or_expect() {
    let folder = Folder::with_probe();
    let run = |mocks: &str, expect: &str| {
        let send = "{ action = 'probe.REQUEST', ordered = true, extras.url = 'http://127.0.0.1/a' }";
        let start = "manifests = ['manifests']\npolicy.packages.probe.http = ['127.0.0.1']";
        let test = format!("[[test]]\nname = 't'\nstep = [{{ send = {send}, expect = {{ {expect} }} }}]");
        folder.write("s.toml", format!("{start}\nhttp = [{mocks}]\n{test}")).run("test s.toml")
    };
    let answer = "{ url = 'http://127.0.0.1/*', status = 418, body = 'tea' }";
    run(answer, "result.data = '418 tea', requests = [{ url = 'http://127.0.0.1/a' }]").exits(0);
    assert_has(&run(answer, "requests = []").exits(1).out, &["actual:   [GET http://127.0.0.1/a]"]);
    assert_has(&run("", "result.code = 0").exits(1).out, &["none for GET http://127.0.0.1/a"]);
    assert_has(&run("{ url = '*', body = '', json = 1 }", "requests = []").exits(2).err, &["both `body` and `json`"]);
}

#[tokio::test]
async fn a_timeout_is_logged_and_a_denial_advises_only_the_port_that_was_asked_for() {
    let silent = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap();
    let request = to_probe("REQUEST").extra("url", format!("http://{address}/")).extra("timeout", 50);
    let timed_out = deliver(&probe_host(GRANT).await, request.clone()).await;
    assert_eq!(timed_out.logs()[0].level(), wasmcast::LogLevel::Warn);
    assert_has(timed_out.logs()[0].text(), &[&address.to_string()]);
    assert_has(&ask(&probe_host("").await, request).await, &[&format!("add \"{address}\" to `http`")]);
}
