//! The changes that can be made to a host, and what comes of them.

use std::path::Path;
use std::sync::Arc;

use crate::catalog::PackageKey;
use crate::package::Manifest;
use crate::policy::Policy;
use crate::report::UnloadedPackage;
use crate::sandbox::Program;
use crate::state::PackageCopy;
use crate::text::{LoadError, clip, escape, escape_lines};

/// Where a variant holds only a `String`, that is a package's name.
#[derive(Clone)]
pub(crate) enum Change {
    /// Installs a package, or updates the one with its name.
    Install(Candidate),
    /// Removes a package with its choices and its data, and frees its name for another signer.
    Uninstall(String),
    /// The package's watched file is gone. Its data and its choices stay for a later version.
    RemoveFile(String),
    /// The application has dropped the registration for which this manifest was made.
    RemoveComponent(Arc<Manifest>),
    /// Notes that a package did not load.
    SetAside(SetAside),
    /// Drops the note that a file did not load. The `String` is the path that the note goes by.
    ForgetFile(String),
    ClearData(String),
    ForceStop(String),
    /// A delivery has taken the package out of the stopped state, which has yet to be stored.
    Unstopped(String),
    Suspend {
        package: String,
        is_suspended: bool,
    },
    /// `receiver` is `package/Name`.
    Enable {
        receiver: String,
        is_enabled: bool,
    },
    /// With `is_strict`, a grant or a revocation that would have no effect is an error.
    Grant {
        package: String,
        permission: String,
        is_granted: bool,
        is_strict: bool,
    },
    /// With `is_best_effort`, the user starts even if that cannot be stored.
    StartUser {
        user: u32,
        is_best_effort: bool,
    },
    StopUser(u32),
    SetPolicy(PolicyUpdate),
}

impl Change {
    /// Whether the change takes a [`Turn`](super::Turn) behind earlier changes that are still compiling.
    ///
    /// The others have synchronous methods on `Host`, so a revocation never waits for a compile.
    pub(crate) fn is_queued(&self) -> bool {
        match self {
            Self::Install(_)
            | Self::Uninstall(_)
            | Self::RemoveFile(_)
            | Self::SetAside(_)
            | Self::ForgetFile(_)
            | Self::ClearData(_)
            | Self::SetPolicy(_) => true,
            Self::RemoveComponent(_)
            | Self::ForceStop(_)
            | Self::Unstopped(_)
            | Self::Suspend { .. }
            | Self::Enable { .. }
            | Self::Grant { .. }
            | Self::StartUser { .. }
            | Self::StopUser(_) => false,
        }
    }

    /// The package whose data the change erases.
    pub(super) fn erases(&self) -> Option<&str> {
        match self {
            Self::Uninstall(package) | Self::ClearData(package) => Some(package),
            _ => None,
        }
    }

    /// Whether the change may let a package or a policy load that was refused before.
    pub(crate) fn may_end_conflict(&self) -> bool {
        matches!(
            self,
            Self::Install(_)
                | Self::Uninstall(_)
                | Self::RemoveFile(_)
                | Self::SetPolicy(_)
                | Self::Grant { is_granted: false, .. }
        )
    }

    /// Whether planning the change may prove assertions, which can take seconds.
    pub(super) fn may_need_proof(&self, policy: &Policy) -> bool {
        match self {
            Self::Install(candidate) => candidate.source != Source::Startup && !policy.assertions.is_empty(),
            Self::Grant { is_granted, .. } => *is_granted && !policy.assertions.is_empty(),
            Self::SetPolicy(_) => true,
            _ => false,
        }
    }
}

/// A package that has been read and compiled, and is ready to be planned.
#[derive(Clone)]
pub(crate) struct Candidate {
    pub(super) manifest: Arc<Manifest>,
    /// `None` for a stand-in, for a component that is unusable, and where no component is opened.
    pub(super) program: Option<Arc<Program>>,
    pub(super) source: Source,
    /// What a host that remembers stores of a requested install.
    pub(super) copy: Option<PackageCopy>,
}

impl Candidate {
    pub(super) fn new(manifest: Arc<Manifest>, program: Option<Arc<Program>>, source: Source) -> Self {
        Self { manifest, program, source, copy: None }
    }

    /// The permissions that guard its imports.
    pub(super) fn needs(&self) -> Vec<String> {
        self.program.as_ref().map(|program| program.needed_permissions()).unwrap_or_default()
    }
}

/// Where a package comes from, which decides what is announced, proved and stored.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Source {
    /// One of the packages that a host starts with. They are not announced, and are proved together afterwards.
    Startup,
    /// The application, a client or a scenario's step asks for it. A host that remembers stores a copy.
    Request,
    /// A watched file has new content, which then outranks an earlier install or uninstall.
    ChangedFile,
    /// A watched file has the content that it had before. An install or an uninstall still outranks it.
    UnchangedFile,
    /// A package that the host already knows is read again: one that had been set aside, or a component whose pin has
    /// changed. Nothing new is stored.
    Reread,
    /// A bare component that the application registers. It is neither announced nor stored.
    Component,
}

/// A package that should run and cannot.
#[derive(Clone)]
pub(crate) struct SetAside {
    pub(super) note: UnloadedPackage,
    /// `None` if it cannot be read. If the note says `listed`, its receivers are installed without a component.
    pub(super) manifest: Option<Arc<Manifest>>,
    /// Whether the manifest is a watched file's, which must give way to a package that runs or outranks that file.
    pub(super) is_watched: bool,
}

impl SetAside {
    pub(super) fn of_package(manifest: Arc<Manifest>, error: &LoadError, listed: bool, source: Source) -> Self {
        let unreadable = Self::of_unreadable(&manifest.name, manifest.file(), error);
        Self {
            note: UnloadedPackage { listed, ..unreadable.note },
            manifest: Some(manifest),
            is_watched: source != Source::Startup,
        }
    }

    /// `name` is the file's path if the package's own name is unknown or taken.
    pub(crate) fn of_unreadable(name: &str, file: Option<&Path>, error: &LoadError) -> Self {
        let note = UnloadedPackage {
            name: escape(name).into(),
            file: file.map(|file| file.to_string_lossy().into()),
            error: escape_lines(&clip(&error.to_string(), 4096)),
            listed: false,
        };
        Self { note, manifest: None, is_watched: false }
    }
}

/// A new policy, with the programs that were loaded under it.
#[derive(Clone)]
pub(crate) struct PolicyUpdate {
    pub(super) policy: Arc<Policy>,
    /// Packages to install in the same step, since a new pin and a new component fit only together.
    pub(super) packages: Vec<Candidate>,
    /// Replacements for the other programs whose rules or limits change.
    pub(super) renewed: Vec<Arc<Program>>,
    /// Files that are set aside in the same step, unless that step installs them.
    pub(super) awaited: Vec<SetAside>,
}

/// What a committed change did.
#[derive(Default)]
pub(crate) struct Outcome {
    /// False if the running host was already as the change asks.
    pub changed: bool,
    pub installed: Vec<Installed>,
    /// Packages that restarted only because their rules or limits changed.
    pub restarted: Vec<Arc<str>>,
    /// Says that a grant or a revocation has no effect for now, and why.
    pub warning: Option<String>,
}

pub(crate) struct Installed {
    pub key: PackageKey,
    pub manifest: Arc<Manifest>,
    pub replaced: Option<Arc<Manifest>>,
}
