//! Upload addresses, busy servers and proxies.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};

use super::faults::{as_ipv4_mapped, assert_refused};
use super::mock::{Answer, answer, challenge, normal_answer, record, redirect, serve, serve_except};
use super::{User, digest_of, package};
use crate::support::{Run, assert_has};

#[test]
fn an_upload_address_is_resolved_and_keeps_its_query() {
    let digest = digest_of(&package()).replace(':', "%3A");
    for (location, target) in [
        ("/u/1", "/u/1?"),
        ("1?state=a%2Fb%20c+d=&e", "/v2/probe/blobs/uploads/1?state=a%2Fb%20c+d=&e&"),
        ("../parts/1#part", "/v2/probe/blobs/parts/1?"),
    ] {
        let (registry, requests) = record(move |request, _| match request.starts_with("POST") {
            true if request.contains("content-length: 0") => redirect(202, location),
            true => answer(411, "", b""),
            false => normal_answer(request),
        });
        User::new().push(&registry).exits(0);
        assert_eq!(requests.count(&format!("PUT {target}digest={digest} ")), 1, "{location}");
    }
}

#[test]
fn a_registry_that_takes_data_only_in_a_patch_gets_one() {
    let (registry, requests) = record(|request, _| match request {
        _ if request.starts_with("PUT /upload") => answer(405, "", b""),
        _ if request.starts_with("PATCH /upload") => redirect(202, "/patched"),
        _ => normal_answer(request),
    });
    User::new().push(&registry).exits(0);
    assert_eq!([requests.count("PATCH"), requests.count("PUT /patched?digest=")], [2, 2]);
}

#[test]
fn an_upload_that_was_not_stored_is_never_reported_as_pushed() {
    let error = |registry: String| User::new().push(&registry).exits(2).err;
    assert_has(&error(serve_except("POST", || answer(202, "", b""))), &["no valid `Location`"]);
    assert_has(&error(serve_except("PUT /upload", || redirect(303, "/v2/"))), &["status 303"]);
    assert_has(&error(serve_except("PUT /upload", || redirect(302, "/upload"))), &["limit of 10 redirects"]);
    assert_has(&error(serve(|_| answer(200, "", b"<h1>Log in</h1>"))), &["status 200, but does not have it"]);
    let changed = format!("docker-content-digest: {}\r\n", digest_of(b"changed"));
    assert_has(&error(serve_except("/manifests/", move || answer(201, &changed, b""))), &["wrong digest"]);
}

#[test]
fn each_request_is_repeated_after_a_busy_answer_or_a_lost_connection() {
    for status in [Some(429), Some(503), None] {
        let (registry, _) = record(move |request, seen| match (seen.count("") % 2, status) {
            (1, Some(status)) => answer(status, "retry-after: 0\r\n", b""),
            (1, None) => Answer::Whole(Vec::new()),
            _ if request.starts_with("GET /token") => answer(200, "", br#"{"token": "ticket"}"#),
            _ if request.contains("Bearer ticket") => normal_answer(request),
            _ => challenge("Bearer realm=/token"),
        });
        let user = User::new();
        user.push(&registry).exits(0);
        user.pull(&registry).exits(0);
        user.assert_pulled("out.wasm");
    }
}

#[test]
fn a_server_that_stays_busy_is_not_taken_for_a_bad_login() {
    for (wait, cause) in [("0", "the limit of 5 retries"), ("3600", "waiting for 1h would exceed the timeout of 30s")] {
        let registry = serve(move |request| match request.starts_with("GET /token") {
            true => answer(429, &format!("retry-after: {wait}\r\n"), b"slow down"),
            false => challenge("Bearer realm=/token"),
        });
        assert_refused(&registry, "", &["status 429 (slow down)", cause, "help: try again later"]);
    }
}

/// Starts a SOCKS5 proxy that connects the name `registry.invalid` to `server`.
fn socks_proxy(server: String) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    let copy = |mut from: TcpStream, mut to: TcpStream| {
        std::thread::spawn(move || std::io::copy(&mut from, &mut to).and_then(|_| to.shutdown(Shutdown::Write)))
    };
    std::thread::spawn(move || {
        for mut client in listener.incoming().map(Result::unwrap) {
            let greeting: (&[u8], &[u8]) = (b"\x05\x01\0", b"\x05\0");
            let connect: (&[u8], &[u8]) = (b"\x05\x01\0\x03\x10registry.invalid\0\x50", b"\x05\0\0\x01\0\0\0\0\0\0");
            for (expected, reply) in [greeting, connect] {
                let mut received = vec![0; expected.len()];
                client.read_exact(&mut received).unwrap();
                assert_eq!(received, expected);
                client.write_all(reply).unwrap();
            }
            let server = TcpStream::connect(&server).unwrap();
            copy(client.try_clone().unwrap(), server.try_clone().unwrap());
            copy(server, client);
        }
    });
    address
}

#[test]
fn a_proxy_is_used_or_is_named_as_the_cause() {
    let user = User::new();
    let pull = |proxy: String| {
        Run::of(user.command("pull oci://registry.invalid/probe:1 -o out.wasm --plain-http").env("ALL_PROXY", proxy))
    };
    let (registry, requests) = record(|request, _| normal_answer(request));
    let socks = socks_proxy(registry.clone());
    for proxy in [format!("socks5h://{socks}"), format!("socks5://{socks}"), format!("user:right@{registry}")] {
        pull(proxy).exits(0);
        user.assert_pulled("out.wasm");
    }
    assert_eq!(requests.count("proxy-authorization: Basic dXNlcjpyaWdodA=="), 3);

    let refusing = serve(|_| answer(407, "", b""));
    for (scheme, cause) in [("http", "the proxy in ALL_PROXY refused"), ("ftp", "ALL_PROXY is not the address")] {
        let error = pull(format!("{scheme}://user:hidden@{refusing}")).exits(2).err;
        assert!(error.contains(cause) && !error.contains("hidden"), "{error}");
    }
}

#[test]
fn the_storage_of_an_excepted_registry_is_reached_directly_if_the_proxy_cannot_reach_it() {
    let proxy = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = format!("socks5h://{}", proxy.local_addr().unwrap());
    std::thread::spawn(move || proxy.incoming().for_each(drop));
    let location = format!("http://{}/blobs/it", as_ipv4_mapped(&serve(normal_answer)));
    let registry = serve_except("/blobs/", move || redirect(307, &location));
    let user = User::new();
    let mut pull = user.command(&format!("pull oci://{registry}/probe:1 -o out.wasm --plain-http"));
    assert_has(&Run::of(pull.env("http_proxy", address)).exits(2).err, &["through the proxy in http_proxy"]);
    Run::of(pull.env("NO_PROXY", "127.0.0.1")).exits(0);
}
