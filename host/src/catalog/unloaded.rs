//! Packages that did not load, on a host that keeps going.

use std::path::Path;

use super::{Catalog, Envelope, PackageKey};
use crate::package::Manifest;
use crate::report::UnloadedPackage;

impl Catalog {
    pub(crate) fn unloaded(&self) -> &[UnloadedPackage] {
        &self.unloaded
    }

    /// The note takes the place of any earlier one about the same package or file.
    pub(crate) fn note_unloaded(&mut self, package: UnloadedPackage) {
        self.unloaded
            .retain(|it| it.name != package.name && (it.listed || it.file.is_none() || it.file != package.file));
        self.unloaded.push(package);
    }

    pub(super) fn note_mended(&mut self, manifest: &Manifest) {
        let file = manifest.file().map(Path::to_string_lossy);
        self.unloaded
            .retain(|it| it.name != manifest.name && (file.is_none() || it.file.as_deref() != file.as_deref()));
    }

    pub(crate) fn is_unloaded(&self, name: &str) -> bool {
        self.unloaded.iter().any(|package| package.name == name)
    }

    pub(crate) fn forget_unloaded(&mut self, name: &str) {
        self.unloaded.retain(|package| package.name != name);
    }

    /// What is wrong with the component of a package that is listed all the same.
    pub(crate) fn why_unusable(&self, package: PackageKey) -> Option<&str> {
        let name = self.packages[package].name();
        self.unloaded.iter().find(|it| it.listed && *it.name == **name).map(|it| it.error.as_str())
    }

    /// A package of which nobody knows what it guarded, if this broadcast must not pass an unknown gate.
    #[inline]
    pub(crate) fn missing_gate(&self, envelope: &Envelope) -> Option<&UnloadedPackage> {
        if !envelope.broadcast.fail_closed || !envelope.broadcast.ordered {
            return None;
        }
        self.unloaded.iter().find(|package| !package.listed)
    }
}
