//! A plugin's HTTPS requests on a reused connection, compared with a new connection for each request.

use std::io::{BufRead, BufReader, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use anyhow::{Result, ensure};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ServerConfig, ServerConnection, StreamOwned};
use wasmcast::{Broadcast, Host, Intent, Manifest, Policy};

use crate::hosts::{PROBE, runtime};
use crate::results::Results;
use crate::subprocess;
use crate::timing::{Samples, interleave};

const MAKE_CERTIFICATE: &str = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout site.key \
    -out site.pem -subj /CN=site -addext subjectAltName=IP:127.0.0.1 -addext basicConstraints=CA:FALSE";

/// Measures in a fresh process, because a host finds the server's certificate through an environment variable.
pub fn reuse(results: &mut Results) -> Result<()> {
    let folder = tempfile::tempdir()?;
    let Ok(made) = Command::new("openssl").args(MAKE_CERTIFICATE.split(' ')).current_dir(&folder).output() else {
        results.not_measured.insert("https".into(), "openssl is not installed".into());
        return Ok(());
    };
    ensure!(made.status.success(), "openssl failed: {}", String::from_utf8_lossy(&made.stderr));
    let mut command = Command::new(std::env::current_exe()?);
    command.args([subprocess::FLAG, "https"]).arg(folder.path()).env("SSL_CERT_FILE", folder.path().join("site.pem"));
    let output = command.stderr(Stdio::inherit()).output()?;
    ensure!(output.status.success(), "the case `https` failed");
    let seconds: Vec<f64> = serde_json::from_slice(&output.stdout)?;
    let (reused, new) = seconds.split_at(seconds.len() / 2);
    let (reused, new) = (Samples(reused.into()), Samples(new.into()));
    results.ratio("http_reuse_speedup", &new, &reused);
    results.time("http_reused_connection", &reused);
    results.time("http_new_connection", &new);
    Ok(())
}

/// Returns the seconds for a request in each round: first with a reused connection, and then with new ones.
pub fn run_one(folder: &Path) -> Result<Vec<f64>> {
    let runtime = runtime(2)?;
    let manifest = Manifest::parse(include_str!("../../packages/probe.toml"))?.with_component(PROBE);
    let policy = Policy::parse("packages.probe.http = ['127.0.0.1']")?;
    let host = runtime.block_on(Host::builder().policy(policy).manifest(manifest).build())?;
    let request = |server: &Server, times: u64| {
        let intent = Intent::new("probe.REQUEST").extra("url", format!("https://{}/", server.address));
        let (broadcast, before) = (Broadcast::new(intent).ordered(), server.handshakes.load(Ordering::SeqCst));
        runtime.block_on(async {
            for _ in 0..times {
                let report = host.send(broadcast.clone()).await?;
                ensure!(report.result().data() == Some("200 hi"), "{report:?}");
            }
            Ok(())
        })?;
        let handshakes = server.handshakes.load(Ordering::SeqCst) - before;
        ensure!(if server.keeps_alive { handshakes <= 1 } else { handshakes == times }, "{handshakes} handshakes");
        Ok(())
    };
    let (keeping, closing) = (Server::start(folder, true)?, Server::start(folder, false)?);
    let [reused, new] = interleave([&mut |times| request(&keeping, times), &mut |times| request(&closing, times)])?;
    Ok([reused.0, new.0].concat())
}

/// A TLS server that serves one connection at a time, so that a new connection does not also cost a new thread.
struct Server {
    address: SocketAddr,
    keeps_alive: bool,
    handshakes: Arc<AtomicU64>,
}

impl Server {
    fn start(folder: &Path, keeps_alive: bool) -> Result<Self> {
        let certificate = CertificateDer::from_pem_file(folder.join("site.pem"))?;
        let key = PrivateKeyDer::from_pem_file(folder.join("site.key"))?;
        #[allow(deprecated, reason = "this is the provider that the host uses")]
        let builder = ServerConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
        let builder = builder.with_safe_default_protocol_versions()?.with_no_client_auth();
        let mut config = builder.with_single_cert(vec![certificate], key)?;
        // Without tickets, every connection takes a full handshake.
        config.send_tls13_tickets = 0;
        let (config, listener) = (Arc::new(config), TcpListener::bind("127.0.0.1:0")?);
        let server = Self { address: listener.local_addr()?, keeps_alive, handshakes: Arc::default() };
        let handshakes = server.handshakes.clone();
        std::thread::spawn(move || {
            for socket in listener.incoming().flatten() {
                handshakes.fetch_add(1, Ordering::SeqCst);
                // The plugin reports any failure that affects a request.
                serve(socket, config.clone(), keeps_alive).ok();
            }
        });
        Ok(server)
    }
}

fn serve(socket: TcpStream, config: Arc<ServerConfig>, keeps_alive: bool) -> Result<()> {
    socket.set_nodelay(true)?;
    let mut stream = BufReader::new(StreamOwned::new(ServerConnection::new(config)?, socket));
    let connection = if keeps_alive { "keep-alive" } else { "close" };
    let response = format!("HTTP/1.1 200 OK\r\nconnection: {connection}\r\ncontent-length: 2\r\n\r\nhi");
    let mut line = String::new();
    while stream.read_line(&mut line)? > 0 {
        if line == "\r\n" {
            stream.get_mut().write_all(response.as_bytes())?;
            stream.get_mut().flush()?;
            if !keeps_alive {
                break;
            }
        }
        line.clear();
    }
    Ok(())
}
