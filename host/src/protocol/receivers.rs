//! One client's receivers. Each delivery is a request to the client, and the client's answer ends the delivery.

use std::collections::HashMap;
use std::pin::Pin;
use std::sync::Arc;

use parking_lot::Mutex;
use serde::{Deserialize, Deserializer, Serialize};

use super::params::RegisterParams;
use super::results::Registered;
use crate::dispatch::Fault;
use crate::intent::ResultSpec;
use crate::package::{HOST, ReceiverId};
use crate::text::escape;
use crate::{BroadcastResult, Delivery, Extras, Failure, Host, Intent, Receiver, Refusal, Registration, Users};

const MOST_RECEIVERS: usize = 1000;

/// The method of the one request that a host makes of a client.
pub(crate) const ON_RECEIVE: &str = "on-receive";

/// One delivery to a registered receiver.
#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub(crate) struct DeliveryParams {
    #[serde(flatten)]
    pub intent: Intent,
    /// The broadcast's id, which is the same for all of its receivers.
    pub id: String,
    /// The name under which the receiver was registered.
    pub name: String,
    pub sender: String,
    pub user: Users,
    pub ordered: bool,
    /// Whether this is a sticky broadcast that is replayed to a new registration.
    pub replay: bool,
    /// The result so far.
    pub result: ResultSpec,
}

/// A client's answer to a delivery. The parts that it leaves out stay as they are.
#[derive(Default, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(super) struct Edit {
    code: Option<i32>,
    #[serde(deserialize_with = "present")]
    data: Option<Option<String>>,
    extras: Option<Extras>,
    abort: bool,
}

/// Tells null, which clears the data, from a key that is left out.
fn present<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Option<String>>, D::Error> {
    Option::deserialize(deserializer).map(Some)
}

/// The JSON of an [`Edit`], or the client's error message.
pub(crate) type Answer = Result<serde_json::Value, String>;

/// The future gives `None` if the client leaves before it answers.
type Ask = dyn Fn(DeliveryParams) -> Pin<Box<dyn Future<Output = Option<Answer>> + Send>> + Send + Sync;

pub(super) struct Receivers {
    ask: Arc<Ask>,
    by_name: Mutex<HashMap<String, Registration>>,
}

impl Receivers {
    pub(super) fn new(ask: Arc<Ask>) -> Self {
        Self { ask, by_name: Mutex::default() }
    }

    pub(super) fn register(&self, host: &Host, params: RegisterParams) -> Result<Registered, Refusal> {
        let registered = |name: &str, sticky| Registered {
            name: name.into(),
            receiver: ReceiverId::new(HOST, name).to_string(),
            sticky,
        };
        let RegisterParams { filter, name, exported, permission, user } = params;
        let mut by_name = self.by_name.lock();
        if let Some(known) = name.as_ref().and_then(|name| by_name.get(name)) {
            return Ok(registered(known.name(), known.add_filter(filter)?));
        }
        if by_name.len() >= MOST_RECEIVERS {
            return Err(Refusal::TooManyReceivers);
        }
        let mut receiver = Receiver::new(filter);
        if let Some(name) = name {
            receiver = receiver.named(name);
        }
        if let Some(permission) = permission {
            receiver = receiver.permission(permission);
        }
        if let Some(users) = user {
            receiver = receiver.for_users(users);
        }
        if exported {
            receiver = receiver.exported();
        }
        let ask = self.ask.clone();
        let registration = host.register_fallible(receiver, move |delivery| deliver(ask.clone(), delivery))?;
        let registered = registered(registration.name(), registration.sticky().cloned());
        by_name.insert(registration.name().into(), registration);
        Ok(registered)
    }

    pub(super) fn unregister(&self, name: &str) -> Result<(), Refusal> {
        self.by_name.lock().remove(name).map(drop).ok_or(Refusal::NotRegistered)
    }

    /// Unregisters every receiver. Their waiting deliveries are skipped as `gone`.
    pub(super) fn end(&self) {
        self.by_name.lock().clear();
    }
}

async fn deliver(ask: Arc<Ask>, delivery: Delivery) -> Result<(), Fault> {
    let before = delivery.result();
    let params = DeliveryParams {
        intent: delivery.intent().clone(),
        id: delivery.broadcast_id().unwrap_or_default(),
        name: delivery.receiver().into(),
        sender: delivery.sender().into(),
        user: delivery.users(),
        ordered: delivery.is_ordered(),
        replay: delivery.is_replay(),
        result: before.clone().into(),
    };

    let trap = |message: String| Fault::new(Failure::Trap, message);
    let answer = ask(params).await.ok_or_else(|| Fault::new(Failure::Killed, "its client went away"))?;
    let answer = answer.map_err(|message| trap(format!("its client failed: {}", escape(&message))))?;
    let edit = serde_json::from_value::<Option<Edit>>(answer)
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
