//! HTTPS to a loopback server whose certificate `openssl req -x509` has made.

use std::process::Command;
use std::sync::Arc;

use serde_json::{Value, json};
use tokio_rustls::rustls::pki_types::pem::PemObject;
use tokio_rustls::rustls::pki_types::{CertificateDer, PrivateKeyDer};
use tokio_rustls::rustls::{ServerConfig, ServerConnection, StreamOwned, crypto};

use super::web_server::{GRANT, Request, Then, WebServer};
use crate::support::server::{Client, Process};
use crate::support::{Folder, Run, assert_has, command};

/// A host that trusts the self-signed certificate of a server. The server never sends `close_notify`.
struct Rig {
    server: WebServer,
    client: Client,
    _host: Process,
    folder: Folder,
}

impl Rig {
    fn start(handle: fn(&mut Request<'_>) -> Then) -> Self {
        let folder = Folder::with_probe();
        folder.write("policy.toml", GRANT);
        let arguments = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout site.key -out site.pem \
                         -subj /CN=site -addext subjectAltName=IP:127.0.0.1";
        Run::of(Command::new("openssl").args(arguments.split(' ')).current_dir(folder.path(""))).exits(0);
        let certificate = CertificateDer::from_pem_file(folder.path("site.pem")).unwrap();
        let key = PrivateKeyDer::from_pem_file(folder.path("site.key")).unwrap();
        #[allow(deprecated, reason = "this is the provider that the host uses")]
        let builder = ServerConfig::builder_with_provider(Arc::new(crypto::ring::default_provider()));
        let builder = builder.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
        let config = Arc::new(builder.with_single_cert(vec![certificate], key).unwrap());
        let server = WebServer::start_over(
            move |socket| Box::new(StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), socket)),
            handle,
        );

        let mut serve = command(&folder.path(""), "serve --socket host.sock --policy policy.toml");
        let host = Process::spawn(serve.env("SSL_CERT_FILE", "site.pem"), folder.path("serve.log"));
        host.await_log("listening on");
        Self { server, client: Client::connect(&folder), _host: host, folder }
    }

    /// Posts through the SDK and through `wasi:http`, and returns the probe's two answers.
    fn post(&mut self, path: &str) -> [Value; 2] {
        let address = &self.server.address;
        let url = format!("https://{address}{path}");
        let extras = json!({ "url": url, "host": address, "path": path, "tls": true, "method": "POST", "show": "" });
        ["probe.REQUEST", "probe.FETCH"].map(|action| {
            let mut report = self.client.call("send", json!({ "action": action, "ordered": true, "extras": extras }));
            report["result"]["data"].take()
        })
    }
}

#[test]
#[ignore = "needs openssl"]
fn a_self_signed_server_is_trusted_once_it_is_named_and_its_connection_is_reused() {
    let mut rig = Rig::start(|request| request.respond("200 OK", "hi"));
    for _ in 0..5 {
        assert_eq!(rig.post("/"), ["200 2", "200 2"]);
    }
    assert_eq!(rig.server.opened(), 1);
    let line = format!("send --policy policy.toml -a probe.REQUEST --es url https://{}/", rig.server.address);
    assert_has(&rig.folder.run(&line).out, &["error: connection", "SSL_CERT_FILE"]);
}

#[test]
#[ignore = "needs openssl"]
fn a_missing_close_notify_fails_only_a_response_that_is_cut_short() {
    let mut rig = Rig::start(|request| {
        request.body();
        request.write(match request.path() {
            "/whole" => "HTTP/1.1 200 OK\r\nconnection: close\r\ncontent-length: 2\r\n\r\nhi",
            "/until-closed" => "HTTP/1.1 200 OK\r\n\r\nhi",
            "/short" => "HTTP/1.1 200 OK\r\ncontent-length: 3\r\n\r\nhi",
            _ => "HTTP/1.1 200 OK\r\ntransfer-encoding: chunked\r\n\r\n2\r\nhi\r\n",
        });
        Then::Close
    });
    for path in ["/short", "/no-last-chunk"] {
        rig.post(path).iter().for_each(|answer| assert_has(answer.as_str().unwrap(), &["error: "]));
    }
    for path in ["/whole", "/until-closed"].repeat(10) {
        assert_eq!(rig.post(path), ["200 2", "200 2"], "{path}");
    }
    assert_eq!(rig.server.requests().len(), 44);
}
