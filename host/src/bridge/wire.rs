//! The JSON format of a broadcast in the stream and in the bucket.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::catalog::Envelope;
use crate::intent::{Broadcast, Extras, Intent, IntentSpec, Restrictions, TraceContext, Users};
use crate::policy::BridgePolicy;

/// The supported wire versions. Version 2 only adds structured extras, which version 1 nodes cannot represent.
const VERSIONS: RangeInclusive<u32> = 1..=2;

/// A broadcast on the wire. Unknown keys are ignored, so a change that older nodes must not ignore requires a new
/// version.
#[derive(Serialize, Deserialize)]
pub(super) struct Message {
    version: u32,
    pub id: String,
    pub node: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    /// The package that set a sticky broadcast, and may therefore change it on any node. This grants no other rights.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub author: Option<String>,
    pub intent: Intent,
    pub user: Users,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    require: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty", rename = "exclude-permissions")]
    exclude_permissions: Vec<String>,
    #[serde(default, skip_serializing_if = "Vec::is_empty", rename = "exclude-packages")]
    exclude_packages: Vec<String>,
    /// This is kept as text, so that a malformed value loses only the trace and not the broadcast.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    traceparent: Option<String>,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    tracestate: Option<String>,
}

impl Message {
    pub(super) fn new(id: String, config: &BridgePolicy, envelope: &Envelope) -> Self {
        let Restrictions { require, exclude_permissions, exclude_packages } = envelope.broadcast.restrictions().clone();
        let node = config.node.clone();
        let group = config.group.clone();
        let intent = envelope.intent().clone();
        let trace = envelope.broadcast.trace.as_deref();
        Self {
            version: if intent.extras().iter().any(|(_, value)| value.is_structured()) { 2 } else { 1 },
            id,
            node,
            group,
            author: envelope.broadcast.sticky.then(|| envelope.sender.name.to_string()),
            intent,
            user: envelope.users,
            require,
            exclude_permissions,
            exclude_packages,
            traceparent: trace.map(ToString::to_string),
            tracestate: trace.and_then(TraceContext::state).map(String::from),
        }
    }

    pub(super) fn decode(bytes: &[u8]) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Versioned {
            version: u32,
        }
        let message = serde_json::from_slice::<Self>(bytes);
        let version = message
            .as_ref()
            .map(|message| message.version)
            .or_else(|_| serde_json::from_slice(bytes).map(|Versioned { version }| version));
        match (message, version) {
            (_, Ok(version)) if !VERSIONS.contains(&version) => Err(format!(
                "the message has wire version {version}, but this node supports only versions 1 to {}; \
                 upgrade this node",
                VERSIONS.end()
            )),
            (Ok(message), _) if message.has_valid_names() => Ok(message),
            (Ok(_), _) => Err("the message's `node`, `id` or `author` is malformed".into()),
            (Err(cause), _) => Err(crate::text::escape(&crate::text::clip(&cause.to_string(), 256)).into()),
        }
    }

    fn has_valid_names(&self) -> bool {
        let author = self.author.as_deref().unwrap_or_default();
        BridgePolicy::is_name(&self.node) && self.id.len() <= 128 && author.len() <= 1024
    }

    /// Converts the message to a broadcast from `bridge.NODE` in user 0, whichever package originally sent it.
    pub(super) fn into_broadcast(self) -> Broadcast {
        let Self { require, exclude_permissions, exclude_packages, .. } = self;
        let broadcast =
            Broadcast::new(self.intent).for_users(self.user).on_behalf_of(crate::package::bridge_sender(&self.node), 0);
        let trace = TraceContext::join(self.traceparent.and_then(|text| text.parse().ok()), self.tracestate.as_deref());
        let broadcast = Broadcast { trace: trace.map(Box::new), ..broadcast };
        broadcast.restricted(Restrictions { require, exclude_permissions, exclude_packages })
    }
}

/// Returns the bucket's key for a sticky broadcast, which is a hash of its identity and its user.
pub(super) fn sticky_key(envelope: &Envelope) -> String {
    let IntentSpec { action, data, mime_type, categories, package, .. } =
        envelope.intent().clone().with_extras(Extras::new()).into();
    let identity = serde_json::json!([action, data, mime_type, categories, package, envelope.users]);
    crate::text::hex(&Sha256::digest(identity.to_string()))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_reads_as_it_was_stored() {
        let stored =
            br#"{"version":1,"id":"r-7","node":"a","user":10,"require":["P"],"exclude-packages":["x"],"later":0,
            "intent":{"action":"A","package":"p","extras":{"n":1},"flags":["foreground"]}}"#;
        let intent = Intent::new("A").with_package("p").extra("n", 1).with_flag(crate::Flag::Foreground);
        let expected =
            Broadcast::new(intent).for_users(10).require("P").exclude_package("x").on_behalf_of("bridge.a", 0);
        assert_eq!(Message::decode(stored).unwrap().into_broadcast(), expected);
    }

    #[test]
    fn the_error_names_an_unsupported_version() {
        let error = Message::decode(br#"{"version":3}"#).err().unwrap();
        assert!(error.contains("wire version 3, but this node supports only versions 1 to 2"));
    }

    #[test]
    fn only_structured_extras_require_version_2() {
        let policy = crate::Policy::parse("bridge = { url = 'nats://127.0.0.1', node = 'a', export = ['A'] }").unwrap();
        let config = policy.bridge.clone().unwrap();
        let catalog = crate::catalog::Catalog::new(policy.into());
        for (extras, version) in [(r#"{"a": [1, 0.5], "b": {"base64": "AP8="}}"#, 1), (r#"{"a": {"b": [null]}}"#, 2)] {
            let intent = Intent::new("A").with_extras(serde_json::from_str(extras).unwrap());
            let envelope = Envelope::new(intent.clone().into(), catalog.sender(catalog.host(), 0));
            let stored = serde_json::to_vec(&Message::new("r-1".into(), &config, &envelope)).unwrap();
            let read = Message::decode(&stored).unwrap();
            assert_eq!((read.version, read.intent), (version, intent));
        }
    }
}
