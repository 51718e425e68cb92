//! The catalog's part of a snapshot.

use super::{Catalog, Package};
use crate::report::{PackageInfo, RegistrationInfo};

impl Catalog {
    pub(crate) fn package_infos(&self) -> Vec<PackageInfo> {
        let mut infos: Vec<_> = self.installed_packages().map(|(_, package)| self.package_info(package)).collect();
        infos.sort_by(|a, b| a.name.cmp(&b.name));
        infos
    }

    fn package_info(&self, package: &Package) -> PackageInfo {
        let names = package.manifest.receivers.iter().map(|receiver| &receiver.name);
        let is_disabled = |name: &&String| self.receivers[package.declared[name.as_str()]].is_disabled();
        let is_held = |permission: &&String| self.definitions.check(&package.principal, permission).is_ok();
        PackageInfo {
            name: package.name().to_string(),
            version: package.manifest.version.clone(),
            system: package.principal.system,
            signer: self.policy.signer_of(&package.manifest),
            key: package.manifest.signing_key().map(String::from),
            stopped: package.stopped,
            suspended: package.suspended,
            receivers: names.clone().cloned().collect(),
            disabled: names.filter(is_disabled).cloned().collect(),
            permissions: package.manifest.uses_permissions.iter().filter(is_held).cloned().collect(),
        }
    }

    pub(crate) fn registration_infos(&self) -> Vec<RegistrationInfo> {
        let mut all: Vec<_> =
            self.receivers.values().filter_map(|receiver| Some((receiver, receiver.as_registered()?))).collect();
        all.sort_by_key(|(_, registered)| registered.sequence);
        let infos = all.into_iter().map(|(receiver, registered)| RegistrationInfo {
            receiver: receiver.path.to_string(),
            user: registered.listens_to,
            exported: receiver.exported,
            permission: receiver.permission.clone(),
            filters: registered.filters.clone(),
        });
        infos.collect()
    }
}
