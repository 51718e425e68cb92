//! Shares unordered broadcasts and stickies with other machines, through NATS JetStream.

mod export;
mod import;
mod link;
mod stickies;
mod wire;

use std::sync::{Arc, Weak};
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::timeout;

use self::link::Link;
use super::core::Core;
use crate::dispatch::Outgoing;
use crate::text::LoadError;

/// Broadcasts that wait to go out. Past this, a broadcast is reported as not stored.
const BACKLOG: usize = 16_384;
/// How long anything waits for the server.
const PATIENCE: Duration = Duration::from_secs(2);
const RETRY_AFTER: Duration = Duration::from_millis(250);

pub(super) struct Bridge {
    outgoing: mpsc::Sender<Outgoing>,
    link: Arc<Link>,
    closing: watch::Sender<bool>,
    /// Dropping it ends them.
    _tasks: JoinSet<()>,
}

/// An unreachable server is no error: local delivery goes on, and the bridge keeps trying.
pub(super) async fn connect(core: &Arc<Core>, export_only: bool) -> Result<(), LoadError> {
    let policy = core.with(|machine| machine.policy.clone());
    let Some(config) = &policy.bridge else { return Ok(()) };
    let imports = !export_only && !config.import.is_empty();
    let link = Arc::new(Link::open(&policy, config, imports).await?);
    let (outgoing, backlog) = mpsc::channel(BACKLOG);
    let closing = watch::Sender::new(false);
    let mut tasks = JoinSet::new();
    tasks.spawn(export::run(core.me.clone(), link.clone(), backlog));
    if imports {
        tasks.spawn(import::run(core.me.clone(), link.clone(), closing.subscribe()));
        tasks.spawn(stickies::run(core.me.clone(), link.clone()));
    }
    core.bridge.get_or_init(|| Bridge { outgoing, link, closing, _tasks: tasks });
    core.with(|machine| machine.bridged = true);
    Ok(())
}

impl Bridge {
    pub(super) fn offer(&self, outgoing: Outgoing) -> bool {
        self.outgoing.try_send(outgoing).is_ok()
    }

    /// Lets the last acknowledgements out.
    pub(super) async fn close(&self) {
        self.closing.send_replace(true);
        let flushed = async {
            self.closing.closed().await;
            if self.link.is_connected() {
                self.link.client.flush().await.ok();
            }
        };
        timeout(PATIENCE, flushed).await.ok();
    }
}

/// Before boot a send would be rejected, so what others sent stays with the server. False if the host is gone.
async fn booted(core: &Weak<Core>) -> bool {
    loop {
        match core.upgrade().map(|core| core.with(|machine| machine.is_booted())) {
            Some(false) => tokio::time::sleep(Duration::from_millis(10)).await,
            booted => return booted.is_some(),
        }
    }
}
