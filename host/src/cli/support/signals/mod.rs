//! Being told to stop. A thread of its own listens, so that a signal counts whatever the rest is stuck in.

#[cfg_attr(unix, path = "unix.rs")]
#[cfg_attr(not(unix), path = "other.rs")]
mod system;

use std::sync::Arc;
use std::time::Duration;

use anyhow::Context;
use parking_lot::Mutex;
use tokio::sync::mpsc;

use self::system::{Catcher, Signal};
use super::{scratch, stderr};

const UNHANDLED: &str = "signals cannot be handled";
/// For a daemon to end by itself after a second signal.
const LAST_CHANCE: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Order {
    /// SIGTERM or Ctrl-C.
    Stop,
    HangUp,
}

/// Signals are kept from the moment that this is made, until it is told what they mean.
pub(crate) struct Signals(Catcher);

impl Signals {
    pub(crate) fn catch() -> anyhow::Result<Self> {
        Catcher::new().map(Self).context(UNHANDLED)
    }

    /// A signal removes the temporary folders, and then does what it would have done.
    pub(crate) fn obey_at_once(self) -> anyhow::Result<()> {
        let run_commands = |signal: Signal| {
            let _removed = scratch::remove();
            signal.die();
        };
        self.0.listen(run_commands).context(UNHANDLED)
    }

    /// For the daemon. If it `reloads`, SIGHUP does not stop it.
    pub(crate) fn take_as_orders(self, reloads: bool) -> anyhow::Result<Orders> {
        self.0.catch_even_if_ignored(Order::Stop).context(UNHANDLED)?;
        if reloads {
            self.0.catch_even_if_ignored(Order::HangUp).context(UNHANDLED)?;
        }
        let (sender, receiver) = mpsc::unbounded_channel();
        let orders = Orders { receiver, is_serving: Arc::default() };
        let is_serving = orders.is_serving.clone();
        let mut stops = 0;
        let pass_on = move |signal: Signal| {
            let order = signal.order();
            let serving = is_serving.lock();
            if !*serving && (order == Order::Stop || !reloads) {
                // No plugin has run yet, so there is nothing to drain. The lock keeps it that way.
                exit(0);
            }
            drop(serving);
            sender.send(order).ok();
            stops += usize::from(order == Order::Stop);
            if stops == 2 {
                std::thread::sleep(LAST_CHANCE);
                tracing::error!(target: "wasmcast::serve", "the host does not respond, so it is ended");
                exit(1);
            }
        };
        self.0.listen(pass_on).context(UNHANDLED)?;
        Ok(orders)
    }
}

fn exit(status: i32) -> ! {
    let _removed = scratch::remove();
    stderr::flush();
    std::process::exit(status)
}

pub(crate) struct Orders {
    receiver: mpsc::UnboundedReceiver<Order>,
    is_serving: Arc<Mutex<bool>>,
}

impl Orders {
    /// Until this, an order to stop ends the process at once.
    pub(crate) fn begin_serving(&self) {
        *self.is_serving.lock() = true;
    }

    pub(crate) async fn next(&mut self) -> Order {
        match self.receiver.recv().await {
            Some(order) => order,
            None => std::future::pending().await,
        }
    }

    /// Waits for an order to cut a drain short. SIGHUP is none, since a closing terminal may send it twice.
    pub(crate) async fn interruption(&mut self) {
        while self.next().await != Order::Stop {}
    }
}
