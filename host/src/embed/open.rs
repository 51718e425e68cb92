//! A host that is open, with what a binding keeps beside it.

use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::{Value, json};

use super::callbacks::Callbacks;
use super::events::Subscriptions;
use super::problem::parse;
use super::{Kind, Problem};
use crate::rpc::{Receivers, Server};
use crate::watch::{Watcher, Watching};
use crate::{Host, Manifest, Policy};

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub(super) struct Options {
    manifests: Vec<PathBuf>,
    policy: Option<PathBuf>,
    policy_text: Option<String>,
    state: Option<PathBuf>,
    cache: Option<PathBuf>,
    remember: bool,
    keep_going: bool,
    defer_boot: bool,
    watch: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct PolicySource {
    path: Option<PathBuf>,
    text: Option<String>,
}

impl PolicySource {
    fn load(self) -> Result<Option<Policy>, Problem> {
        match (self.path, self.text) {
            (Some(path), None) => Ok(Some(Policy::load(path)?)),
            (None, Some(text)) => Ok(Some(Policy::parse(&text)?)),
            (None, None) => Ok(None),
            _ => Err(Problem::new(Kind::Invalid, "give the policy as a file or as text, not both")),
        }
    }
}

pub(super) struct Open {
    pub host: Host,
    server: Server,
    receivers: Receivers,
    subscriptions: Arc<Subscriptions>,
    watching: Mutex<Option<Watching>>,
}

impl Open {
    pub(super) async fn new(
        options: Options,
        callbacks: Arc<Callbacks>,
        subscriptions: Arc<Subscriptions>,
    ) -> Result<Self, Problem> {
        // First, so that no change is missed while the host reads the files.
        let watcher = options.watch.then(Watcher::new).transpose()?.map(|watcher| {
            let watcher = options.policy.iter().fold(watcher, Watcher::policy);
            options.manifests.iter().fold(watcher, Watcher::manifests)
        });
        let policy = PolicySource { path: options.policy, text: options.policy_text }.load()?;
        let mut builder = Host::builder().policy(policy.unwrap_or_default()).explain_skips();
        builder = options.manifests.into_iter().fold(builder, |builder, path| builder.manifests(path));
        builder = options.state.into_iter().fold(builder, |builder, path| builder.state_dir(path));
        builder = options.cache.into_iter().fold(builder, |builder, path| builder.cache_dir(path));
        builder = if options.remember { builder.remember() } else { builder };
        builder = if options.keep_going { builder.keep_going() } else { builder };
        builder = if options.defer_boot { builder.defer_boot() } else { builder };
        let host = builder.build().await?;
        Ok(Self {
            server: Server::new(&host),
            receivers: Receivers::new(Arc::new(move |delivery| Box::pin(callbacks.clone().ask(delivery)))),
            subscriptions,
            watching: Mutex::new(watcher.map(|watcher| watcher.start(&host))),
            host,
        })
    }

    pub(super) async fn answer(&self, method: &str, params: Value) -> Result<Value, Problem> {
        let subscription = params["subscription"].as_u64().unwrap_or_default();
        Ok(match method {
            "set-policy" => {
                let missing = || Problem::new(Kind::Invalid, "give the policy as a file or as text");
                self.host.set_policy(parse::<PolicySource>(params)?.load()?.ok_or_else(missing)?).await?;
                Value::Null
            }
            "install-bytes" => {
                let extras: crate::Extras = parse(params)?;
                let manifest = Manifest::from_package(
                    "the given bytes".as_ref(),
                    extras.bytes("package").unwrap_or_default().into(),
                )?;
                let may_downgrade = extras.bool("allow-downgrade") == Some(true);
                self.host.install(if may_downgrade { manifest.allow_downgrade() } else { manifest }).await?;
                Value::Null
            }
            "packages" => json!(self.host.snapshot().packages),
            "subscribe" => json!(self.subscriptions.add(&self.host)),
            "next-event" => json!(self.subscriptions.next(subscription).await),
            _ => self.server.call(&self.receivers, method, params).await?,
        })
    }

    /// Returns how many broadcasts were cut short.
    pub(super) async fn close(&self, grace: Duration) -> usize {
        self.watching.lock().take();
        let cut_short = self.host.shutdown(grace).await;
        self.receivers.end();
        self.subscriptions.end();
        cut_short.len()
    }
}
