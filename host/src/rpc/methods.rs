//! What a client can ask.

use std::path::PathBuf;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::peer::Peer;
use super::protocol::{Answer, BUSY, INVALID_PARAMS, METHOD_NOT_FOUND, RpcError};
use super::receivers::Receivers;
use super::{Server, Stage};
use crate::admin::{Change, ChangeError, Source};
use crate::intent::{IdentitySpec, Origin, SendSpec};
use crate::text::nearest;
use crate::{Broadcast, Filter, Host, Manifest};

/// Reads named parameters into local variables.
macro_rules! take {
    ($params:expr => $($name:ident: $kind:ty),+) => {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Params { $($name: $kind),+ }
        let Params { $($name),+ } = parse($params)?;
    };
}

const METHODS: [&str; 24] = [
    "send",
    "explain",
    "register",
    "unregister",
    "peek",
    "remove-sticky",
    "install",
    "uninstall",
    "clear-data",
    "kill",
    "force-stop",
    "suspend",
    "unsuspend",
    "enable",
    "disable",
    "grant",
    "revoke",
    "start-user",
    "stop-user",
    "boot",
    "dump",
    "log",
    "idle",
    "shutdown",
];

fn parse<T: DeserializeOwned>(params: Value) -> Result<T, RpcError> {
    match params {
        Value::Null => parse(json!({})),
        Value::Object(_) => serde_json::from_value(params).map_err(|cause| RpcError::new(INVALID_PARAMS, cause)),
        _ => Err(RpcError::new(INVALID_PARAMS, "give the parameters by name, in an object")),
    }
}

/// `listener` is there unless it is a notification.
pub(super) async fn call(
    server: &Server,
    receivers: &Receivers,
    listener: Option<&Peer>,
    method: &str,
    mut params: Value,
) -> Answer {
    let host = &server.host;
    match method {
        "send" => {
            let follow = params.as_object_mut().and_then(|params| params.remove("follow"));
            let follow = follow.map_or(Some(false), |follow| follow.as_bool());
            let follow = follow.ok_or_else(|| RpcError::new(INVALID_PARAMS, "`follow` is true or false"))?;
            if params.get("awaited").is_some() {
                return Err(RpcError::new(INVALID_PARAMS, "a send is awaited if it has an id; remove `awaited`"));
            }
            send(host, parse::<SendSpec>(params)?.into(), follow, listener).await
        }
        "explain" => {
            let broadcast = Broadcast::from(parse::<SendSpec>(params)?);
            Ok(json!(host.explain(broadcast)?))
        }
        "register" => receivers.register(host, parse(params)?),
        "peek" => {
            take!(params => filter: Filter, from: Option<Origin>);
            Ok(json!(host.peek_as(from.as_ref(), &filter)?))
        }
        "install" => {
            #[derive(Deserialize)]
            #[serde(deny_unknown_fields, rename_all = "kebab-case")]
            struct Params {
                manifest: PathBuf,
                #[serde(default)]
                allow_downgrade: bool,
            }
            let Params { manifest, allow_downgrade } = parse(params)?;
            install(host, Manifest::load(manifest)?, allow_downgrade).await
        }
        // Between `wasmcast record` and a host of the same version, and so not in the manual.
        "record" => {
            take!(params => listener: u64, step: String);
            let (answer, problem) = match &*step {
                "start" => (host.start_recording(listener), "another recording is under way; end it, or wait 30 s"),
                "take" => (host.take_recording(listener), "the recording has ended, since it was not read for 30 s"),
                _ => {
                    host.stop_recording(listener);
                    return Ok(Value::Null);
                }
            };
            answer.ok_or_else(|| RpcError::new(BUSY, problem))
        }
        "log" => Ok(json!(host.logged_changes().await?)),
        "dump" => {
            let mut state = json!(host.snapshot());
            state["remembers"] = host.remembers().into();
            state["history"] = json!(host.history());
            state["totals"] = json!(host.totals());
            state["bridge"] = host.bridge_status();
            Ok(state)
        }
        _ => command(server, receivers, method, params).await.map(|()| Value::Null),
    }
}

async fn install(host: &Host, manifest: Manifest, allow_downgrade: bool) -> Answer {
    let manifest = if allow_downgrade { manifest.allow_downgrade() } else { manifest };
    let copy = manifest.clone();
    let mut outcome =
        host.submit_install(Source::Request, || Ok(copy)).await.map_err(crate::Error::from).inspect_err(|error| {
            let cause = error.to_string();
            let (package, cause) = (manifest.name(), cause.lines().next());
            tracing::info!(target: "wasmcast::serve", package, cause, "an install was refused");
        })?;
    let replaced = outcome.installed.pop().and_then(|installed| installed.replaced);
    Ok(json!({
        "package": manifest.name,
        "version": manifest.version,
        "signer": host.policy().signer_of(&manifest),
        "updated": replaced.is_some(),
        "asks": manifest.describe_install(replaced.as_deref()),
    }))
}

async fn send(host: &Host, broadcast: Broadcast, follow: bool, listener: Option<&Peer>) -> Answer {
    let awaited = async {
        match follow {
            true => host.follow_to_json(broadcast.clone(), std::time::Duration::ZERO).await,
            false => host.send(broadcast.clone()).await.map(|report| json!(report)),
        }
    };
    let sent = match listener {
        Some(peer) => tokio::select! {
            biased;
            sent = awaited => sent,
            () = peer.gone() => return Ok(Value::Null),
        },
        // It is under way, and counts against the client's limits, until it ends.
        None => match host.post(broadcast.clone()) {
            Ok(pending) => Ok(json!(pending.await)),
            Err(refusal) => Err(refusal),
        },
    };
    match sent {
        Ok(report) => Ok(report),
        Err(refusal) => {
            Err(RpcError::refused(json!({ "reason": refusal, "why": host.why_refused(broadcast.clone(), refusal) })))
        }
    }
}

/// The methods that return nothing.
async fn command(server: &Server, receivers: &Receivers, method: &str, params: Value) -> Result<(), RpcError> {
    let host = &server.host;
    match method {
        "unregister" => {
            take!(params => name: String);
            receivers.unregister(&name)?;
        }
        "remove-sticky" => host.remove_sticky(Broadcast::from(parse::<IdentitySpec>(params)?))?,
        "uninstall" | "clear-data" | "kill" | "force-stop" | "suspend" | "unsuspend" => {
            take!(params => package: String);
            match method {
                "uninstall" => host.uninstall(&package).await?,
                "clear-data" => host.clear_data(&package).await?,
                "kill" => host.kill(&package)?,
                "force-stop" => host.force_stop(&package)?,
                _ => host.set_suspended(&package, method == "suspend")?,
            }
        }
        "enable" | "disable" => {
            take!(params => receiver: String);
            host.set_enabled(&receiver, method == "enable")?;
        }
        "grant" | "revoke" => {
            take!(params => package: String, permission: String, strict: Option<bool>);
            let change =
                Change::Grant { package, permission, is_granted: method == "grant", is_strict: strict == Some(true) };
            match pollster::block_on(host.submit(change)) {
                Err(ChangeError::NoEffect(cause)) => return Err(RpcError::new(INVALID_PARAMS, cause)),
                Err(ChangeError::Refused(reason, Some(why))) => {
                    return Err(RpcError::refused(json!({ "reason": reason, "why": why })));
                }
                outcome => drop(outcome.map_err(crate::Error::from)?),
            }
        }
        "start-user" | "stop-user" => {
            take!(params => user: u32);
            let change = if method == "start-user" {
                Change::StartUser { user, is_best_effort: false }
            } else {
                Change::StopUser(user)
            };
            pollster::block_on(host.submit(change)).map_err(crate::Error::from)?;
        }
        "boot" => host.boot(),
        "idle" => host.idle().await,
        "shutdown" => server.advance_to(Stage::ShutdownRequested),
        _ => {
            let help = nearest(method, METHODS).map_or_else(
                || format!("the methods are: {}", METHODS.join(", ")),
                |near| format!("did you mean `{near}`?"),
            );
            return Err(RpcError::new(METHOD_NOT_FOUND, format!("there is no method `{method}`; {help}")));
        }
    }
    Ok(())
}
