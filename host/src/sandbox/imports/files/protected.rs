//! The files that no writable grant may contain. A plugin that could replace one could choose what runs, and with which
//! rights.

use std::path::{Path, PathBuf};

use crate::package::Manifest;
use crate::policy::Policy;

/// The number of symbolic links that Linux follows in one path.
const MAX_LINKS: usize = 40;

pub(super) struct Protected {
    /// Completes the sentence "the folder holds …".
    pub what: String,
    /// The real folders on the way to the file. A rename in any of them could put another file at its path.
    folders: Vec<PathBuf>,
}

impl Protected {
    fn new(what: String, path: &Path) -> Self {
        let mut folders = Vec::<PathBuf>::new();
        let mut paths = Vec::from_iter(std::path::absolute(path));
        let mut links = 0;
        while let Some(path) = paths.pop() {
            for step in path.ancestors().filter(|step| step.file_name().is_some()) {
                let Some(Ok(folder)) = step.parent().map(Path::canonicalize) else { continue };
                if let Ok(target) = step.read_link()
                    && links < MAX_LINKS
                {
                    links += 1;
                    paths.push(folder.join(target));
                }
                if !folders.iter().any(|known| known.starts_with(&folder)) {
                    folders.push(folder);
                }
            }
        }
        Self { what, folders }
    }

    pub(super) fn cache(cache: &Path) -> Self {
        let what = "the compile cache, and whoever can write there can run native code";
        Self::new(what.into(), &cache.join("entry"))
    }

    pub(super) fn policy(policy: &Policy) -> Option<Self> {
        let what = "the policy, and whoever can write that can grant itself anything";
        Some(Self::new(what.into(), policy.file.as_ref()?))
    }

    pub(super) fn package(manifest: &Manifest) -> Vec<Self> {
        let protect = |part: &str, path: &Path| {
            Self::new(format!("the {part} of `{}`, and whoever can write that can run as it", manifest.name), path)
        };
        let file = manifest.file().map(|file| protect("manifest", file));
        let component = manifest.component_path().map(|file| protect("component", &file));
        file.into_iter().chain(component).collect()
    }

    pub(super) fn is_in(&self, real_folder: &Path) -> bool {
        self.folders.iter().any(|folder| folder.starts_with(real_folder))
    }
}
