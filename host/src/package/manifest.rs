use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use serde::{Deserialize, Serialize};

use super::Script;
use super::stored::StoredCode;
use crate::intent::Filter;
use crate::text::{LoadError, Place, Source, named_enum};

named_enum! {
    /// Who holds a permission that it asks for.
    #[derive(Default)]
    pub enum Level {
        /// Everyone.
        #[default]
        Normal = "normal",
        /// Those to whom it is granted.
        Dangerous = "dangerous",
        /// Those who have the definer's signer.
        Signature = "signature",
    }
}

/// A package: its component, receivers, permissions and wants.
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub struct Manifest {
    /// Letters, digits, `.`, `_` and `-`.
    pub(crate) name: String,
    pub(crate) version: Option<String>,
    /// The component's file, beside or below the manifest. Without one the package is a stand-in.
    pub(crate) component: Option<String>,
    /// The permissions that the package asks for.
    #[serde(default)]
    pub(crate) uses_permissions: Vec<String>,
    /// The permissions that the package defines, under its own name.
    #[serde(default, rename = "permission")]
    pub(crate) permissions: Vec<PermissionDefinition>,
    #[serde(default, rename = "receiver")]
    pub(crate) receivers: Vec<ReceiverDeclaration>,
    #[serde(default)]
    pub(crate) wants: Wants,
    /// Defaults, which the policy overrides.
    #[serde(default)]
    pub(crate) config: BTreeMap<String, String>,
    #[serde(skip)]
    pub(crate) place: Place,
    #[serde(skip)]
    pub(super) is_from_a_file: bool,
    #[serde(skip)]
    pub(crate) may_downgrade: bool,
    #[serde(skip)]
    pub(crate) code: Option<Code>,
}

/// Where the component comes from.
#[derive(Clone)]
pub(crate) enum Code {
    InFolder(PathBuf),
    Bytes(Arc<[u8]>),
    /// The start of a package file. The key that signed it is kept here, so that it goes if the code is replaced.
    Packed {
        file: Arc<[u8]>,
        component_size: usize,
        key: Option<String>,
    },
    Stored(StoredCode),
}

impl std::fmt::Debug for Code {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::InFolder(folder) => folder.fmt(f),
            Self::Bytes(bytes) | Self::Packed { file: bytes, .. } => write!(f, "{} bytes", bytes.len()),
            Self::Stored(stored) => write!(f, "{} stored bytes", stored.size),
        }
    }
}

/// Defines a permission.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct PermissionDefinition {
    pub name: String,
    #[serde(default)]
    pub level: Level,
}

/// A receiver that the host starts on demand.
#[derive(Clone, Debug, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct ReceiverDeclaration {
    pub name: String,
    /// Whether other packages may reach it.
    #[serde(default)]
    pub exported: bool,
    /// What a sender must hold.
    pub permission: Option<String>,
    #[serde(default = "yes")]
    pub enabled: bool,
    /// Runs it in an instance of its own.
    pub process: Option<String>,
    /// Serves its deliveries from up to this many processes of its own at once.
    pub instances: Option<u32>,
    /// Runs it in user 0, whoever the broadcast is for.
    #[serde(default)]
    pub single_user: bool,
    /// Skips it in users other than 0.
    #[serde(default)]
    pub system_user_only: bool,
    /// The receiver, `package/Name`, that it stands for.
    pub alias_of: Option<String>,
    #[serde(default, rename = "filter")]
    pub filters: Vec<Filter>,
    /// What a stand-in does when it is called.
    pub does: Option<Script>,
}

fn yes() -> bool {
    true
}

/// Capabilities that the package asks for. It gets those that the policy also grants.
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Wants {
    /// Folders, each seen as `/NAME`.
    pub dirs: Vec<String>,
    /// Hosts for outgoing HTTP: `HOST`, `HOST:PORT` or `*.DOMAIN`.
    pub http: Vec<String>,
}

impl Manifest {
    /// Reads a manifest from TOML text. Give it a component with [`Manifest::with_component`].
    pub fn parse(toml: &str) -> Result<Self, LoadError> {
        Self::from_source(Source::new("manifest.toml", toml), None)
    }

    pub(crate) fn from_source(source: Arc<Source>, folder: Option<&Path>) -> Result<Self, LoadError> {
        source.parse::<Self>()?.anchored(Place::root(source), folder)
    }

    /// Ties a parsed manifest to its place in a file, and validates it.
    pub(crate) fn anchored(mut self, place: Place, folder: Option<&Path>) -> Result<Self, LoadError> {
        self.place = place;
        self.is_from_a_file = folder.is_some();
        self.code = folder.filter(|_| self.component.is_some()).map(|folder| Code::InFolder(folder.into()));
        self.validate()?;
        Ok(self)
    }

    /// A package with nothing but a name.
    pub(crate) fn named(name: &str) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    /// Uses these bytes as the component, in place of a file. A package that was signed no longer is.
    pub fn with_component(self, bytes: impl Into<Arc<[u8]>>) -> Self {
        Self { code: Some(Code::Bytes(bytes.into())), ..self }
    }

    /// The package's name. Unless the policy keeps it for a signer or pins its `sha256`, this is only its own claim.
    pub fn name(&self) -> &str {
        &self.name
    }

    /// The version that the package states.
    pub fn version(&self) -> Option<&str> {
        self.version.as_deref()
    }

    /// The permissions that the package asks for.
    pub fn uses_permissions(&self) -> impl Iterator<Item = &str> {
        self.uses_permissions.iter().map(String::as_str)
    }

    /// Nothing if it was not read from a file.
    pub(crate) fn file(&self) -> Option<&Path> {
        self.place.file().filter(|_| self.is_from_a_file)
    }

    pub(crate) fn is_stand_in(&self) -> bool {
        self.component.is_none() && self.code.is_none()
    }

    /// A package defines only `PACKAGE.NAME` and `PACKAGE.permission.NAME`.
    pub(crate) fn may_define(&self, permission: &str) -> bool {
        let own = permission.strip_prefix(&self.name).and_then(|rest| rest.strip_prefix('.'));
        let name = own.map(|rest| rest.strip_prefix("permission.").unwrap_or(rest));
        name.is_some_and(|name| !name.is_empty() && !name.contains('.'))
    }

    /// Those that it defines for the packages of its own signer.
    pub(crate) fn signature_permissions(&self) -> impl Iterator<Item = &PermissionDefinition> {
        self.permissions.iter().filter(|own| own.level == Level::Signature && self.may_define(&own.name))
    }

    /// What the `filters` and `patterns` limits count.
    pub(crate) fn filter_counts(&self) -> (usize, usize) {
        let filters = self.receivers.iter().flat_map(|receiver| &receiver.filters);
        filters.fold((0, 0), |(filters, patterns), filter| (filters + 1, patterns + filter.pattern_count()))
    }

    /// What the `instances` limit counts.
    pub(crate) fn instance_count(&self) -> usize {
        self.receivers.iter().filter_map(|receiver| receiver.instances).map(|count| count as usize).sum()
    }

    pub(crate) fn receiver_place(&self, index: usize) -> Place {
        self.place.at("receiver").at(index)
    }
}
