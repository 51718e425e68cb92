//! The parameters of requests. An omitted parameter counts as null, false or empty.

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

/// The parameters of the released methods that accept anything and ignore it. New methods must use [`NoParams`].
#[derive(Serialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub(crate) struct IgnoredParams {}

impl<'de> Deserialize<'de> for IgnoredParams {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        de::IgnoredAny::deserialize(deserializer).map(|_| Self {})
    }
}

/// The options for sending a broadcast. All are optional: by default, the host sends an unordered broadcast to every
/// matching receiver of user 0.
#[derive(Default, Serialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
pub(crate) struct SendParams {
    #[serde(flatten)]
    pub spec: SendSpec,
    /// Whether to also wait for the broadcasts that this broadcast causes, and to include their deliveries in the
    /// report. Only `send` uses this option. Defaults to `false`.
    #[serde(default)]
    pub follow: bool,
}

impl SendParams {
    const FOLLOW: &str = "follow";
    const BAD_FOLLOW: &str = "`follow` must be true or false";

    /// Reads a binding's options without converting them to JSON.
    pub(crate) fn from_options(mut options: Extras) -> Result<Self, crate::ConvertError> {
        let follow = match options.remove(Self::FOLLOW) {
            None => false,
            Some(Value::Bool(follow)) => follow,
            Some(_) => return Err(de::Error::custom(Self::BAD_FOLLOW)),
        };
        Ok(Self { spec: options.to_serde()?, follow })
    }
}

// Written by hand, because serde's `flatten` would silently ignore a misspelt key.
impl<'de> Deserialize<'de> for SendParams {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut keys = serde_json::Map::deserialize(deserializer)?;
        let follow = keys.remove(Self::FOLLOW).map_or(Some(false), |follow| follow.as_bool());
        let follow = follow.ok_or_else(|| de::Error::custom(Self::BAD_FOLLOW))?;
        Ok(Self { spec: SendSpec::deserialize(keys).map_err(de::Error::custom)?, follow })
    }
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct PeekParams {
    pub filter: Filter,
    /// Looks on behalf of `package` or `package@user`. Defaults to the host, as user 0.
    pub from: Option<Origin>,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct RegisterParams {
    pub filter: Filter,
    /// The receiver's name, which reports show as `host/NAME`. Defaults to a numbered name, such as `Receiver1`.
    pub name: Option<String>,
    /// Whether any package may send to the receiver. By default, only the host and system packages may.
    #[serde(default)]
    pub exported: bool,
    /// A permission that senders must hold.
    pub permission: Option<String>,
    /// The user whose broadcasts to receive, or `all`. Defaults to user 0.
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
    /// The contents of a package file. It cannot be combined with `manifest`.
    pub bytes: Option<Bytes>,
    /// Whether to accept a version that is lower than the installed, signed version.
    #[serde(default)]
    pub allow_downgrade: bool,
}

impl InstallParams {
    /// Returns the function that reads the package, which may block.
    pub(super) fn into_reader(self) -> Result<impl FnOnce() -> Result<Manifest, LoadError>, Error> {
        let source = match (self.manifest, self.bytes) {
            (Some(path), None) => PathOr::Path(path),
            (None, Some(Bytes(bytes))) => PathOr::Contents(bytes),
            (None, None) => {
                return Err(Error::invalid(
                    "missing field `manifest`; pass a path as `manifest`, or a package file as `bytes`",
                ));
            }
            (Some(_), Some(_)) => return Err(Error::invalid("pass either `manifest` or `bytes`, not both")),
        };
        Ok(move || {
            let manifest = match source {
                PathOr::Path(path) => Manifest::load(path)?,
                PathOr::Contents(bytes) => Manifest::from_package("the given bytes".as_ref(), bytes[..].into())?,
            };
            Ok(if self.allow_downgrade { manifest.allow_downgrade() } else { manifest })
        })
    }
}

enum PathOr<T> {
    Path(PathBuf),
    Contents(T),
}

/// Binary data. In JSON it is `{"base64": "…"}`, like bytes in extras.
#[derive(Clone, Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema), schemars(!try_from, !into))]
#[serde(try_from = "Value", into = "Value")]
pub(crate) struct Bytes(#[cfg_attr(all(test, feature = "cli"), schemars(with = "Vec<u8>"))] bytes::Bytes);

impl Bytes {
    pub(crate) fn from_owner(owner: impl AsRef<[u8]> + Send + 'static) -> Self {
        Self(bytes::Bytes::from_owner(owner))
    }
}

impl TryFrom<Value> for Bytes {
    type Error = &'static str;

    fn try_from(value: Value) -> Result<Self, Self::Error> {
        match value {
            Value::Bytes(bytes) => Ok(Self(bytes.into())),
            _ => Err(r#"`bytes` is not binary data; write {"base64": "…"}, using standard Base64 with padding"#),
        }
    }
}

impl From<Bytes> for Value {
    fn from(Bytes(bytes): Bytes) -> Self {
        Self::Bytes(bytes.into())
    }
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct PolicyParams {
    pub path: Option<PathBuf>,
    /// The policy as a TOML string. It cannot be combined with `path`.
    pub text: Option<String>,
}

impl PolicyParams {
    /// Returns the function that reads the policy, which may block.
    pub(crate) fn into_reader(self) -> Result<impl FnOnce() -> Result<Policy, LoadError>, Error> {
        let source = match (self.path, self.text) {
            (Some(path), None) => PathOr::Path(path),
            (None, Some(text)) => PathOr::Contents(text),
            (None, None) => {
                return Err(Error::invalid("no policy was given; pass either a file's `path` or the policy's `text`"));
            }
            (Some(_), Some(_)) => return Err(Error::invalid("pass the policy either as a file or as text, not both")),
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
    /// The folder to create, which must not exist yet.
    #[cfg_attr(all(test, feature = "cli"), schemars(extend("format" = "path")))]
    pub path: PathBuf,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct PackageParams {
    /// The name of the package, such as `org.example.tagger`.
    pub package: String,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct ReceiverParams {
    /// The receiver, as `package/Name`.
    pub receiver: String,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct GrantParams {
    /// The name of the package, such as `org.example.tagger`.
    pub package: String,
    /// The full name of the permission, such as `org.example.permission.READ_MAIL`.
    pub permission: String,
    /// Whether a change that would have no effect is an error. By default, the host only logs a warning.
    pub strict: Option<bool>,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct UserParams {
    /// The user's number.
    pub user: u32,
}

#[derive(Serialize, Deserialize)]
#[cfg_attr(all(test, feature = "cli"), derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct SubscriptionParams {
    pub subscription: u64,
}
