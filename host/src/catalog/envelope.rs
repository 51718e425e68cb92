//! A broadcast together with who sent it.

use std::sync::Arc;

use super::{Catalog, PackageKey};
use crate::intent::{Broadcast, Intent, Origin, Users};
use crate::package::{Manifest, is_bridge};
use crate::report::{Refusal, SenderName, refuse_if};

/// Senders on other machines that one host tells apart.
const MOST_NODES: usize = 4096;

/// The key no longer finds a package once it is uninstalled, so that sender holds nothing.
#[derive(Clone)]
pub(crate) struct Sender {
    pub package: PackageKey,
    pub name: SenderName,
    pub user: u32,
}

/// A broadcast with its sender and its users settled.
#[derive(Clone)]
pub(crate) struct Envelope {
    pub broadcast: Broadcast,
    pub sender: Sender,
    pub users: Users,
}

impl Envelope {
    pub(crate) fn new(broadcast: Broadcast, sender: Sender) -> Self {
        Self { users: broadcast.users.unwrap_or(Users::One(sender.user)), broadcast, sender }
    }

    pub(crate) fn intent(&self) -> &Intent {
        &self.broadcast.intent
    }
}

impl Catalog {
    #[inline]
    pub(crate) fn sender(&self, package: PackageKey, user: u32) -> Sender {
        let is_host = package == self.host;
        let name = if is_host { SenderName::HOST } else { SenderName::package(self.packages[package].name().clone()) };
        Sender { package, name, user }
    }

    /// The host, or the package that the application speaks for. Another machine joins when it is first named.
    #[inline]
    pub(crate) fn sender_for(&mut self, origin: Option<&Origin>) -> Result<Sender, Refusal> {
        match origin {
            None => Ok(self.sender(self.host, 0)),
            Some(origin) => self.principal_named(&origin.package).map(|package| self.sender(package, origin.user)),
        }
    }

    /// An installed package, the host or another machine.
    pub(crate) fn principal_named(&mut self, name: &str) -> Result<PackageKey, Refusal> {
        if let Some(known) = self.package_names.get(name) {
            return Ok(*known);
        }
        self.check_principal(name)?;
        Ok(self.add_package(Arc::new(Manifest::named(name))))
    }

    /// Fails where [`Self::principal_named`] would.
    pub(crate) fn check_principal(&self, name: &str) -> Result<(), Refusal> {
        let nodes = self.package_names.keys().filter(|name| is_bridge(name));
        let is_known = self.package_names.contains_key(name) || is_bridge(name) && nodes.count() < MOST_NODES;
        refuse_if(!is_known, Refusal::UnknownPackage)
    }
}
