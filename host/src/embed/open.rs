//! A binding's host between `open` and `close`.

use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;

use super::Problem;
use super::callbacks::Callbacks;
use crate::protocol::lifecycle::OpenParams;
use crate::protocol::params::PolicyParams;
use crate::protocol::{Session, Subscriptions};
use crate::watch::{Watcher, Watching};
use crate::{Host, Policy};

pub(super) struct OpenHost {
    pub session: Session,
    watching: Mutex<Option<Watching>>,
}

impl OpenHost {
    pub(super) async fn new(
        options: OpenParams,
        callbacks: Arc<Callbacks>,
        subscriptions: Arc<Subscriptions>,
    ) -> Result<Self, Problem> {
        // The watcher is created first, so that no change is missed while the host reads the files.
        let watcher = options.watch.then(Watcher::new).transpose()?.map(|watcher| {
            let watcher = options.policy.iter().fold(watcher, Watcher::policy);
            options.manifests.iter().fold(watcher, Watcher::manifests)
        });
        let policy = match (options.policy, options.policy_text) {
            (None, None) => Policy::default(),
            (path, text) => tokio::task::spawn_blocking(PolicyParams { path, text }.into_reader()?).await??,
        };
        let mut builder = Host::builder().policy(policy).explain_skips();
        builder = options.manifests.into_iter().fold(builder, |builder, path| builder.manifests(path));
        builder = options.state.into_iter().fold(builder, |builder, path| builder.state_dir(path));
        builder = options.cache.into_iter().fold(builder, |builder, path| builder.cache_dir(path));
        builder = if options.remember { builder.remember() } else { builder };
        builder = if options.keep_going { builder.keep_going() } else { builder };
        builder = if options.defer_boot { builder.defer_boot() } else { builder };
        let host = builder.build().await?;
        Ok(Self {
            watching: Mutex::new(watcher.map(|watcher| watcher.start(&host))),
            session: Session::new(host, subscriptions, move |delivery| callbacks.clone().deliver(delivery)),
        })
    }

    /// Shuts the host down, and returns the number of broadcasts that did not finish within `grace`.
    pub(super) async fn close(&self, grace: Duration) -> usize {
        self.watching.lock().take();
        let cut_short = self.session.host().shutdown(grace).await;
        self.session.end();
        cut_short.len()
    }
}
