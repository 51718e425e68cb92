//! The responses that real servers send, through the SDK's client and through `wasi:http`.

use std::io::Read;

use flate2::Compression;
use flate2::read::{GzEncoder, ZlibEncoder};

use super::web_server::{GRANT, Then, WebServer, response};
use crate::support::{ask, assert_has, deliver, logs, probe_host};

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoded = Vec::new();
    GzEncoder::new(bytes, Compression::fast()).read_to_end(&mut encoded).unwrap();
    encoded
}

fn sending(bytes: impl Into<Vec<u8>>, closes: bool) -> WebServer {
    let bytes = bytes.into();
    WebServer::start(move |request| {
        request.body();
        request.write(&bytes);
        if closes { Then::Close } else { Then::KeepOpen }
    })
}

#[tokio::test]
async fn every_kind_of_framing_is_read_and_a_connection_is_reused_if_that_is_safe() {
    let host = probe_host(GRANT).await;
    let cookies = "\r\nset-cookie: a=1".repeat(2000);
    let cases = [
        (
            "GET",
            "100 Continue\r\n\r\nHTTP/1.1 103 Hints\r\n\r\nHTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nhi",
            "200 2",
        ),
        ("GET", "200 OK\r\ntransfer-encoding: chunked\r\n\r\n1\r\nh\r\n1;x=y\r\ni\r\n0\r\nsum: 1\r\n\r\n", "200 2"),
        ("HEAD", "200 OK\r\ncontent-encoding: gzip\r\ncontent-length: 99\r\n\r\n", "200 0"),
        ("GET", "204 No Content\r\ncontent-encoding: gzip\r\n\r\n", "204 0"),
        ("GET", "304 Not Modified\r\ncontent-length: 99\r\n\r\n", "304 0"),
        ("GET", "200\nnote: one\n two\nspaced : 1\nbad name: 1\ncontent-length: 2\n\nhi", "200 2"),
        ("GET", &format!("200 OK{cookies}\r\ncontent-length: 2\r\n\r\nhi"), "200 2"),
    ];
    for (method, response, expected) in cases {
        let server = sending(format!("HTTP/1.1 {response}"), false);
        for request in server.both("/") {
            assert_eq!(ask(&host, request.extra("method", method)).await, expected, "{response}");
        }
        let declares_absent_body = response.contains("content-length: 99");
        assert_eq!(server.opened(), if declares_absent_body { 2 } else { 1 }, "{response}");
    }
    for request in sending("HTTP/1.0 200 OK\r\n\r\nuntil the end", true).both("/") {
        assert_eq!(ask(&host, request).await, "200 13");
    }
}

#[tokio::test]
async fn a_response_that_is_cut_short_fails() {
    let host = probe_host(GRANT).await;
    let half_a_gzip = [b"HTTP/1.1 200 OK\r\ncontent-encoding: gzip\r\n\r\n", &gzip(b"hello")[..14]].concat();
    for response in [
        &b"HTTP/1.1 200 OK\r\ncontent-le"[..],
        b"HTTP/1.1 200 OK\r\ncontent-length: 3\r\n\r\nhi",
        b"HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n2\r\nhi\r\n",
        &half_a_gzip,
    ] {
        let server = sending(response, true);
        for request in server.both("/") {
            assert_has(
                &logs(&deliver(&host, request).await),
                &[&format!("HTTP to {} failed", server.address), "error: "],
            );
        }
        assert_eq!(server.requests().len(), 2);
    }
}

#[tokio::test]
async fn too_many_or_too_long_headers_name_their_limit() {
    let host = probe_host(GRANT).await;
    for (headers, limit) in
        [("\r\na: 1".repeat(5000), "5000 headers"), (format!("\r\na: {}", "1".repeat(70_000)), "64KiB")]
    {
        let server = sending(response(format!("200 OK{headers}"), ""), false);
        assert_has(&ask(&host, server.sdk("/")).await, &["error: too-large", &format!("fixed limit of {limit}")]);
    }
}

#[tokio::test]
async fn a_compressed_body_is_decoded_once_and_its_headers_match() {
    let host = probe_host(GRANT).await;
    let text = "wasmcast ".repeat(20_000);
    let mut deflated = Vec::new();
    ZlibEncoder::new(text.as_bytes(), Compression::fast()).read_to_end(&mut deflated).unwrap();
    let show = |intent: wasmcast::Intent| ask(&host, intent.extra("show", "content-encoding,content-length"));
    for (coding, body) in [("gzip", gzip(text.as_bytes())), ("deflate", deflated)] {
        let server = sending(response(format!("200 OK\r\ncontent-encoding: {coding}"), &body), false);
        assert_eq!(show(server.sdk("/")).await, "200 180000 content-length=180000");
        assert_eq!(show(server.wasi("/")).await, "200 180000");
        // A plugin that sets the header decodes the body itself.
        let encoded = format!("200 {0} content-encoding={coding} content-length={0}", body.len());
        assert_eq!(show(server.sdk("/").extra("headers", "Accept-Encoding=identity")).await, encoded);
        for request in server.both("/") {
            assert_eq!(show(request.extra("headers", format!("Accept-Encoding={coding}"))).await, encoded);
        }
        assert_eq!(server.opened(), 1);
    }
    let short = sending(response("200 OK\r\ncontent-encoding: gzip", gzip(b"hello")), false);
    assert_eq!(ask(&host, short.sdk("/")).await, "200 hello");
    for (status, coding) in [(206, "gzip"), (200, "br")] {
        for request in sending(response(format!("{status} OK\r\ncontent-encoding: {coding}"), "hi"), false).both("/") {
            assert_eq!(show(request).await, format!("{status} 2 content-encoding={coding} content-length=2"));
        }
    }
}

#[tokio::test]
async fn a_request_names_the_codings_that_it_accepts_and_its_client() {
    let server = WebServer::start(|request| {
        let [codings, agent] = ["accept-encoding", "user-agent"].map(|name| request.header(name).unwrap());
        request.respond(format!("200 OK\r\nseen: {codings}|{agent}"), "")
    });
    let host = probe_host(GRANT).await;
    for (request, seen) in [
        (server.sdk("/"), "gzip, deflate|wasmcast"),
        (server.sdk("/").extra("headers", "Range=bytes=1-"), "identity|wasmcast"),
        (server.sdk("/").extra("method", "HEAD"), "identity|wasmcast"),
        (server.wasi("/"), "identity|wasmcast"),
        (server.wasi("/").extra("headers", "accept-encoding=br,user-agent=mine"), "br|mine"),
    ] {
        assert_eq!(ask(&host, request.extra("show", "seen")).await, format!("200 0 seen={seen}"));
    }
}

#[tokio::test]
async fn the_size_limit_applies_to_the_decoded_body() {
    let host = probe_host(&format!("limits.http-size = '1MB'\n{GRANT}")).await;
    let megabyte = gzip(&[0; 1_000_000]);
    for request in sending(response("200 OK\r\ncontent-encoding: gzip", &megabyte), false).both("/") {
        assert_eq!(ask(&host, request).await, "200 1000000");
    }
    let gigabyte = response("200 OK\r\ncontent-encoding: gzip, gzip", gzip(&megabyte.repeat(1000)));
    for request in sending(gigabyte, false).both("/") {
        assert_has(&logs(&deliver(&host, request).await), &["denied: an HTTP body exceeds the `http-size`", "error: "]);
    }
}

#[tokio::test]
async fn a_header_that_is_not_ascii_keeps_its_meaning() {
    let host = probe_host(GRANT).await;
    for (word, path) in [("größe".as_bytes(), "/gr%C3%B6%C3%9Fe"), (b"gr\xf6\xdfe", "/gr%F6%DFe")] {
        let server = WebServer::start(move |request| match request.path() {
            "/" => request.respond([b"302 Found\r\nlocation: /", word].concat(), ""),
            _ => request.respond([b"200 OK\r\nname: ", word].concat(), ""),
        });
        assert_eq!(ask(&host, server.sdk("/").extra("show", "name")).await, "200 0 name=größe");
        assert_eq!(server.requests()[1], format!("GET {path}"));
    }
}

#[cfg(target_os = "linux")]
#[tokio::test]
async fn a_response_that_comes_before_the_end_of_an_upload_arrives() {
    let host = probe_host(GRANT).await;
    let large =
        |server: &WebServer| server.sdk("/").extra("method", "POST").extra("body", "x").extra("repeat", 15_000_000);
    let refusing = WebServer::start(|request| {
        request.write(response("413 Too Large", "no"));
        Then::Close
    });
    for _ in 0..3 {
        assert_eq!(ask(&host, large(&refusing)).await, "413 no");
        assert_eq!(ask(&host, refusing.wasi("/").extra("upload", 15_000_000)).await, "413 2");
    }

    let (sender, lengths) = std::sync::mpsc::channel();
    let eager = WebServer::start(move |request| {
        request.write(response("202 Accepted", "ok"));
        sender.send(request.body().len()).unwrap();
        Then::Close
    });
    assert_eq!(ask(&host, large(&eager)).await, "202 ok");
    eager.await_open(0).await;
    assert_eq!(lengths.try_recv(), Ok(15_000_000));
}
