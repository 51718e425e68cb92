//! Shares unordered broadcasts, including sticky ones, with other machines through NATS JetStream.

mod duplicate_node;
mod export;
mod import;
mod link;
mod liveness;
mod monitor;
mod receipt;
mod resources;
mod status;
mod stickies;
mod tls;
mod window;
mod wire;

use std::pin::Pin;
use std::sync::Arc;
use std::time::Duration;

use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::timeout;

use self::export::backlog::Backlog;
use self::link::NatsLink;
use crate::dispatch::Outgoing;
use crate::host::{Exporter, Host};
use crate::text::LoadError;
use crate::text::units::Span;

const LOG: &str = "wasmcast::bridge";
/// The longest time that a shutdown waits for a slow link, after its grace period.
const CLOSE_TIMEOUT: Duration = Duration::from_secs(10);
const RETRY_AFTER: Duration = Duration::from_millis(250);

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Stage {
    Running,
    /// Importing has stopped, but deliveries may still be running.
    Draining,
    /// Every delivery has ended.
    Closed,
}

struct Bridge {
    backlog: Backlog,
    link: Arc<NatsLink>,
    /// `close` waits until every task that subscribes to this channel has ended.
    stage: watch::Sender<Stage>,
    /// Dropping this set aborts the tasks.
    _tasks: JoinSet<()>,
}

/// Starts the bridge, if the policy configures one. An unreachable server is not an error: local delivery continues,
/// and the bridge keeps trying to connect.
pub(crate) async fn connect(host: &Host, export_only: bool) -> Result<(), LoadError> {
    let policy = host.policy();
    let Some(config) = &policy.bridge else { return Ok(()) };
    let link = Arc::new(NatsLink::open(&policy, config, host.run_id(), export_only).await?);
    // Create the consumer now, so that the server keeps the broadcasts that other nodes send from this point on.
    monitor::check_server(&link).await;
    let (backlog, exports, refusal) = Backlog::new();
    let stage = watch::Sender::new(Stage::Running);
    let mut tasks = JoinSet::new();
    tasks.spawn(monitor::run(link.clone()));
    tasks.spawn(export::run(host.downgrade(), link.clone(), exports, refusal, stage.subscribe()));
    if !export_only {
        tasks.spawn(duplicate_node::run(link.clone()));
        tasks.spawn(stickies::run(host.downgrade(), link.clone()));
        tasks.spawn(stickies::writeback::run(link.clone()));
    }
    if link.imports() {
        tasks.spawn(import::run(host.downgrade(), link.clone(), stage.subscribe()));
    }
    host.export_to(Box::new(Bridge { backlog, link, stage, _tasks: tasks }));
    Ok(())
}

impl Exporter for Bridge {
    fn offer(&self, outgoing: Outgoing) -> bool {
        self.backlog.offer(&self.link, outgoing)
    }

    fn status(&self) -> crate::report::BridgeStatus {
        status::describe(&self.link)
    }

    fn stop_importing(&self) {
        self.stage.send_modify(|stage| *stage = Stage::Draining.max(*stage));
    }

    /// Waits until the server has the last acknowledgements and removals.
    fn close(&self) -> Pin<Box<dyn Future<Output = ()> + Send + '_>> {
        self.stage.send_replace(Stage::Closed);
        let flushed = async {
            self.stage.closed().await;
            if self.link.is_connected() {
                // A flush only reaches the socket's buffer, which may be discarded when the process exits. The response
                // to a request shows that everything before it has arrived.
                self.link.request(self.link.jetstream.get_stream(self.link.namespace())).await.ok();
            }
        };
        Box::pin(async {
            if timeout(CLOSE_TIMEOUT, flushed).await.is_err() {
                tracing::warn!(
                    target: LOG,
                    "the bridge could not send everything to NATS within {} of the shutdown; some broadcasts may be \
                     redelivered, and some changes of sticky broadcasts may be lost",
                    Span(CLOSE_TIMEOUT)
                );
            }
        })
    }
}
