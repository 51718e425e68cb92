//! Resolves a host name, and opens a TCP connection to one of its addresses.
//!
//! hyper-util's connector races only IPv6 against IPv4, and would wait for a dead address within one family.

use std::collections::VecDeque;
use std::io;
use std::net::SocketAddr;
use std::time::Duration;

use tokio::net::{TcpStream, lookup_host};
use tokio::task::JoinSet;
use tokio::time::sleep;

/// How long an address may stay silent before the next one is tried as well. RFC 8305 recommends this value.
const ATTEMPT_DELAY: Duration = Duration::from_millis(250);
/// The maximum number of addresses that are tried at once. The oldest attempt makes room for the next.
const MAX_ATTEMPTS: usize = 4;

/// Connects to `HOST:PORT`. Every connection of a plugin, to a server or to the proxy, is opened here.
pub(super) async fn dial(destination: &str) -> io::Result<TcpStream> {
    let addresses = lookup_host(destination).await?.collect();
    let stream = race(alternate_families(addresses)).await?;
    stream.set_nodelay(true).ok();
    Ok(stream)
}

/// Interleaves IPv6 and IPv4 addresses, so that a broken route for one family costs only one attempt.
fn alternate_families(addresses: Vec<SocketAddr>) -> VecDeque<SocketAddr> {
    let prefers_ipv6 = addresses.first().is_some_and(SocketAddr::is_ipv6);
    let (preferred, others): (Vec<_>, Vec<_>) = addresses.into_iter().partition(|it| it.is_ipv6() == prefers_ipv6);
    let turns = 0..preferred.len().max(others.len());
    turns.flat_map(|turn| [preferred.get(turn), others.get(turn)]).flatten().copied().collect()
}

/// Returns the first connection that opens, or the first error if none does.
async fn race(mut addresses: VecDeque<SocketAddr>) -> io::Result<TcpStream> {
    let mut attempts = JoinSet::new();
    let mut running = VecDeque::new();
    let mut first_error = None;
    loop {
        if let Some(address) = addresses.pop_front() {
            running.push_back(attempts.spawn(TcpStream::connect(address)));
        }
        running.retain(|attempt| !attempt.is_finished());
        if running.len() > MAX_ATTEMPTS {
            running[0].abort();
            running.pop_front();
        }
        let delay = sleep(ATTEMPT_DELAY);
        let outcome = async {
            loop {
                // An attempt that was aborted has no outcome.
                if let Ok(outcome) = attempts.join_next().await? {
                    return Some(outcome);
                }
            }
        };
        tokio::select! {
            outcome = outcome => match outcome {
                Some(Ok(stream)) => return Ok(stream),
                Some(Err(cause)) => first_error = first_error.or(Some(cause)),
                None => return Err(first_error.unwrap_or_else(|| io::Error::other("the host name has no address"))),
            },
            () = delay, if !addresses.is_empty() => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use tokio::net::{TcpListener, TcpSocket};

    use super::*;

    #[test]
    fn the_families_take_turns() {
        let [a, b, c, d] = ["[::1]:1", "[::1]:2", "[::1]:3", "127.0.0.1:4"].map(|it| it.parse().unwrap());
        assert_eq!(alternate_families(vec![a, b, c, d]), [a, d, b, c]);
    }

    /// Returns a socket that has a port but does not listen, and therefore refuses connections.
    fn bound() -> TcpSocket {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind("127.0.0.1:0".parse().unwrap()).unwrap();
        socket
    }

    #[cfg(target_os = "linux")]
    #[tokio::test]
    async fn silent_and_refusing_addresses_are_passed_over() {
        // Linux ignores new connections while a listener's queue is full.
        let silent = bound().listen(0).unwrap();
        let _queued = TcpStream::connect(silent.local_addr().unwrap()).await.unwrap();
        let (refusing, alive) = (bound(), TcpListener::bind("127.0.0.1:0").await.unwrap());
        let mut addresses = VecDeque::from([silent.local_addr().unwrap(); MAX_ATTEMPTS + 1]);
        addresses.extend([refusing.local_addr().unwrap(), alive.local_addr().unwrap()]);
        // Waiting for each silent address in turn would take over ten minutes.
        let stream = tokio::time::timeout(Duration::from_secs(90), race(addresses)).await.unwrap().unwrap();
        assert_eq!(stream.peer_addr().unwrap(), alive.local_addr().unwrap());
    }

    #[cfg(target_os = "linux")]
    #[tokio::test]
    async fn the_error_is_that_of_an_address() {
        let refusing = bound();
        let error = race([refusing.local_addr().unwrap(); 2].into()).await.unwrap_err();
        assert_eq!(error.kind(), io::ErrorKind::ConnectionRefused);
    }
}
