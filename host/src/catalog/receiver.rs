//! One receiver, from a manifest or from a registration.

use std::sync::Arc;

use super::{Package, PackageKey, Sender};
use crate::intent::{Filter, Users};
use crate::package::{Manifest, ReceiverDeclaration};
use crate::text::Place;

#[derive(Clone)]
pub(crate) struct ReceiverEntry {
    pub package: PackageKey,
    pub name: Arc<str>,
    /// `package/Name`.
    pub path: Arc<str>,
    pub exported: bool,
    pub permission: Option<String>,
    pub(super) kind: Kind,
}

#[derive(Clone)]
pub(super) enum Kind {
    Declared(Declared),
    Registered(Registered),
}

/// What each delivery needs of the declaration, without a visit to the manifest.
#[derive(Clone)]
pub(crate) struct Declared {
    manifest: Arc<Manifest>,
    pub index: usize,
    pub enabled: bool,
    pub single_user: bool,
    pub system_user_only: bool,
    /// For a receiver with `instances`, `/` and its own name, which no manifest can give a process.
    pub process: Option<Arc<str>>,
    pub instances: Option<u32>,
}

#[derive(Clone)]
pub(crate) struct Registered {
    /// The order of registering.
    pub sequence: u64,
    pub own_user: u32,
    pub listens_to: Users,
    /// With the user that it listens to.
    pub label: Arc<str>,
    pub filters: Vec<Filter>,
}

impl ReceiverEntry {
    pub(super) fn declared(key: PackageKey, package: &Package, index: usize) -> Self {
        let declaration = &package.manifest.receivers[index];
        Self {
            package: key,
            name: declaration.name.as_str().into(),
            path: format!("{}/{}", package.name(), declaration.name).into(),
            exported: declaration.exported,
            permission: declaration.permission.clone(),
            kind: Kind::Declared(Declared {
                manifest: package.manifest.clone(),
                index,
                enabled: package.enabled.get(&declaration.name).copied().unwrap_or(declaration.enabled),
                process: match declaration.instances {
                    Some(_) => Some(format!("/{}", declaration.name).into()),
                    None => declaration.process.as_deref().map(Into::into),
                },
                instances: declaration.instances,
                single_user: declaration.single_user,
                system_user_only: declaration.system_user_only,
            }),
        }
    }

    /// Exported, with no permission and no filter yet.
    pub(super) fn registered(owner: &Sender, name: &str, listens_to: Users, sequence: u64) -> Self {
        let path: Arc<str> = format!("{}/{name}", owner.name).into();
        let label = match listens_to {
            Users::One(user) if user != 0 => format!("{path}@{user}").into(),
            _ => path.clone(),
        };
        let registered = Registered { sequence, own_user: owner.user, listens_to, label, filters: Vec::new() };
        Self {
            package: owner.package,
            name: name.into(),
            path,
            exported: true,
            permission: None,
            kind: Kind::Registered(registered),
        }
    }

    /// What a package could register: exported, with no permission, and under a name that no rule knows.
    pub(crate) fn imagined(owner: &Sender) -> Self {
        Self::registered(owner, "", Users::One(owner.user), 0)
    }

    pub(crate) fn as_declared(&self) -> Option<&Declared> {
        match &self.kind {
            Kind::Declared(declared) => Some(declared),
            Kind::Registered(_) => None,
        }
    }

    pub(crate) fn as_registered(&self) -> Option<&Registered> {
        match &self.kind {
            Kind::Declared(_) => None,
            Kind::Registered(registered) => Some(registered),
        }
    }

    pub(crate) fn declaration(&self) -> Option<&ReceiverDeclaration> {
        self.as_declared().map(|declared| &declared.manifest.receivers[declared.index])
    }

    pub(crate) fn filters(&self) -> &[Filter] {
        match &self.kind {
            Kind::Declared(declared) => &declared.manifest.receivers[declared.index].filters,
            Kind::Registered(registered) => &registered.filters,
        }
    }

    pub(crate) fn is_disabled(&self) -> bool {
        matches!(self.kind, Kind::Declared(Declared { enabled: false, .. }))
    }

    pub(crate) fn alias_of(&self) -> Option<&str> {
        self.declaration()?.alias_of.as_deref()
    }

    /// Its name in a report, when it runs in `user`.
    pub(crate) fn label(&self, user: u32) -> Arc<str> {
        match &self.kind {
            Kind::Registered(registered) => registered.label.clone(),
            Kind::Declared(_) if user == 0 => self.path.clone(),
            Kind::Declared(_) => format!("{}@{user}", self.path).into(),
        }
    }

    pub(crate) fn place(&self) -> Place {
        match &self.kind {
            Kind::Declared(declared) => declared.manifest.receiver_place(declared.index),
            Kind::Registered(_) => Place::default(),
        }
    }
}
