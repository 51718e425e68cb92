use serde::Serialize;

use crate::package::ReceiverId;
use crate::text::Place;

/// How much a finding matters. The gravest sorts first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Severity {
    /// A package can do what it should not.
    High,
    /// A rule is weaker than it looks, or a package cannot work.
    Medium,
    /// It is probably as intended.
    Low,
}

impl Severity {
    /// Its name in JSON.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::High => "high",
            Self::Medium => "medium",
            Self::Low => "low",
        }
    }
}

/// Something in a manifest or the policy that looks like a mistake.
#[derive(Clone, Debug, Serialize)]
pub struct Finding {
    pub(crate) id: String,
    #[serde(skip)]
    pub(crate) kind: &'static str,
    /// Set if the finding is about one receiver.
    #[serde(skip)]
    pub(crate) receiver: Option<ReceiverId>,
    pub(crate) severity: Severity,
    pub(crate) message: String,
    pub(crate) at: Place,
    pub(crate) fix: String,
    pub(crate) accepted: bool,
    /// Why the policy accepts it.
    pub(crate) reason: Option<String>,
}

impl Finding {
    /// `KIND:SUBJECT`, as the policy's `accept` names it.
    pub fn id(&self) -> &str {
        &self.id
    }

    /// How much it matters.
    pub fn severity(&self) -> Severity {
        self.severity
    }

    pub(super) fn about(self, receiver: &ReceiverId) -> Self {
        Self { receiver: Some(receiver.clone()), ..self }
    }

    /// What is wrong. It may quote a manifest, unescaped.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The `file:line` that it is about.
    pub fn location(&self) -> Option<String> {
        self.at.location()
    }

    /// What would mend it.
    pub fn fix(&self) -> &str {
        &self.fix
    }

    /// Whether the policy accepts it.
    pub fn is_accepted(&self) -> bool {
        self.accepted
    }
}

pub(super) fn finding(
    kind: &'static str,
    subject: &str,
    message: String,
    at: Place,
    fix: impl Into<String>,
) -> Finding {
    let is_grave = matches!(kind, "assertion" | "exported-open" | "ahead-of-system");
    let severity = if is_grave { Severity::High } else { Severity::Medium };
    let id = format!("{kind}:{subject}");
    Finding { id, kind, receiver: None, severity, message, at, fix: fix.into(), accepted: false, reason: None }
}

pub(super) fn minor(finding: Finding) -> Finding {
    Finding { severity: Severity::Low, ..finding }
}
