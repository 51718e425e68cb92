//! Which requests share a connection, and when the host closes an idle one.

use wasmcast::{Broadcast, Host, Policy};

use super::web_server::{GRANT, Then, WebServer};
use crate::support::{ask, assert_has, builder, probe_host, probe_named};

#[tokio::test]
async fn requests_share_a_connection_across_clients_methods_and_restarts() {
    let (server, host) = (WebServer::greeting(), probe_host(&format!("limits.http-connections = 1\n{GRANT}")).await);
    for _ in 0..3 {
        assert_eq!(ask(&host, server.sdk("/")).await, "200 hi");
        assert_eq!(
            ask(&host, server.sdk("/").extra("method", "POST").extra("headers", "Connection=close")).await,
            "200 hi"
        );
        assert_eq!(ask(&host, server.wasi("/").extra("times", 20)).await, "200 2");
        assert_eq!(ask(&host, server.wasi("/").extra("upload", 100_000)).await, "200 2");
        assert_eq!(ask(&host, server.wasi("/").extra("abandon", true).extra("times", 5)).await, "200");
        host.kill("probe").unwrap();
    }
    assert_eq!(server.opened(), 1);
}

#[tokio::test]
async fn packages_and_users_never_share_a_connection() {
    let policy = format!("users = [10]\n{GRANT}\npackages.neighbour.http = ['127.0.0.1']");
    let (server, host) = (WebServer::greeting(), probe_host(&policy).await);
    for _ in 0..2 {
        for (package, user) in [("probe", 0), ("probe", 10), ("neighbour", 0)] {
            assert_eq!(
                ask(&host, Broadcast::new(server.sdk("/").with_package(package)).for_users(user)).await,
                "200 hi"
            );
        }
        assert_eq!(server.opened(), 3);
    }
}

#[tokio::test]
async fn an_idle_connection_ends_with_its_version_grant_proxy_user_package_or_host() {
    let policy = |text: &str| Policy::parse(&format!("users = [10]\n{text}")).unwrap();
    let (server, host) = (WebServer::greeting(), probe_host(&format!("users = [10]\n{GRANT}")).await);
    let connect = async |host: &Host, user: u32| {
        server.await_open(0).await;
        assert_eq!(ask(host, Broadcast::new(server.sdk("/")).for_users(user)).await, "200 hi");
        server.await_open(1).await;
    };

    connect(&host, 10).await;
    host.stop_user(10).unwrap();
    host.start_user(10);
    connect(&host, 10).await;
    host.kill("probe").unwrap();
    host.stop_user(10).unwrap();

    connect(&host, 0).await;
    let update = crate::support::probe_toml("probe").replace("1.0.0", "1.0.1");
    host.install(wasmcast::Manifest::parse(&update).unwrap().with_component(crate::support::probe_component()))
        .await
        .unwrap();

    connect(&host, 0).await;
    host.set_policy(policy("")).await.unwrap();
    assert_has(&ask(&host, server.sdk("/")).await, &["error: denied"]);
    host.set_policy(policy(GRANT)).await.unwrap();

    connect(&host, 0).await;
    let proxy = WebServer::start(|request| request.respond("200 OK", "proxied"));
    host.set_policy(policy(&format!("http-proxy = 'http://{}'\n{GRANT}", proxy.address))).await.unwrap();
    assert_eq!(ask(&host, server.sdk("/")).await, "200 proxied");
    server.await_open(0).await;
    host.set_policy(policy(GRANT)).await.unwrap();
    proxy.await_open(0).await;

    connect(&host, 0).await;
    host.uninstall("probe").await.unwrap();
    server.await_open(0).await;

    host.install(probe_named("probe")).await.unwrap();
    connect(&host, 0).await;
    drop(host);
    server.await_open(0).await;
}

#[tokio::test]
async fn idle_connections_are_limited_for_a_package_and_for_the_host() {
    let users: Vec<u32> = (1..140).collect();
    let policy = format!("users = {users:?}\nlimits.http-connections = 2\n{GRANT}");
    let host = builder(&policy).manifest(probe_named("probe")).build().await.unwrap();
    let servers = [(); 3].map(|()| WebServer::greeting());
    for server in &servers {
        assert_eq!(ask(&host, server.sdk("/")).await, "200 hi");
    }
    for (server, open) in servers.iter().zip([0, 1, 1]) {
        server.await_open(open).await;
    }
    for user in users {
        assert_eq!(ask(&host, Broadcast::new(servers[0].sdk("/")).for_users(user)).await, "200 hi");
    }
    for (server, open) in servers.iter().zip([128, 0, 0]) {
        server.await_open(open).await;
    }
}

#[tokio::test]
async fn an_idle_connection_expires_or_is_not_kept_as_its_server_asks() {
    let host = probe_host(GRANT).await;
    for header in ["keep-alive: timeout=2", "connection: close"] {
        let server = WebServer::start(move |request| request.respond(format!("200 OK\r\n{header}"), "hi"));
        assert_eq!(ask(&host, server.sdk("/")).await, "200 hi");
        server.await_open(0).await;
    }
}

#[tokio::test]
async fn a_connection_that_the_server_closed_or_wrote_to_is_not_used() {
    let host = probe_host(GRANT).await;
    let closing = WebServer::start(|request| {
        request.respond("200 OK", "hi");
        Then::Close
    });
    let talkative = WebServer::start(|request| {
        request.body();
        request.write("HTTP/1.1 200 OK\r\ncontent-length: 2\r\n\r\nhiHTTP/1.1 500 No\r\ncontent-length: 0\r\n\r\n")
    });
    for server in [closing, talkative] {
        for request in [server.both("/"), server.both("/")].concat() {
            assert_eq!(ask(&host, request.extra("method", "POST")).await, "200 2");
            server.await_open(0).await;
        }
        assert_eq!(server.requests().len(), 4);
    }
}

#[tokio::test]
async fn a_body_that_must_not_be_sent_never_reaches_the_next_request() {
    let host = probe_host(GRANT).await;
    for (method, status) in [("HEAD", "200 OK"), ("DELETE", "204 No Content"), ("GET", "304 Not Modified")] {
        // The stray body comes only after the next request, as it does under Nagle's algorithm.
        let server = WebServer::start(move |request| match (request.path(), request.earlier) {
            ("/first", _) => request.write(format!("HTTP/1.1 {status}\r\ncontent-length: 43\r\n\r\n")),
            (_, 0) => request.respond("200 OK", "own"),
            _ => request.respond("200 OK", "stray"),
        });
        assert_has(&ask(&host, server.sdk("/first").extra("method", method)).await, &[&status[..3]]);
        assert_eq!(ask(&host, server.sdk("/second")).await, "200 own", "{method}");
    }
}

#[tokio::test]
async fn only_an_idempotent_request_is_repeated_when_a_reused_connection_closes() {
    let host = probe_host(GRANT).await;
    for client in [0, 1] {
        let server = WebServer::start(|request| match (request.body(), request.earlier, request.path()) {
            (_, 1, _) | (_, _, "/never") => Then::Close,
            (body, ..) => request.write(super::web_server::response("200 OK", body)),
        });
        let send = |method: &str, path| ask(&host, server.both(path)[client].clone().extra("method", method));
        assert_eq!(send("GET", "/first").await, "200 0");
        assert_eq!(send("GET", "/again").await, "200 0");
        let with_body = server.both("/again")[client].clone().extra("body", "x".repeat(5000)).extra("upload", 5000);
        assert_eq!(ask(&host, with_body.extra("method", "PUT")).await, "200 5000");
        let expected = [&["error: connection", "the server may have received the request"][..], &["error"]][client];
        assert_has(&send("POST", "/once").await, expected);
        // A failure on a new connection is the server's answer.
        assert_has(&send("GET", "/never").await, &["error"]);
        let seen = ["GET /first", "GET /again", "GET /again", "PUT /again", "PUT /again", "POST /once", "GET /never"];
        assert_eq!(server.requests(), seen);
    }
}

#[tokio::test]
async fn an_abandoned_body_frees_its_slot_and_closes_its_connection() {
    let server = WebServer::start(|request| request.write("HTTP/1.1 200 OK\r\ncontent-length: 9\r\n\r\npart"));
    let host = probe_host(&format!("limits.http-connections = 1\n{GRANT}")).await;
    assert_eq!(ask(&host, server.wasi("/").extra("abandon", true).extra("times", 10)).await, "200");
    assert_has(&ask(&host, server.sdk("/").extra("timeout", 100)).await, &["error: timeout"]);
    server.await_open(0).await;
    assert_eq!(ask(&host, WebServer::greeting().sdk("/")).await, "200 hi");
}

#[tokio::test]
async fn a_redirect_uses_the_slot_of_its_request_but_a_concurrent_request_is_denied() {
    let end = WebServer::greeting();
    let location = format!("302 Found\r\nlocation: http://{}/", end.address);
    let start = WebServer::start(move |request| match request.path() {
        "/silent" => Then::KeepOpen,
        "/stalled" => request.write(format!("HTTP/1.1 {location}\r\ncontent-length: 9\r\n\r\n")),
        _ => request.respond(&location, "moved"),
    });
    let host = probe_host(&format!("limits.http-connections = 1\n{GRANT}")).await;
    for path in ["/"; 10].into_iter().chain(["/stalled"]) {
        assert_eq!(ask(&host, start.sdk(path)).await, "200 hi");
    }
    assert_eq!(ask(&host, start.wasi("/silent").extra("forget", true)).await, "sent");
    assert_has(&ask(&host, end.sdk("/")).await, &["error: denied", "`http-connections` limit of 1"]);
}

#[tokio::test]
async fn a_shutdown_closes_idle_connections() {
    let (server, host) = (WebServer::greeting(), probe_host(GRANT).await);
    assert_eq!(ask(&host, server.sdk("/")).await, "200 hi");
    host.shutdown(std::time::Duration::ZERO).await;
    server.await_open(0).await;
}
