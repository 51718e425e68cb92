//! One client's receivers. Each delivery is a request to the client, and the client's answer finishes it.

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
use crate::report::{Rejection, Why};
use crate::text::{Place, escape};
use crate::{BroadcastResult, Delivery, Extras, Failure, Host, Intent, Receiver, Refusal, Registration, Users};

const MAX_RECEIVERS: usize = 1000;

/// The method name of a delivery, which is the only request that a host sends to a client.
pub(crate) const ON_RECEIVE: &str = "on-receive";

/// A broadcast that is being delivered to a registered function. It has the fields of the intent, and the result so
/// far.
#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub(crate) struct DeliveryParams {
    #[serde(flatten)]
    pub intent: Intent,
    /// A unique string that identifies the broadcast, and is the same for all of its receivers. It is not the numeric
    /// `id` of the report.
    pub id: String,
    /// The name under which the receiver was registered.
    pub name: String,
    /// The name of the sending package, or `host`.
    pub sender: String,
    /// The user that the broadcast was sent to, or `"all"`.
    pub user: Users,
    /// Whether the broadcast is ordered. Changing the result and aborting only have an effect if it is.
    pub ordered: bool,
    /// Whether this is an earlier sticky broadcast that is being replayed to a new registration.
    pub replay: bool,
    /// The result as the previous receiver left it. In an ordered broadcast, changes to it are passed to the next
    /// receiver, and finally to the sender.
    pub result: ResultSpec,
    /// The delivery's W3C trace context, as the value of a `traceparent` header. This is set only if the broadcast is
    /// part of a trace.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub traceparent: Option<String>,
    /// The value of the `tracestate` header that belongs to `traceparent`, if there is one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub tracestate: Option<String>,
}

/// A client's answer to a delivery. Omitted parts of the result stay unchanged.
#[derive(Default, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(super) struct Edit {
    /// The new result code.
    code: Option<i32>,
    /// The new result data. `None` clears the data.
    #[serde(deserialize_with = "deserialize_present")]
    data: Option<Option<String>>,
    /// The new result extras, which replace all previous extras.
    extras: Option<Extras>,
    /// Whether to veto the broadcast.
    abort: bool,
}

/// Distinguishes null, which clears the data, from an omitted key.
fn deserialize_present<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<Option<String>>, D::Error> {
    Option::deserialize(deserializer).map(Some)
}

/// The JSON of an [`Edit`], or the client's error message.
pub(crate) type Answer = Result<serde_json::Value, String>;

/// Hands a delivery to the client. The future resolves to `None` if the client disconnects before it answers.
type DeliverFn = dyn Fn(DeliveryParams) -> Pin<Box<dyn Future<Output = Option<Answer>> + Send>> + Send + Sync;

pub(super) struct Receivers {
    to_client: Arc<DeliverFn>,
    by_name: Mutex<HashMap<String, Registration>>,
}

impl Receivers {
    pub(super) fn new(to_client: Arc<DeliverFn>) -> Self {
        Self { to_client, by_name: Mutex::default() }
    }

    pub(super) fn register(&self, host: &Host, params: RegisterParams) -> Result<Registered, Rejection> {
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
        if by_name.len() >= MAX_RECEIVERS {
            let text = format!("the client has reached the fixed limit of {MAX_RECEIVERS} receivers");
            let why = Why::new(text, Place::default(), "unregister some receivers");
            return Err(Rejection::new(Refusal::TooManyReceivers, why));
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
        let to_client = self.to_client.clone();
        let registration = host.register_fallible(receiver, move |delivery| deliver(to_client.clone(), delivery))?;
        let registered = registered(registration.name(), registration.sticky().cloned());
        by_name.insert(registration.name().into(), registration);
        Ok(registered)
    }

    pub(super) fn unregister(&self, name: &str) -> Result<(), Refusal> {
        self.by_name.lock().remove(name).map(drop).ok_or(Refusal::NotRegistered)
    }

    /// Unregisters every receiver. Their queued deliveries are skipped as `gone`.
    pub(super) fn end(&self) {
        self.by_name.lock().clear();
    }
}

async fn deliver(to_client: Arc<DeliverFn>, delivery: Delivery) -> Result<(), Fault> {
    let before = delivery.result();
    let trace = delivery.trace_context();
    let params = DeliveryParams {
        intent: delivery.intent().clone(),
        id: delivery.broadcast_id().unwrap_or_default(),
        name: delivery.receiver().into(),
        sender: delivery.sender().into(),
        user: delivery.users(),
        ordered: delivery.is_ordered(),
        replay: delivery.is_replay(),
        result: before.clone().into(),
        traceparent: trace.as_ref().map(ToString::to_string),
        tracestate: trace.as_ref().and_then(|trace| trace.state()).map(String::from),
    };

    let trap = |message: String| Fault::new(Failure::Trap, message);
    let answer =
        to_client(params).await.ok_or_else(|| Fault::new(Failure::Killed, "the receiver's client disconnected"))?;
    let answer = answer.map_err(|message| trap(format!("the receiver's client failed: {}", escape(&message))))?;
    let edit = serde_json::from_value::<Option<Edit>>(answer)
        .map_err(|cause| trap(format!("the receiver's client sent a malformed reply: {cause}")))?
        .unwrap_or_default();
    let edited = BroadcastResult {
        code: edit.code.unwrap_or(before.code),
        data: edit.data.unwrap_or(before.data),
        extras: edit.extras.unwrap_or(before.extras),
        ..before
    };
    delivery
        .set_result(edited)
        .map_err(|refusal| trap(format!("the receiver's change to the result was refused: {}", refusal.advice())))?;
    if edit.abort {
        delivery.abort();
    }
    Ok(())
}
