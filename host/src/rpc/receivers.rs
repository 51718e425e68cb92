//! A client's receivers. Each delivery is a request to the client, and its response ends the delivery.

use std::collections::HashMap;
use std::pin::Pin;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::Deserialize;
use serde_json::{Value, json};

use super::peer::Peer;
use super::protocol::Answer;
use crate::dispatch::Fault;
use crate::text::plain;
use crate::{BroadcastResult, Delivery, Extras, Failure, Filter, Host, Receiver, Refusal, Registration, Users};

const MOST_RECEIVERS: usize = 1000;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct RegisterParams {
    name: Option<String>,
    filter: Filter,
    #[serde(default)]
    exported: bool,
    permission: Option<String>,
    user: Option<Users>,
}

/// What is left out stays as it is.
#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Edit {
    code: Option<i32>,
    #[serde(deserialize_with = "present")]
    data: Option<Option<String>>,
    extras: Option<Extras>,
    abort: bool,
}

fn present<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Option<Option<String>>, D::Error> {
    Option::deserialize(deserializer).map(Some)
}

/// A client's edit or its error. There is none if the client has gone.
pub(crate) type Replying = Pin<Box<dyn Future<Output = Option<Result<Value, Value>>> + Send>>;
/// Hands a delivery to the client.
pub(crate) type Ask = Arc<dyn Fn(Value) -> Replying + Send + Sync>;

pub(crate) struct Receivers {
    ask: Ask,
    by_name: Mutex<HashMap<String, Registration>>,
}

impl Receivers {
    pub(crate) fn new(ask: Ask) -> Self {
        Self { ask, by_name: Mutex::default() }
    }

    pub(super) fn of(peer: Arc<Peer>) -> Self {
        Self::new(Arc::new(move |params| {
            let peer = peer.clone();
            Box::pin(async move { peer.call("on-receive", params).await })
        }))
    }

    /// A name that this client has already registered gains the filter.
    pub(super) fn register(&self, host: &Host, request: RegisterParams) -> Answer {
        let answer = |name: &str, sticky| json!({ "name": name, "receiver": format!("host/{name}"), "sticky": sticky });
        let mut by_name = self.by_name.lock();
        if let Some(known) = request.name.as_ref().and_then(|name| by_name.get(name)) {
            return Ok(answer(known.name(), known.add_filter(request.filter)?));
        }
        if by_name.len() >= MOST_RECEIVERS {
            return Err(Refusal::TooManyReceivers.into());
        }
        let mut receiver = Receiver::new(request.filter);
        if let Some(name) = request.name {
            receiver = receiver.named(name);
        }
        if let Some(permission) = request.permission {
            receiver = receiver.permission(permission);
        }
        if let Some(users) = request.user {
            receiver = receiver.for_users(users);
        }
        if request.exported {
            receiver = receiver.exported();
        }
        let ask = self.ask.clone();
        let registration = host.register_fallible(receiver, move |delivery| deliver(ask.clone(), delivery))?;
        let answer = answer(registration.name(), registration.sticky().cloned());
        by_name.insert(registration.name().into(), registration);
        Ok(answer)
    }

    pub(super) fn unregister(&self, name: &str) -> Result<(), Refusal> {
        match self.by_name.lock().remove(name) {
            Some(_) => Ok(()),
            None => Err(Refusal::NotRegistered),
        }
    }

    /// Waiting deliveries are `gone`.
    pub(crate) fn end(&self) {
        self.by_name.lock().clear();
    }
}

async fn deliver(ask: Ask, delivery: Delivery) -> Result<(), Fault> {
    let before = delivery.result();
    let mut params = json!(delivery.intent());
    let facts = [
        ("id", json!(delivery.broadcast_id())),
        ("name", json!(delivery.receiver())),
        ("sender", json!(delivery.sender())),
        ("user", json!(delivery.users())),
        ("ordered", json!(delivery.is_ordered())),
        ("replay", json!(delivery.is_replay())),
        ("result", json!({ "code": before.code, "data": before.data, "extras": before.extras })),
    ];
    for (key, value) in facts {
        params[key] = value;
    }

    let trap = |message: String| Fault::new(Failure::Trap, message);
    let reply = ask(params).await.ok_or_else(|| Fault::new(Failure::Killed, "its client went away"))?;
    let reply: Value = reply.map_err(|error| trap(format!("its client failed: {}", plain(&error["message"]))))?;
    let edit = serde_json::from_value::<Option<Edit>>(reply)
        .map_err(|cause| trap(format!("its client's reply is malformed: {cause}")))?
        .unwrap_or_default();
    let edited = BroadcastResult {
        code: edit.code.unwrap_or(before.code),
        data: edit.data.unwrap_or(before.data),
        extras: edit.extras.unwrap_or(before.extras),
        ..before
    };
    delivery
        .set_result(edited)
        .map_err(|refusal| trap(format!("its client's edit is refused: {}", refusal.advice())))?;
    if edit.abort {
        delivery.abort();
    }
    Ok(())
}
