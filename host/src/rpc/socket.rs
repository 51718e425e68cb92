//! The Unix socket.

use std::fs::{self, Permissions};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, bail};
use tokio::net::{UnixListener, UnixSocket};
use tokio::task::JoinSet;

use super::{LOG, Server, Stage, connection};

const MOST_CLIENTS: usize = 512;

/// Removes a socket that a killed host left behind, and nothing else.
pub(super) fn make_way(path: &Path) -> anyhow::Result<()> {
    let Ok(metadata) = path.symlink_metadata() else { return Ok(()) };
    let shown = path.display();
    if !metadata.file_type().is_socket() {
        bail!("{shown} exists and is not a socket\nhelp: choose another path");
    }
    match std::os::unix::net::UnixStream::connect(path) {
        Err(cause) if cause.kind() == std::io::ErrorKind::ConnectionRefused => {
            fs::remove_file(path).with_context(|| format!("the old socket {shown} cannot be removed"))
        }
        _ => bail!("{shown} is in use by another host\nhelp: stop that one, or choose another path"),
    }
}

pub(super) struct Listener {
    listener: UnixListener,
    path: PathBuf,
}

impl Listener {
    pub(super) fn bind(path: &Path) -> anyhow::Result<Self> {
        let bind = || {
            let socket = UnixSocket::new_stream()?;
            socket.bind(path)?;
            // Nobody can connect before `listen`.
            fs::set_permissions(path, Permissions::from_mode(0o600))?;
            socket.listen(1024)
        };
        match bind() {
            Ok(listener) => Ok(Self { listener, path: path.into() }),
            Err(cause) => {
                bail!("{}: {cause}\nhelp: choose a short path in a folder that you can write to", path.display())
            }
        }
    }

    pub(super) async fn accept_all(self, server: Server) {
        let mut clients = JoinSet::new();
        loop {
            let accepted = tokio::select! {
                () = server.reaches(Stage::Closed) => break,
                Some(_) = clients.join_next() => continue,
                accepted = self.listener.accept() => accepted,
            };
            match accepted {
                Ok((stream, _)) if clients.len() < MOST_CLIENTS => {
                    let (reader, writer) = stream.into_split();
                    clients.spawn(connection::serve(server.clone(), reader, writer));
                }
                Ok(_) => tracing::warn!(target: LOG, "a client was turned away: there are already {MOST_CLIENTS}"),
                Err(cause) => {
                    tracing::warn!(target: LOG, "a client cannot be accepted: {cause}");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
        drop(self);
        while clients.join_next().await.is_some() {}
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        fs::remove_file(&self.path).ok();
    }
}
