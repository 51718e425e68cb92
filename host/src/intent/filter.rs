use std::collections::BTreeSet;

use serde::{Deserialize, Deserializer, Serialize, de};

use super::uri::{Uri, fold_case};
use super::{Intent, Pattern, PatternKind, Value, WantedExtras};
use crate::text::{clip, named_enum};

named_enum! {
    /// The first of a filter's five tests that an intent fails.
    pub enum Miss {
        /// The filter does not list the action.
        Action = "action",
        /// The data does not fit the schemes, authorities, paths or ssps.
        Data = "data",
        /// The MIME type does not fit.
        Type = "type",
        /// The intent has a category that the filter does not list.
        Category = "category",
        /// An extra that the filter tests is missing, or has another value.
        Extras = "extras",
    }
}

/// A malformed MIME type, advanced glob or test on an extra.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct FilterError(pub(super) String);

/// Which intents a receiver wants. The answers are Android's, quirks included.
///
/// ```
/// use wasmcast::{Filter, Intent, Miss, Pattern};
///
/// let filter = Filter::new("OPEN").scheme("https").host("*.example.org").path(Pattern::prefix("/inbox"));
/// assert_eq!(filter.test(&Intent::new("OPEN").with_data("https://mail.example.org/inbox/7")), Ok(()));
/// assert_eq!(filter.test(&Intent::new("OPEN")), Err(Miss::Data));
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields)]
pub struct Filter {
    /// Higher goes first.
    #[serde(skip_serializing_if = "is_zero")]
    pub(crate) priority: i32,
    pub(crate) actions: BTreeSet<String>,
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub(crate) categories: BTreeSet<String>,
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub(crate) schemes: BTreeSet<String>,
    /// Tested only if there are schemes.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub(crate) authorities: BTreeSet<Authority>,
    /// Tested only if there are authorities.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub(crate) paths: BTreeSet<Pattern>,
    /// Patterns for the scheme-specific part.
    #[serde(skip_serializing_if = "BTreeSet::is_empty")]
    pub(crate) ssps: BTreeSet<Pattern>,
    /// MIME types, such as `text/plain` or `image/*`.
    #[serde(skip_serializing_if = "BTreeSet::is_empty", deserialize_with = "mime_types")]
    pub(crate) types: BTreeSet<String>,
    /// For each path through the extras, such as `repository.private`, a value or a list of them. All must hold.
    #[serde(skip_serializing_if = "WantedExtras::is_empty")]
    #[cfg_attr(feature = "cli", schemars(with = "super::Extras"))]
    pub(crate) extras: WantedExtras,
}

fn is_zero(number: &i32) -> bool {
    *number == 0
}

/// A host, or `*` and a suffix, and perhaps a port.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields)]
pub(crate) struct Authority {
    #[serde(deserialize_with = "folded")]
    pub host: String,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub port: Option<i32>,
}

impl Authority {
    pub(crate) fn new(host: &str, port: Option<i32>) -> Self {
        Self { host: fold_case(host), port }
    }

    fn matches(&self, uri: &Uri<'_>) -> bool {
        let Some(host) = &uri.host else { return false };
        let same_host = self.host.strip_prefix('*').map_or(*host == self.host, |suffix| host.ends_with(suffix));
        same_host && self.port.is_none_or(|port| port < 0 || uri.port == Some(port))
    }
}

fn folded<'de, D: Deserializer<'de>>(deserializer: D) -> Result<String, D::Error> {
    Ok(fold_case(&String::deserialize(deserializer)?))
}

fn mime_types<'de, D: Deserializer<'de>>(deserializer: D) -> Result<BTreeSet<String>, D::Error> {
    let types = Vec::<String>::deserialize(deserializer)?;
    types.into_iter().map(checked_type).collect::<Result<_, _>>().map_err(de::Error::custom)
}

fn checked_type(text: String) -> Result<String, FilterError> {
    match text.split_once('/') {
        Some((base, subtype)) if !base.is_empty() && !subtype.is_empty() => Ok(text),
        _ => Err(FilterError(format!("`{}` is not a MIME type; write it like text/plain or text/*", clip(&text, 80)))),
    }
}

/// An intent with its data taken apart, once for all filters.
pub(crate) struct Probe<'a> {
    pub(super) intent: &'a Intent,
    pub(super) uri: Option<Uri<'a>>,
}

impl<'a> Probe<'a> {
    pub(crate) fn new(intent: &'a Intent) -> Self {
        Self { intent, uri: intent.data().map(Uri::parse) }
    }

    pub(crate) fn scheme(&self) -> &str {
        self.uri.as_ref().and_then(|uri| uri.scheme).unwrap_or_default()
    }
}

impl Filter {
    /// A filter for one action, without data or type.
    pub fn new(action: impl Into<String>) -> Self {
        Self::default().action(action)
    }

    /// Adds an action.
    pub fn action(mut self, action: impl Into<String>) -> Self {
        self.actions.insert(action.into());
        self
    }

    /// Sets the priority. Higher goes first; the default is 0.
    pub fn priority(self, priority: i32) -> Self {
        Self { priority, ..self }
    }

    /// Adds a category that an intent may have.
    pub fn category(mut self, category: impl Into<String>) -> Self {
        self.categories.insert(category.into());
        self
    }

    /// Adds a URI scheme.
    pub fn scheme(mut self, scheme: impl Into<String>) -> Self {
        self.schemes.insert(scheme.into());
        self
    }

    /// Adds a host, on any port. A leading `*` makes it a suffix. Needs a scheme.
    pub fn host(mut self, host: &str) -> Self {
        self.authorities.insert(Authority::new(host, None));
        self
    }

    /// Adds a host on a port that the URI must state. Needs a scheme.
    pub fn host_and_port(mut self, host: &str, port: u16) -> Self {
        self.authorities.insert(Authority::new(host, Some(port.into())));
        self
    }

    /// Adds a path. Needs a host.
    pub fn path(mut self, pattern: Pattern) -> Self {
        self.paths.insert(pattern);
        self
    }

    /// Adds a pattern for the scheme-specific part. Needs a scheme.
    pub fn ssp(mut self, pattern: Pattern) -> Self {
        self.ssps.insert(pattern);
        self
    }

    /// Adds a MIME type, such as `text/plain` or `image/*`.
    pub fn mime_type(mut self, mime_type: impl Into<String>) -> Result<Self, FilterError> {
        self.types.insert(checked_type(mime_type.into())?);
        Ok(self)
    }

    /// Wants this text, number or boolean at a [path](super::Extras::at) through the extras. Of a list, or of several
    /// calls with one path, any value will do. Every path must hold.
    pub fn extra(mut self, path: &str, wanted: impl Into<Value>) -> Result<Self, FilterError> {
        self.extras.add(path, wanted.into())?;
        Ok(self)
    }

    /// Whether the intent matches, and if not, which test it fails first.
    pub fn test(&self, intent: &Intent) -> Result<(), Miss> {
        self.test_probe(&Probe::new(intent))
    }

    pub(crate) fn test_probe(&self, probe: &Probe<'_>) -> Result<(), Miss> {
        if !self.actions.contains(probe.intent.action()) {
            return Err(Miss::Action);
        }
        self.test_past_action(probe)
    }

    pub(crate) fn test_past_action(&self, probe: &Probe<'_>) -> Result<(), Miss> {
        if !self.accepts_data(probe) {
            return Err(Miss::Data);
        }
        if !probe.intent.mime_type().map_or(self.types.is_empty(), |mime_type| self.accepts_type(mime_type)) {
            return Err(Miss::Type);
        }
        if probe.intent.categories().len() > 0
            && !probe.intent.categories().all(|category| self.categories.contains(category))
        {
            return Err(Miss::Category);
        }
        if !self.extras.is_empty() && self.extras.first_failing(probe.intent.extras()).is_some() {
            return Err(Miss::Extras);
        }
        Ok(())
    }

    fn accepts_data(&self, probe: &Probe<'_>) -> bool {
        if self.schemes.is_empty() {
            if self.types.is_empty() {
                return probe.uri.is_none() && probe.intent.mime_type().is_none();
            }
            return matches!(probe.scheme(), "" | "content" | "file");
        }
        if !self.schemes.contains(probe.scheme()) {
            return false;
        }
        let Some(uri) = &probe.uri else { return self.authorities.is_empty() };
        if self.ssps.iter().any(|pattern| pattern.matches(&uri.ssp)) {
            return true;
        }
        if self.authorities.is_empty() {
            return self.ssps.is_empty();
        }
        let path_fits = |path: &str| self.paths.iter().any(|pattern| pattern.matches(path));
        self.authorities.iter().any(|authority| authority.matches(uri))
            && (self.paths.is_empty() || uri.path.as_deref().is_some_and(path_fits))
    }

    fn accepts_type(&self, wanted: &str) -> bool {
        let (base, subtype) = wanted.split_once('/').unwrap_or((wanted, ""));
        self.types.iter().any(|own| {
            let (own_base, own_subtype) = own.split_once('/').unwrap_or((own, ""));
            own == wanted
                || own == "*/*"
                || wanted == "*/*"
                || own_base == base && (own_subtype == "*" || subtype == "*")
        })
    }

    /// What the `patterns` limit counts: the entries that are tried one by one. A glob counts 16.
    pub(crate) fn pattern_count(&self) -> usize {
        let tests = self.paths.len() + self.ssps.len() + self.authorities.len() + self.types.len() + self.extras.len();
        tests + 15 * self.glob_count()
    }

    /// Each may read a whole URI, while other broadcasts wait.
    fn glob_count(&self) -> usize {
        let is_glob = |pattern: &&Pattern| matches!(pattern.kind, PatternKind::Glob | PatternKind::AdvancedGlob);
        self.paths.iter().chain(&self.ssps).filter(is_glob).count()
    }

    /// Roughly the memory in use, the index included.
    pub(crate) fn weight(&self) -> usize {
        let hosts = self.authorities.iter().map(|authority| &authority.host);
        let texts = self.actions.iter().chain(&self.categories).chain(&self.schemes).chain(&self.types).chain(hosts);
        let patterns = self.paths.iter().chain(&self.ssps).map(Pattern::weight);
        let entries: usize = texts.map(|text| 64 + 2 * text.len()).chain(patterns).sum();
        1024 + 512 * self.actions.len() + entries + self.extras.weight()
    }
}
