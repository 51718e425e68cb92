//! What a client can ask.

use std::path::PathBuf;

use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::Server;
use super::protocol::{Answer, INVALID_PARAMS, METHOD_NOT_FOUND, RpcError};
use super::receivers::Receivers;
use crate::cli::send::send;
use crate::intent::{IdentitySpec, SendSpec};
use crate::testing::explain::explain;
use crate::testing::scenario::PeekStep;
use crate::text::nearest;
use crate::{Broadcast, Manifest};

/// Reads named parameters into local variables.
macro_rules! take {
    ($params:expr => $($name:ident: $kind:ty),+) => {
        #[derive(Deserialize)]
        #[serde(deny_unknown_fields)]
        struct Params { $($name: $kind),+ }
        let Params { $($name),+ } = parse($params)?;
    };
}

const METHODS: [&str; 23] = [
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

pub(super) async fn call(server: &Server, receivers: &Receivers, method: &str, mut params: Value) -> Answer {
    let host = &server.host;
    match method {
        "send" => {
            let follow = params.as_object_mut().and_then(|params| params.remove("follow"));
            let follow = follow.map_or(Some(false), |follow| follow.as_bool());
            let follow = follow.ok_or_else(|| RpcError::new(INVALID_PARAMS, "`follow` is true or false"))?;
            send(host, parse::<SendSpec>(params)?.into(), follow).await.map_err(RpcError::refused)
        }
        "explain" => {
            let broadcast = parse::<SendSpec>(params)?.into();
            Ok(json!(host.with_machine(|machine| explain(machine, broadcast))?))
        }
        "register" => receivers.register(host, parse(params)?),
        "peek" => {
            let PeekStep { filter, from } = parse(params)?;
            Ok(json!(host.peek_as(from.as_ref(), &filter)?))
        }
        "install" => {
            take!(params => manifest: PathBuf);
            let manifest = Manifest::load(manifest)?;
            let installed = json!({ "package": manifest.name });
            Ok(host.install(manifest).await.map(|()| installed)?)
        }
        "dump" => {
            let mut state = json!(host.snapshot());
            (state["history"], state["totals"]) = (json!(host.history()), json!(host.totals()));
            Ok(state)
        }
        _ => command(server, receivers, method, params).await.map(|()| Value::Null),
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
            take!(params => package: String, permission: String);
            if method == "grant" { host.grant(&package, &permission) } else { host.revoke(&package, &permission) }?;
        }
        "start-user" | "stop-user" => {
            take!(params => user: u32);
            if method == "start-user" { host.start_user(user) } else { host.stop_user(user)? }
        }
        "boot" => host.boot(),
        "idle" => host.idle().await,
        "shutdown" => server.stop(),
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
