//! Serves clients on a Unix socket.

use std::fs::{self, Permissions};
use std::io;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::path::{Path, PathBuf};
use std::time::Duration;

use tokio::net::{UnixListener, UnixSocket};
use tokio::task::JoinSet;

use super::{LOG, Server, Stage, connection};

const MOST_CLIENTS: usize = 512;

/// Why a path cannot be listened on.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum SocketError {
    /// A file that is not a socket has this path.
    #[error("{path} exists and is not a socket\nhelp: choose another path")]
    #[non_exhaustive]
    NotASocket {
        /// The path that was asked for.
        path: PathBuf,
    },
    /// Another server is listening on this path.
    #[error("{path} is in use by another host\nhelp: stop that one, or choose another path")]
    #[non_exhaustive]
    InUse {
        /// The path that was asked for.
        path: PathBuf,
    },
    /// A socket that nobody listens on is in the way.
    #[error("the old socket {path} cannot be removed: {cause}")]
    #[non_exhaustive]
    Remove {
        /// The path that was asked for.
        path: PathBuf,
        /// What the operating system said.
        cause: io::Error,
    },
    /// The socket cannot be made.
    #[error("{path}: {cause}\nhelp: choose a short path in a folder that you can write to")]
    #[non_exhaustive]
    Bind {
        /// The path that was asked for.
        path: PathBuf,
        /// What the operating system said.
        cause: io::Error,
    },
}

/// Removes a socket that a killed host left behind, and fails if anything else has the path.
///
/// [`Server::listen`] does this too. Call it to fail early, before a host is built and its plugins run.
pub fn clear_stale_socket(path: impl AsRef<Path>) -> Result<(), SocketError> {
    let path = path.as_ref().to_owned();
    let Ok(metadata) = path.symlink_metadata() else { return Ok(()) };
    if !metadata.file_type().is_socket() {
        return Err(SocketError::NotASocket { path });
    }
    match std::os::unix::net::UnixStream::connect(&path) {
        Err(cause) if cause.kind() == io::ErrorKind::ConnectionRefused => {
            fs::remove_file(&path).map_err(|cause| SocketError::Remove { path, cause })
        }
        _ => Err(SocketError::InUse { path }),
    }
}

impl Server {
    /// Makes a Unix socket that only its owner can open, at once, and returns the future that serves its clients.
    ///
    /// That future ends when the server is closed and every client has its last answers. The socket is removed when
    /// the server is closed or the future is dropped.
    pub fn listen<P: AsRef<Path>>(&self, path: P) -> Result<impl Future<Output = ()> + Send + use<P>, SocketError> {
        let path = path.as_ref();
        clear_stale_socket(path)?;
        let _context = self.host.runtime().enter();
        let listener = Listener::bind(path).map_err(|cause| SocketError::Bind { path: path.into(), cause })?;
        Ok(listener.accept_all(self.clone()))
    }
}

struct Listener {
    listener: UnixListener,
    path: PathBuf,
}

impl Listener {
    fn bind(path: &Path) -> io::Result<Self> {
        let socket = UnixSocket::new_stream()?;
        socket.bind(path)?;
        // No client can connect before `listen`, so setting the permissions here leaves no gap.
        fs::set_permissions(path, Permissions::from_mode(0o600))?;
        Ok(Self { listener: socket.listen(1024)?, path: path.into() })
    }

    async fn accept_all(self, server: Server) {
        let mut clients = JoinSet::new();
        loop {
            let accepted = tokio::select! {
                () = server.reaches(Stage::Closed) => break,
                Some(_) = clients.join_next() => continue,
                accepted = self.listener.accept() => accepted,
            };
            match accepted {
                Ok((stream, _)) if clients.len() < MOST_CLIENTS => {
                    let actor = stream.peer_cred().map_or("a client".into(), |peer| format!("uid {}", peer.uid()));
                    let (reader, writer) = stream.into_split();
                    clients.spawn(connection::serve(server.acting_for(&actor), reader, writer));
                }
                Ok(_) => tracing::warn!(target: LOG, "a client was turned away: there are already {MOST_CLIENTS}"),
                Err(cause) => {
                    tracing::warn!(target: LOG, "a client cannot be accepted: {cause}");
                    tokio::time::sleep(Duration::from_millis(100)).await;
                }
            }
        }
        // This removes the socket now, while its clients are still being answered.
        drop(self);
        while clients.join_next().await.is_some() {}
    }
}

impl Drop for Listener {
    fn drop(&mut self) {
        fs::remove_file(&self.path).ok();
    }
}
