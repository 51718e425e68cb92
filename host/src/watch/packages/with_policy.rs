//! What a new policy needs to know about the package files that changed with it.

use std::collections::HashSet;
use std::path::Path;

use super::Packages;
use crate::admin::Source;
use crate::watch::activity::Activity;
use crate::watch::contender::Shift;
use crate::watch::loaded::{Content, LoadedPackage};
use crate::watch::settling::Settled;
use crate::{Host, Manifest, Policy};

impl Packages {
    /// The packages that may go with a new policy. What is wrong with the others is said when each is tried alone.
    pub(in crate::watch) fn changed(&mut self, host: &Host, settled: &Settled, activity: &Activity) -> Vec<Manifest> {
        let files = || settled.packages.iter().flatten();
        let mut names: HashSet<_> = files().filter_map(|(file, _)| Some(self.current(file)?.name.clone())).collect();
        let changed: Vec<_> =
            files().filter(|(file, stamps)| stamps.is_some() && self.current(file).is_none()).collect();
        let read = changed.into_iter().filter_map(|(file, _)| LoadedPackage::read(file).ok());
        let whole = read.filter(|(package, _)| activity.check_closed(&package.files).is_ok()).map(|(_, it)| it);
        let distinct = whole.filter(|manifest| names.insert(manifest.name.clone()));
        distinct.filter(|it| self.source_of(host, it, Content::of(it)) == Source::ChangedFile).collect()
    }

    /// Whether a policy and its `updates` would take a receiver out of use at once, where a removal would have waited.
    pub(in crate::watch) fn is_disarmed_by(
        &self,
        host: &Host,
        settled: &Settled,
        policy: &Policy,
        updates: &[Manifest],
    ) -> bool {
        let (old, present) = (host.policy(), settled.present());
        let gone = self.accepted.iter().filter(|(file, _)| !present.contains(file)).map(|(_, package)| &package.name);
        let mut leaving = gone.chain(self.orphans.0.keys()).filter(|name| host.is_installed(name));
        leaving.any(|name| old.rules_for(name) != policy.rules_for(name))
            || updates.iter().any(|manifest| !Shift::of(host, manifest).losses.is_empty())
    }

    /// The changed manifests that are unfinished or broken.
    pub(in crate::watch) fn unreadable<'a>(&self, settled: &'a Settled, activity: &Activity) -> Vec<&'a Path> {
        let changed = settled.packages.iter().flatten().filter(|(file, _)| self.with_same_manifest(file).is_none());
        let unreadable = changed
            .filter(|(file, stamps)| stamps.is_none() || activity.is_open(file) || Manifest::load(file).is_err());
        unreadable.map(|(file, _)| file.as_path()).collect()
    }
}
