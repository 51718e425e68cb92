use serde::Deserialize;

use super::is_listed;
use crate::intent::{Filter, Intent};

/// Blocks or logs the deliveries that meet all its conditions. In each list, an entry that ends in `*` is a prefix.
#[derive(Clone, Debug, Default, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(default, deny_unknown_fields, rename_all = "kebab-case")]
pub struct FirewallRule {
    /// Shown in reports.
    pub(crate) name: String,
    pub(crate) effect: Effect,
    pub(crate) actions: Option<Vec<String>>,
    /// Packages, or `package/Name`.
    pub(crate) receivers: Option<Vec<String>>,
    pub(crate) senders: Option<Vec<String>>,
    pub(crate) except_senders: Vec<String>,
    /// Packages, or `package/Name`.
    pub(crate) except_receivers: Vec<String>,
    pub(crate) except_actions: Vec<String>,
    /// Must have actions.
    pub(crate) filter: Option<Filter>,
}

/// What a matching rule does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(rename_all = "kebab-case")]
pub(crate) enum Effect {
    #[default]
    Block,
    Log,
}

/// One delivery, as the firewall sees it.
#[derive(Clone, Copy)]
pub(crate) struct Traffic<'a> {
    pub intent: &'a Intent,
    pub sender: &'a str,
    pub package: &'a str,
    /// `package/Name`.
    pub receiver: &'a str,
}

impl FirewallRule {
    /// A rule that skips the deliveries that it matches.
    pub fn block(name: impl Into<String>) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    /// A rule that only reports the deliveries that it matches.
    pub fn log(name: impl Into<String>) -> Self {
        Self { effect: Effect::Log, ..Self::block(name) }
    }

    /// Adds an action that it applies to.
    pub fn action(mut self, action: impl Into<String>) -> Self {
        self.actions.get_or_insert_default().push(action.into());
        self
    }

    /// Adds a receiving package, or `package/Name`, that it applies to.
    pub fn receiver(mut self, receiver: impl Into<String>) -> Self {
        self.receivers.get_or_insert_default().push(receiver.into());
        self
    }

    /// Adds a sender that it applies to.
    pub fn sender(mut self, package: impl Into<String>) -> Self {
        self.senders.get_or_insert_default().push(package.into());
        self
    }

    /// Adds a sender that it spares.
    pub fn except_sender(mut self, package: impl Into<String>) -> Self {
        self.except_senders.push(package.into());
        self
    }

    /// Adds a receiving package, or `package/Name`, that it spares.
    pub fn except_receiver(mut self, receiver: impl Into<String>) -> Self {
        self.except_receivers.push(receiver.into());
        self
    }

    /// Adds an action that it spares.
    pub fn except_action(mut self, action: impl Into<String>) -> Self {
        self.except_actions.push(action.into());
        self
    }

    /// Applies it only to intents that match this filter.
    pub fn filter(self, filter: Filter) -> Self {
        Self { filter: Some(filter), ..self }
    }

    pub(crate) fn matches(&self, traffic: Traffic<'_>) -> bool {
        let holds = |entries: &Option<Vec<String>>, text| entries.as_ref().is_none_or(|list| is_listed(list, text));
        holds(&self.actions, traffic.intent.action())
            && (holds(&self.receivers, traffic.package) || holds(&self.receivers, traffic.receiver))
            && holds(&self.senders, traffic.sender)
            && !is_listed(&self.except_senders, traffic.sender)
            && !is_listed(&self.except_receivers, traffic.package)
            && !is_listed(&self.except_receivers, traffic.receiver)
            && !is_listed(&self.except_actions, traffic.intent.action())
            && self.filter.as_ref().is_none_or(|filter| filter.test(traffic.intent).is_ok())
    }

    /// Its lists of packages and receivers.
    pub(crate) fn name_lists(&self) -> impl Iterator<Item = &Vec<String>> {
        self.receivers.iter().chain(&self.senders).chain([&self.except_receivers, &self.except_senders])
    }

    pub(crate) fn action_lists(&self) -> impl Iterator<Item = &Vec<String>> {
        self.actions.iter().chain([&self.except_actions])
    }

    /// Its name, or else its number in the policy.
    pub(crate) fn title(&self, index: usize) -> String {
        if self.name.is_empty() { format!("#{}", index + 1) } else { self.name.clone() }
    }
}
