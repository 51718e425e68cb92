//! Outgoing HTTP, to a loopback server that the test starts.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;
use std::sync::mpsc;

use wasmcast::{Failure, Intent, State};

use crate::support::{ask, assert_has, deliver, logs, probe_host, to_probe};

/// Returns the server's address, and a channel with the path of each request.
fn server() -> (String, mpsc::Receiver<String>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, (seen, paths)) = (listener.local_addr().unwrap().to_string(), mpsc::channel());
    std::thread::spawn(move || {
        let mut unanswered = Vec::new();
        for mut stream in listener.incoming().flatten() {
            let lines = BufReader::new(&stream).lines().map_while(Result::ok);
            let head: Vec<_> = lines.take_while(|line| !line.is_empty()).collect();
            let path = head.first().and_then(|line| line.split(' ').nth(1)).unwrap_or_default();
            seen.send(path.into()).ok();
            let (status, length) = match path {
                "/moved" => ("302 Found\r\nlocation: /elsewhere", 0),
                "/large" => ("200 OK", 1_000_000),
                "/slow" => {
                    unanswered.push(stream);
                    continue;
                }
                _ => ("200 OK", 5),
            };
            let head = format!("HTTP/1.1 {status}\r\nconnection: close\r\ncontent-length: {length}");
            write!(stream, "{head}\r\n\r\n{}", "x".repeat(length)).ok();
        }
    });
    (address, paths)
}

fn fetch(address: &str, path: &str) -> Intent {
    to_probe("FETCH").extra("host", address).extra("path", path)
}

#[tokio::test]
async fn a_listed_host_is_reached_and_no_redirect_is_followed() {
    let (address, paths) = server();
    let host = probe_host("packages.probe.http = ['127.0.0.1']").await;
    assert_eq!(ask(&host, fetch(&address, "/")).await, "200 5");
    assert_eq!(ask(&host, fetch(&address, "/moved")).await, "302 0");
    assert_eq!(paths.try_iter().collect::<Vec<_>>(), ["/", "/moved"]);
}

#[tokio::test]
async fn an_http_host_must_be_both_requested_and_granted() {
    let ((address, paths), (other, _)) = (server(), server());
    let by_name = address.replace("127.0.0.1", "localhost");
    let cases = [
        (String::new(), &address, "under [packages.\"probe\"] in the policy"),
        (format!("'{other}'"), &address, "under [packages.\"probe\"] in the policy"),
        ("'localhost'".into(), &by_name, "under [wants] in the manifest"),
    ];
    for (granted, address, fix) in cases {
        let host = probe_host(&format!("packages.probe.http = [{granted}]")).await;
        assert_has(&logs(&deliver(&host, fetch(address, "/")).await), &[fix, "HttpRequestDenied"]);
    }
    assert_eq!(paths.try_iter().count(), 0);
}

#[tokio::test]
async fn a_request_stays_within_its_size_and_the_deadline() {
    let (address, _paths) = server();
    let limits = "limits = { http-size = '100kB', foreground.deadline = '1s' }";
    let host = probe_host(&format!("{limits}\npackages.probe.http = ['127.0.0.1']")).await;
    for request in [fetch(&address, "/large"), fetch(&address, "/slow").extra("upload", 200_000)] {
        assert_has(
            &logs(&deliver(&host, request).await),
            &["`http-size` limit of 100kB; raise `http-size`", "error: "],
        );
    }
    let slow = fetch(&address, "/slow").with_flag(wasmcast::Flag::Foreground);
    assert_eq!(deliver(&host, slow).await.state(), State::Failed(Failure::Deadline));
}

#[tokio::test]
async fn a_request_that_nobody_awaits_ends_at_the_deadline_and_frees_its_slot() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let (address, _paths) = server();
    let limits = "limits = { http-connections = 1, foreground.deadline = '2s' }";
    let host = probe_host(&format!("{limits}\npackages.probe.http = ['127.0.0.1']")).await;
    let forgotten = fetch(&silent.local_addr().unwrap().to_string(), "/").extra("forget", true);
    assert_eq!(ask(&host, forgotten.with_flag(wasmcast::Flag::Foreground)).await, "sent");
    let until_closed = move || std::io::copy(&mut silent.accept().unwrap().0, &mut std::io::sink());
    tokio::task::spawn_blocking(until_closed).await.unwrap().unwrap();
    assert_eq!(ask(&host, fetch(&address, "/")).await, "200 5");
}

#[tokio::test]
async fn an_overlong_method_authority_or_path_is_denied() {
    let host = probe_host("").await;
    let long = "a".repeat(70_000);
    for (key, part) in [
        ("method", "method exceeds the fixed limit of 64 bytes"),
        ("host", "authority exceeds the fixed limit of 512 bytes"),
        ("path", "query exceeds the fixed limit of 65536 bytes"),
    ] {
        assert_has(&logs(&deliver(&host, fetch("127.0.0.1", "/").extra(key, &long)).await), &["denied", part]);
    }
}

#[tokio::test]
async fn a_proxy_carries_only_granted_requests() {
    let (proxy, targets) = server();
    let host = probe_host(&format!("http-proxy = 'http://{proxy}'\npackages.probe.http = ['127.0.0.1:9']")).await;
    assert_eq!(ask(&host, fetch("127.0.0.1:9", "/page")).await, "200 5");
    assert_has(&ask(&host, fetch(&proxy, "/")).await, &["HttpRequestDenied"]);
    assert_has(&ask(&host, fetch("127.0.0.1:9", "/").extra("method", "CONNECT")).await, &["HttpRequestDenied"]);
    // The tunnel opens, but the server behind it does not speak TLS.
    assert_has(&ask(&host, fetch("127.0.0.1:9", "/").extra("tls", true)).await, &["error"]);
    assert_eq!(targets.try_iter().collect::<Vec<_>>(), ["http://127.0.0.1:9/page", "127.0.0.1:9"]);
}

#[cfg(unix)]
#[test]
#[ignore = "needs openssl"]
fn https_trusts_a_private_authority_only_once_it_is_named() {
    use std::process::Command;

    use crate::support::{Folder, Run, command};

    let folder = Folder::with_probe();
    folder.write("policy.toml", "packages.probe.http = ['127.0.0.1']");
    let openssl = |arguments: &str| {
        let mut openssl = Command::new("openssl");
        openssl.args(arguments.split(' ')).current_dir(folder.path(""));
        openssl
    };
    let new = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
    let signed = "-CA ca.pem -CAkey ca.key -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";
    Run::of(&mut openssl(&format!("{new} -keyout ca.key -out ca.pem -subj /CN=authority"))).exits(0);
    Run::of(&mut openssl(&format!("{new} -keyout site.key -out site.pem -subj /CN=site {signed}"))).exits(0);
    let mut serve = openssl("s_server -accept 127.0.0.1:0 -www -cert site.pem -key site.key");
    let site = crate::support::server::Process::spawn(&mut serve, folder.path("site.log"));
    let line =
        format!("send --policy policy.toml -a probe.FETCH --ez tls true --es host {}", site.await_log("ACCEPT "));

    assert_has(&folder.run(&line).out, &["UnknownIssuer", "SSL_CERT_FILE"]);
    let trusting = Run::of(command(&folder.path(""), &line).env("SSL_CERT_FILE", "ca.pem"));
    assert!(!trusting.out.contains("UnknownIssuer") && trusting.out.contains("info: 200 "), "{}", trusting.out);
}
