//! What `pm` manages: a running host, or a state folder under a host of its own that never boots.

use std::path::Path;

use anyhow::{Context, bail};
use serde_json::Value;
use tokio::runtime::Runtime;

use crate::cli::support::client::{Client, outcome};
use crate::cli::support::output::plain;
use crate::cli::support::setup::Packages;
use crate::rpc::Server;

pub(super) enum Target {
    Running(Client),
    Folder(Server, Runtime),
}

impl Target {
    pub(super) fn folder(state: &Path, packages: &Packages) -> anyhow::Result<Self> {
        let mut builder = packages.idle_builder(state)?;
        builder.remember_from_first_change = true;
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build();
        let runtime = runtime.context("no runtime can be started")?;
        let host = runtime.block_on(builder.build())?;
        Ok(Self::Folder(Server::new(&host).acting_for(&this_user()), runtime))
    }

    pub(super) fn ask(&mut self, method: &str, params: Value) -> anyhow::Result<Value> {
        let answer = match self {
            Self::Running(client) => client.ask(method, params)?,
            Self::Folder(server, runtime) => outcome(runtime.block_on(server.answer(method, params)))?,
        };
        match answer {
            Ok(result) => Ok(result),
            Err(refusal) => bail!("{}", plain(&refusal["why"]["text"])),
        }
    }
}

#[cfg(unix)]
fn this_user() -> String {
    format!("uid {}", rustix::process::getuid().as_raw())
}

#[cfg(not(unix))]
fn this_user() -> String {
    std::env::var("USERNAME").unwrap_or_else(|_| "a user".into())
}
