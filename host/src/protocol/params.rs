//! The parameters of requests. A parameter that is left out counts as null, false or empty.

use std::path::PathBuf;

use serde::{Deserialize, Deserializer, Serialize, de};

use super::Error;
use crate::intent::{Extras, Filter, Origin, SendSpec, Users, Value};
use crate::package::Manifest;
use crate::policy::Policy;
use crate::text::LoadError;

/// The protocol's key for the sender, and the bindings' name for it. `from` is a keyword in Python.
pub(crate) const SENDER: (&str, &str) = ("from", "sender");

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct NoParams {}

/// For the released methods that accept any parameters and ignore them. A new method uses [`NoParams`].
#[derive(Serialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub(crate) struct IgnoredParams {}

impl<'de> Deserialize<'de> for IgnoredParams {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        de::IgnoredAny::deserialize(deserializer).map(|_| Self {})
    }
}

/// The options of a broadcast.
#[derive(Default, Serialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub(crate) struct SendParams {
    #[serde(flatten)]
    pub spec: SendSpec,
    /// Also wait for everything that the broadcast causes, and report it.
    #[serde(default)]
    pub follow: bool,
}

impl SendParams {
    const FOLLOW: &str = "follow";

    /// Reads a binding's options without a detour through JSON.
    pub(crate) fn from_options(mut options: Extras) -> Result<Self, crate::ConvertError> {
        let follow = options.remove(Self::FOLLOW) == Some(Value::Bool(true));
        Ok(Self { spec: options.to_serde()?, follow })
    }
}

// With serde's `flatten`, a misspelt key would be ignored.
impl<'de> Deserialize<'de> for SendParams {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut keys = serde_json::Map::deserialize(deserializer)?;
        let follow = keys.remove(Self::FOLLOW).map_or(Some(false), |follow| follow.as_bool());
        let follow = follow.ok_or_else(|| de::Error::custom("`follow` is true or false"))?;
        Ok(Self { spec: SendSpec::deserialize(keys).map_err(de::Error::custom)?, follow })
    }
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct PeekParams {
    pub filter: Filter,
    /// Ask on behalf of `package` or `package@user`.
    pub from: Option<Origin>,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct RegisterParams {
    pub filter: Filter,
    /// The receiver is `host/NAME` in reports. Without a name, it gets a number.
    pub name: Option<String>,
    /// Packages that are not system may reach the receiver.
    #[serde(default)]
    pub exported: bool,
    /// A permission that senders must hold.
    pub permission: Option<String>,
    /// The user to listen to, which is 0 by default.
    pub user: Option<Users>,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct UnregisterParams {
    pub name: String,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct InstallParams {
    /// The path of a manifest or a package file.
    pub manifest: Option<PathBuf>,
    /// The contents of a package file, in place of a path.
    pub bytes: Option<Bytes>,
    /// Accept a lower version than the signed one that is installed.
    #[serde(default)]
    pub allow_downgrade: bool,
}

impl InstallParams {
    /// Returns the function that reads the package, which may block.
    pub(super) fn into_reader(self) -> Result<impl FnOnce() -> Result<Manifest, LoadError>, Error> {
        let source = match (self.manifest, self.bytes) {
            (Some(path), None) => PathOr::Path(path),
            (None, Some(Bytes(bytes))) => PathOr::Contents(bytes),
            (None, None) => return Err(Error::invalid("missing field `manifest`; give a path there, or give `bytes`")),
            (Some(_), Some(_)) => return Err(Error::invalid("give the package as `manifest` or as `bytes`, not both")),
        };
        Ok(move || {
            let manifest = match source {
                PathOr::Path(path) => Manifest::load(path)?,
                PathOr::Contents(bytes) => Manifest::from_package("the given bytes".as_ref(), bytes.into())?,
            };
            Ok(if self.allow_downgrade { manifest.allow_downgrade() } else { manifest })
        })
    }
}

enum PathOr<T> {
    Path(PathBuf),
    Contents(T),
}

/// In JSON, this is `{"base64": "…"}`, as bytes are in extras.
#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema), schemars(!try_from, !into))]
#[serde(try_from = "Value", into = "Value")]
pub(crate) struct Bytes(Vec<u8>);

impl TryFrom<Value> for Bytes {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        match value {
            Value::Bytes(bytes) => Ok(Self(bytes)),
            _ => Err(r#"write `bytes` as {"base64": "…"}, in standard Base64 with padding"#),
        }
    }
}

impl From<Bytes> for Value {
    fn from(Bytes(bytes): Bytes) -> Self {
        Self::Bytes(bytes)
    }
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct PolicyParams {
    pub path: Option<PathBuf>,
    /// The policy's TOML, in place of a path.
    pub text: Option<String>,
}

impl PolicyParams {
    /// Returns the function that reads the policy, which may block.
    pub(crate) fn into_reader(self) -> Result<impl FnOnce() -> Result<Policy, LoadError>, Error> {
        let source = match (self.path, self.text) {
            (Some(path), None) => PathOr::Path(path),
            (None, Some(text)) => PathOr::Contents(text),
            (None, None) => return Err(Error::invalid("give the policy as a file's `path` or as `text`")),
            (Some(_), Some(_)) => return Err(Error::invalid("give the policy as a file or as text, not both")),
        };
        Ok(move || match source {
            PathOr::Path(path) => Policy::load(path),
            PathOr::Contents(text) => Policy::parse(&text),
        })
    }
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct BackupParams {
    /// The folder to create. It must not exist yet.
    #[cfg_attr(all(test, feature = "cli"), schemars(extend("format" = "path")))]
    pub path: PathBuf,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct PackageParams {
    pub package: String,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct ReceiverParams {
    /// `package/Name`.
    pub receiver: String,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct GrantParams {
    pub package: String,
    pub permission: String,
    /// Fail if the change would have no effect, instead of logging a warning.
    pub strict: Option<bool>,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct UserParams {
    pub user: u32,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct SubscriptionParams {
    pub subscription: u64,
}
