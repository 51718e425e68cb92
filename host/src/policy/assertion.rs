//! What a policy promises, as it is written.

use std::collections::BTreeSet;

use serde::Deserialize;

use super::Policy;
use super::validate::check_names;
use crate::intent::ReceiverPath;
use crate::package::is_word;
use crate::text::{LoadError, Place};

/// Something that must hold for every package, installed or not. In each list, an entry that ends in `*` is a prefix.
#[derive(Clone, Debug, Deserialize)]
#[cfg_attr(feature = "cli", derive(schemars::JsonSchema))]
#[serde(deny_unknown_fields, rename_all = "kebab-case")]
pub(crate) struct Assertion {
    pub name: String,
    /// The action that it speaks of. A final `*` makes it a prefix.
    pub action: Option<String>,
    /// Or the receiver, `package/Name`.
    pub receiver: Option<String>,
    /// What the application requires of receivers when it sends this.
    #[serde(default)]
    pub require: Vec<String>,
    pub heard_only_by: Option<Vec<String>>,
    pub sent_only_by: Option<Vec<String>>,
    pub vetoed_only_by: Option<Vec<String>>,
    /// Beside the receiver's own package.
    pub reached_only_by: Option<Vec<String>>,
    /// It reaches no package that has a way out of the machine, directly or through others.
    #[serde(default)]
    pub never_leaves: bool,
    /// Packages at which the search of `never-leaves` stops.
    #[serde(default)]
    pub trusted: Vec<String>,
}

impl Assertion {
    /// Its lists of packages, by their keys.
    pub(crate) fn lists(&self) -> impl Iterator<Item = (&'static str, &Vec<String>)> {
        let lists = [
            ("heard-only-by", self.heard_only_by.as_ref()),
            ("sent-only-by", self.sent_only_by.as_ref()),
            ("vetoed-only-by", self.vetoed_only_by.as_ref()),
            ("reached-only-by", self.reached_only_by.as_ref()),
            ("trusted", Some(&self.trusted)),
        ];
        lists.into_iter().filter_map(|(key, list)| Some((key, list?)))
    }

    fn validate(&self, place: &Place) -> Result<(), LoadError> {
        let of_action = [&self.heard_only_by, &self.sent_only_by, &self.vetoed_only_by].iter().any(|it| it.is_some());
        let of_action = of_action || self.never_leaves;
        let is_pattern = |text: &str| !text.is_empty() && !text.strip_suffix('*').unwrap_or(text).contains('*');
        let is_receiver = |text: &str| {
            ReceiverPath::parse(text).is_some_and(|path| is_word(path.package) && !path.name.contains(['*', '@']))
        };
        let (key, problem, help) = match (&self.action, &self.receiver) {
            (Some(_), Some(_)) | (None, None) => {
                ("name", "an assertion speaks of one thing", "give either `action` or `receiver`")
            }
            (Some(action), _) if !is_pattern(action) => {
                ("action", "this names no action", "write one, or a prefix that ends in `*`")
            }
            (_, Some(receiver)) if !is_receiver(receiver) => {
                ("receiver", "this names no receiver", "write package/Name")
            }
            (Some(_), _) if self.reached_only_by.is_some() => {
                ("reached-only-by", "this is said of a receiver", "use `sent-only-by`")
            }
            (Some(_), _) if !of_action => (
                "name",
                "this assertion says nothing",
                "add `heard-only-by`, `sent-only-by`, `vetoed-only-by` or `never-leaves = true`",
            ),
            (_, Some(_)) if of_action || self.reached_only_by.is_none() => {
                ("receiver", "of a receiver, an assertion says only who reaches it", "give `reached-only-by` alone")
            }
            _ if !self.trusted.is_empty() && !self.never_leaves => {
                ("trusted", "this has no effect", "add `never-leaves = true`, or remove it")
            }
            _ => return self.validate_lists(place),
        };
        Err(place.at(key).error(problem, help))
    }

    fn validate_lists(&self, place: &Place) -> Result<(), LoadError> {
        for (key, list) in self.lists() {
            check_names(list, &place.at(key))?;
            if let Some(index) = list.iter().position(|entry| entry.contains('/')) {
                return Err(place
                    .at(key)
                    .at(index)
                    .error("this list has packages, not receivers", "drop the `/` and what follows"));
            }
        }
        Ok(())
    }
}

impl Policy {
    pub(super) fn validate_assertions(&self) -> Result<(), LoadError> {
        let mut names = BTreeSet::new();
        for (index, assertion) in self.assertions.iter().enumerate() {
            let place = self.place.at("assert").at(index);
            if assertion.name.is_empty() || !names.insert(&assertion.name) {
                return Err(place.at("name").error("an assertion needs a name of its own", "choose another"));
            }
            assertion.validate(&place)?;
        }
        Ok(())
    }
}
