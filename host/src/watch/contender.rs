//! Files that are not in force, and that may be meant to take over what a running package is giving up.

use std::collections::BTreeSet;
use std::path::Path;

use crate::{Host, LoadError, Manifest};

pub(super) type Actions = BTreeSet<String>;

/// How a manifest would change the actions that its package listens for.
#[derive(Default)]
pub(super) struct Shift {
    pub gains: Actions,
    pub losses: Actions,
}

impl Shift {
    pub(super) fn of(host: &Host, manifest: &Manifest) -> Self {
        let (old, new) = (running_actions(host, &manifest.name), actions_in(manifest));
        Self { gains: &new - &old, losses: &old - &new }
    }
}

pub(super) fn running_actions(host: &Host, package: &str) -> Actions {
    host.manifest_of(package).map(|manifest| actions_in(&manifest)).unwrap_or_default()
}

fn actions_in(manifest: &Manifest) -> Actions {
    let filters = manifest.receivers.iter().flat_map(|receiver| &receiver.filters);
    filters.flat_map(|filter| filter.actions.iter().cloned()).collect()
}

pub(super) struct Contender<'a> {
    pub file: &'a Path,
    pub claim: Claim,
}

pub(super) enum Claim {
    /// A new file that cannot be read yet, and so may be any package.
    AnyPackage,
    /// The policy or a known package's manifest, which cannot be read yet. It may be meant to take over any action.
    AnyAction { package: Option<String> },
    /// A file that has been refused, or whose component is still being written.
    Known { package: String, gains: Actions },
    /// An update that gives up actions, and so waits for the end of the deployment.
    Waiting { package: String, shift: Shift },
    /// A new package that was refused and only logged.
    Ignored { manifest: Box<Manifest>, error: LoadError },
}

impl Contender<'_> {
    pub(super) fn may_be(&self, name: &str) -> bool {
        match &self.claim {
            Claim::AnyPackage => true,
            Claim::AnyAction { package } => package.as_deref() == Some(name),
            Claim::Known { package, .. } | Claim::Waiting { package, .. } => package == name,
            Claim::Ignored { manifest, .. } => manifest.name == name,
        }
    }

    pub(super) fn is_unreadable(&self) -> bool {
        matches!(self.claim, Claim::AnyPackage | Claim::AnyAction { .. })
    }

    /// Whether it is known to listen for one of these actions, which its package does not do yet.
    pub(super) fn takes_over(&self, actions: &Actions) -> bool {
        match &self.claim {
            Claim::AnyPackage | Claim::AnyAction { .. } => false,
            Claim::Known { gains, .. } | Claim::Waiting { shift: Shift { gains, .. }, .. } => {
                !gains.is_disjoint(actions)
            }
            Claim::Ignored { manifest, .. } => !actions_in(manifest).is_disjoint(actions),
        }
    }
}
