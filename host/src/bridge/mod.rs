//! Shares unordered broadcasts and stickies with other machines, through NATS JetStream.

mod export;
mod import;
mod link;
mod stickies;
mod wire;

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::{mpsc, watch};
use tokio::task::JoinSet;
use tokio::time::timeout;

use self::link::NatsLink;
use crate::dispatch::Outgoing;
use crate::host::{Exporter, Host};
use crate::text::LoadError;

/// Broadcasts that wait to go out. Past this, a broadcast is reported as not stored.
const BACKLOG: usize = 16_384;
/// How long anything waits for the server.
const PATIENCE: Duration = Duration::from_secs(2);
const RETRY_AFTER: Duration = Duration::from_millis(250);

struct Bridge {
    outgoing: mpsc::Sender<Outgoing>,
    link: Arc<NatsLink>,
    closing: watch::Sender<bool>,
    /// Dropping it ends them.
    _tasks: JoinSet<()>,
}

/// An unreachable server is no error: local delivery goes on, and the bridge keeps trying.
pub(crate) async fn connect(host: &Host, export_only: bool) -> Result<(), LoadError> {
    let policy = host.policy();
    let Some(config) = &policy.bridge else { return Ok(()) };
    let imports = !export_only && !config.import.is_empty();
    let link = Arc::new(NatsLink::open(&policy, config, imports).await?);
    let (outgoing, backlog) = mpsc::channel(BACKLOG);
    let closing = watch::Sender::new(false);
    let mut tasks = JoinSet::new();
    tasks.spawn(export::run(host.downgrade(), link.clone(), backlog));
    if imports {
        tasks.spawn(import::run(host.downgrade(), link.clone(), closing.subscribe()));
        tasks.spawn(stickies::run(host.downgrade(), link.clone()));
    }
    host.export_to(Box::new(Bridge { outgoing, link, closing, _tasks: tasks }));
    Ok(())
}

impl Exporter for Bridge {
    fn offer(&self, outgoing: Outgoing) -> bool {
        self.outgoing.try_send(outgoing).is_ok()
    }

    /// Lets the last acknowledgements out.
    fn close(&self) -> Pin<Box<dyn Future<Output = ()> + Send + '_>> {
        self.closing.send_replace(true);
        let flushed = async {
            self.closing.closed().await;
            if self.link.is_connected() {
                self.link.client.flush().await.ok();
            }
        };
        Box::pin(async {
            timeout(PATIENCE, flushed).await.ok();
        })
    }
}
