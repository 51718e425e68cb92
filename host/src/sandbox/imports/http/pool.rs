//! The idle connections of one host.
//!
//! hyper-util's pool limits idle connections only for each server, and keeps connecting and reading in tasks that
//! outlive a request. So it could keep neither these limits, nor `http-connections` and a call's deadline.

use std::collections::VecDeque;
use std::sync::{Arc, Weak};
use std::time::Duration;

use http::HeaderMap;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use super::connect::Route;
use super::transport::Transport;
use crate::policy::Proxy;
use crate::sandbox::{Link, Program};

/// The maximum for the whole host. Each package in each user may also keep no more than its `http-connections`.
const MAX_IDLE_CONNECTIONS: usize = 128;
const MAX_IDLE_TIME: Duration = Duration::from_secs(30);
const SWEEP_INTERVAL: Duration = Duration::from_millis(500);

/// A package in one user. An update or a change of grants makes a new [`Program`], and so a new owner.
#[derive(Clone)]
pub(super) struct Owner {
    pub program: Weak<Program>,
    pub user: u32,
}

impl PartialEq for Owner {
    fn eq(&self, other: &Self) -> bool {
        self.program.ptr_eq(&other.program) && self.user == other.user
    }
}

pub(super) struct IdleConnection {
    pub transport: Transport,
    pub owner: Owner,
    pub route: Route,
    pub since: Instant,
    pub idle_time: Duration,
    /// Whether the connection has carried several requests, which shows that the server keeps connections open.
    pub was_reused: bool,
}

impl IdleConnection {
    pub(super) fn is_usable(&self) -> bool {
        self.since.elapsed() < self.idle_time && self.transport.is_usable()
    }
}

/// Returns how long a connection may stay idle after a response with these headers. It is closed a second before any
/// `Keep-Alive: timeout`, so that no request crosses the server's own close.
pub(super) fn idle_time(headers: &HeaderMap) -> Duration {
    let values = headers.get_all("keep-alive").iter().filter_map(|value| value.to_str().ok());
    let mut parameters = values.flat_map(|value| value.split(',')).filter_map(|it| it.trim().split_once('='));
    let timeout = parameters.find(|(name, _)| name.eq_ignore_ascii_case("timeout"));
    let seconds = timeout.and_then(|(_, seconds)| seconds.parse::<u64>().ok());
    seconds.map_or(MAX_IDLE_TIME, |seconds| Duration::from_secs(seconds.saturating_sub(1)).min(MAX_IDLE_TIME))
}

#[derive(Default)]
pub(crate) struct Pool(Mutex<State>);

#[derive(Default)]
struct State {
    /// Oldest first.
    idle: VecDeque<IdleConnection>,
    has_sweeper: bool,
    is_closed: bool,
}

impl Pool {
    /// Removes and returns the owner's newest idle connection on this route.
    pub(super) fn take(&self, owner: &Owner, route: &Route) -> Option<IdleConnection> {
        let idle = &mut self.0.lock().idle;
        idle.remove(idle.iter().rposition(|it| it.owner == *owner && it.route == *route)?)
    }

    /// Keeps a connection for its owner's next request. If that exceeds a limit, the oldest connection is closed.
    pub(super) fn put(self: &Arc<Self>, connection: IdleConnection, owner_limit: usize, link: &Link) {
        let mut state = self.0.lock();
        if state.is_closed || connection.idle_time.is_zero() {
            return;
        }
        let is_own = |it: &IdleConnection| it.owner == connection.owner;
        let oldest = match state.idle.iter().filter(|it| is_own(it)).count() >= owner_limit {
            true => state.idle.iter().position(is_own),
            false => (state.idle.len() >= MAX_IDLE_CONNECTIONS).then_some(0),
        };
        let evicted = oldest.and_then(|index| state.idle.remove(index));
        state.idle.push_back(connection);
        let has_sweeper = std::mem::replace(&mut state.has_sweeper, true);
        drop((state, evicted));
        if !has_sweeper {
            tokio::spawn(sweep_until_empty(Arc::downgrade(self), link.clone()));
        }
    }

    /// Closes every idle connection, and keeps none from now on.
    pub(crate) fn close(&self) {
        self.0.lock().is_closed = true;
        self.close_if(|_| true);
    }

    pub(super) fn close_if(&self, should_close: impl Fn(&IdleConnection) -> bool) {
        let mut state = self.0.lock();
        let (closing, kept): (VecDeque<_>, _) = std::mem::take(&mut state.idle).into_iter().partition(should_close);
        state.idle = kept;
        drop((state, closing));
    }

    /// Closes the connections that have expired or were closed by their server, and those whose program, user or proxy
    /// is gone.
    fn sweep(&self, link: &Link) {
        let mut stopped_users: Vec<_> = self.0.lock().idle.iter().map(|it| it.owner.user).collect();
        let policy = link.call(|view| {
            stopped_users.retain(|user| !view.catalog().users().contains(user));
            view.catalog().policy().clone()
        });
        let proxy = policy.and_then(|policy| Proxy::parse(policy.http_proxy.as_deref()?));
        let is_gone = |owner: &Owner| owner.program.strong_count() == 0 || stopped_users.contains(&owner.user);
        self.close_if(|it| is_gone(&it.owner) || it.route.proxy != proxy || !it.is_usable());
    }
}

async fn sweep_until_empty(pool: Weak<Pool>, link: Link) {
    loop {
        sleep(SWEEP_INTERVAL).await;
        let Some(pool) = pool.upgrade() else { return };
        pool.sweep(&link);
        let mut state = pool.0.lock();
        if state.idle.is_empty() {
            state.has_sweeper = false;
            return;
        }
    }
}

#[test]
fn a_server_can_shorten_the_idle_time_but_not_extend_it() {
    for (hint, seconds) in [("max=9, Timeout=5", 4), ("timeout=0", 0), ("timeout=9999", 30), ("timeout=soon", 30)] {
        let headers = HeaderMap::from_iter([("keep-alive".parse().unwrap(), hint.parse().unwrap())]);
        assert_eq!(idle_time(&headers).as_secs(), seconds, "{hint}");
    }
}
