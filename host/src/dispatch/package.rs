//! Installed packages and their receivers.

use std::sync::Arc;

use foldhash::HashMap;

use super::{PackageKey, ProcessKey, ReceiverKey, Refusal, State};
use crate::intent::{Filter, Users};
use crate::package::{Manifest, ReceiverDeclaration};
use crate::policy::{Caps, Principal};
use crate::text::Place;

/// Counts what one package does.
pub(crate) trait Meter: Send {
    fn sent(&self);
    fn rejected(&self, refusal: Refusal);
    fn ended(&self, state: State, fuel: u64);
    fn started(&self);
    fn crashed(&self);
}

pub(crate) struct Package {
    pub manifest: Arc<Manifest>,
    pub principal: Principal,
    pub caps: Caps,
    pub stopped: bool,
    pub suspended: bool,
    /// Permissions that its processes may not run without, because they guard its imports.
    pub needs: Vec<String>,
    /// Run-time choices, by receiver name. They outlast an update.
    pub(super) enabled: HashMap<String, bool>,
    pub declared: HashMap<Arc<str>, ReceiverKey>,
    /// By process name and user.
    pub(super) processes: HashMap<(Option<Arc<str>>, u32), ProcessKey>,
    pub(super) usage: Usage,
    pub(super) meter: Option<Box<dyn Meter>>,
}

/// What counts against the package's limits.
#[derive(Debug, Default, PartialEq)]
pub(super) struct Usage {
    pub unfinished: usize,
    pub stickies: usize,
    pub held_bytes: u64,
    /// Apart from `held_bytes`, so that what others make it log cannot stop its sends.
    pub log_bytes: u64,
    pub registered_filters: usize,
    pub registered_patterns: usize,
}

impl Package {
    pub(crate) fn name(&self) -> &Arc<str> {
        &self.principal.name
    }

    /// One thing alone always fits, so that `intent-size` may be set above `held-size`.
    pub(super) fn has_room_for(&self, bytes: u64) -> bool {
        self.usage.held_bytes == 0 || self.usage.held_bytes + bytes <= self.caps.held_size
    }
}

pub(crate) struct Receiver {
    pub package: PackageKey,
    pub name: Arc<str>,
    /// `package/Name`.
    pub path: Arc<str>,
    pub exported: bool,
    pub permission: Option<String>,
    pub kind: Kind,
}

pub(crate) enum Kind {
    Declared(Declared),
    Registered(Registration),
}

pub(crate) struct Declared {
    manifest: Arc<Manifest>,
    pub index: usize,
    pub enabled: bool,
    pub single_user: bool,
    pub system_user_only: bool,
    pub process: Option<Arc<str>>,
    /// Spares the next delivery a lookup by name.
    pub(super) last_process: ProcessKey,
}

pub(crate) struct Registration {
    pub sequence: u64,
    pub process: ProcessKey,
    pub own_user: u32,
    pub listens_to: Users,
    /// With the user that it listens to.
    pub label: Arc<str>,
    pub filters: Vec<Filter>,
    /// The application made it, so it outlasts its process.
    pub durable: bool,
}

impl Receiver {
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
                process: declaration.process.as_deref().map(Into::into),
                single_user: declaration.single_user,
                system_user_only: declaration.system_user_only,
                last_process: ProcessKey::default(),
            }),
        }
    }

    /// What a package could register: exported, with no permission, and under a name that no rule knows.
    pub(crate) fn imagined(owner: &super::Sender) -> Self {
        let path: Arc<str> = format!("{}/", owner.name).into();
        let (own_user, listens_to, process) = (owner.user, Users::One(owner.user), ProcessKey::default());
        let registration = Registration {
            sequence: 0,
            process,
            own_user,
            listens_to,
            label: path.clone(),
            filters: Vec::new(),
            durable: false,
        };
        Self {
            package: owner.package,
            name: "".into(),
            path,
            exported: true,
            permission: None,
            kind: Kind::Registered(registration),
        }
    }

    /// What each delivery needs of the declaration, without a visit to the manifest.
    pub(super) fn as_declared(&self) -> Option<&Declared> {
        if let Kind::Declared(declared) = &self.kind { Some(declared) } else { None }
    }

    pub(crate) fn declaration(&self) -> Option<&ReceiverDeclaration> {
        match &self.kind {
            Kind::Declared(declared) => Some(&declared.manifest.receivers[declared.index]),
            Kind::Registered(_) => None,
        }
    }

    pub(crate) fn registration(&self) -> Option<&Registration> {
        match &self.kind {
            Kind::Declared(_) => None,
            Kind::Registered(registration) => Some(registration),
        }
    }

    pub(crate) fn filters(&self) -> &[Filter] {
        match &self.kind {
            Kind::Declared(declared) => &declared.manifest.receivers[declared.index].filters,
            Kind::Registered(registration) => &registration.filters,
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
            Kind::Registered(registration) => registration.label.clone(),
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
