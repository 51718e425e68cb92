//! The operator's folders that a package may see.

use std::path::Path;
use std::sync::Arc;

use cap_std::ambient_authority;
use cap_std::fs::Dir;

use crate::package::Manifest;
use crate::policy::Policy;
use crate::store::{Folder, StateDir};
use crate::text::LoadError;

/// The folders that the manifest wants and the policy grants.
pub(in crate::sandbox) fn granted_folders(
    manifest: &Manifest,
    policy: &Policy,
    state: &StateDir,
    cache: Option<&Path>,
) -> Result<Vec<Arc<Folder>>, LoadError> {
    let rules = policy.rules_for(&manifest.name);
    let granted = rules.dirs.iter().filter(|(name, _)| manifest.wants.dirs.contains(name));
    let open = |(name, grant): (&String, &crate::policy::DirGrant)| {
        let place = policy.package_place(&manifest.name).at("dirs").at(name);
        let shown = grant.path.display();
        let unusable = |cause| {
            place.error(format!("the folder `{shown}` cannot be opened: {cause}"), "create it, or correct the path")
        };
        let path = Path::new(".").join(&grant.path).canonicalize().map_err(unusable)?;
        if state.path().starts_with(&path) {
            return Err(place.error(
                format!("`{shown}` holds the state folder, with every package's data"),
                "grant another folder",
            ));
        }
        let cache = cache
            .filter(|_| grant.write)
            .and_then(|cache| cache.canonicalize().or_else(|_| std::path::absolute(cache)).ok());
        if cache.is_some_and(|cache| cache.starts_with(&path)) {
            let message = format!("`{shown}` holds the compile cache, and whoever can write there can run native code");
            return Err(place.error(message, "grant another folder, or move the cache"));
        }
        let dir = Dir::open_ambient_dir(&path, ambient_authority()).map_err(unusable)?;
        Ok(Arc::new(Folder::granted(name, grant.write, dir)))
    };
    granted.map(open).collect()
}
