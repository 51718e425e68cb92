//! A folder that a guest can see, and its quota.
//!
//! Growth is charged before it happens. Nothing is refunded: when a charge does not fit, the folder is measured again.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use cap_std::ambient_authority;
use cap_std::fs::Dir;
use parking_lot::Mutex;

use crate::package::Manifest;
use crate::policy::Policy;
use crate::sandbox::StateDir;
use crate::text::LoadError;

/// How stale a measurement may be when only somebody else can have made room.
const REMEASURE_AFTER: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) struct Amount {
    pub bytes: u64,
    pub files: u64,
}

pub(in crate::sandbox) struct Folder {
    /// As the guest sees it, without the slash.
    pub name: String,
    pub writable: bool,
    pub(super) handle: Arc<File>,
    ledger: Mutex<Ledger>,
}

#[derive(Default)]
pub(super) struct Ledger {
    /// What a granted folder held before the guest's first write. It does not count.
    baseline: Option<Amount>,
    used: Amount,
    measured: Option<Instant>,
    may_have_shrunk: bool,
    /// A file that is unlinked but open still takes room.
    open: Vec<Weak<File>>,
}

impl Folder {
    pub(in crate::sandbox) fn private(dir: Dir) -> Self {
        let ledger = Mutex::new(Ledger { baseline: Some(Amount::default()), ..Ledger::default() });
        Self { name: "data".into(), writable: true, handle: Arc::new(dir.into_std_file()), ledger }
    }

    pub(super) fn note_open(&self, file: &Arc<File>) {
        let mut ledger = self.ledger.lock();
        ledger.open.retain(|file| file.strong_count() > 0);
        ledger.open.push(Arc::downgrade(file));
        ledger.may_have_shrunk = true;
    }

    pub(super) fn note_shrinking(&self) {
        self.ledger.lock().may_have_shrunk = true;
    }

    /// Runs `change` if the `growth` that it needs fits in `limit`. No other change comes in between.
    pub(super) fn charge<T>(
        &self,
        limit: Amount,
        growth: impl FnOnce() -> io::Result<Amount>,
        change: impl FnOnce() -> io::Result<T>,
    ) -> io::Result<Option<T>> {
        let mut ledger = self.ledger.lock();
        let growth = growth()?;
        let fits = |ledger: &Ledger| {
            let (used, baseline) = (ledger.used, ledger.baseline.unwrap_or_default());
            (growth.bytes == 0 || used.bytes.saturating_add(growth.bytes) <= limit.bytes.saturating_add(baseline.bytes))
                && (growth.files == 0 || used.files + growth.files <= limit.files.saturating_add(baseline.files))
        };
        let stale = |at: Instant| !fits(&ledger) && (ledger.may_have_shrunk || at.elapsed() > REMEASURE_AFTER);
        if ledger.measured.is_none_or(stale) {
            let (named, unlinked) = (self.measure()?, unlinked_bytes(&ledger.open));
            ledger.used = Amount { bytes: named.bytes.saturating_add(unlinked), ..named };
            ledger.baseline.get_or_insert(named);
            (ledger.measured, ledger.may_have_shrunk) = (Some(Instant::now()), unlinked > 0);
        }
        if !fits(&ledger) {
            return Ok(None);
        }
        ledger.used =
            Amount { bytes: ledger.used.bytes.saturating_add(growth.bytes), files: ledger.used.files + growth.files };
        change().map(Some)
    }

    fn measure(&self) -> io::Result<Amount> {
        let root = Dir::reopen_dir(&*self.handle)?;
        let mut total = Amount::default();
        let mut folders = vec![PathBuf::from(".")];
        while let Some(folder) = folders.pop() {
            for entry in root.read_dir(&folder)? {
                let entry = entry?;
                let Ok(metadata) = entry.metadata() else { continue };
                total.files += 1;
                if metadata.is_dir() {
                    folders.push(folder.join(entry.file_name()));
                } else {
                    total.bytes = total.bytes.saturating_add(metadata.len());
                }
            }
        }
        Ok(total)
    }
}

fn unlinked_bytes(open: &[Weak<File>]) -> u64 {
    #[cfg(unix)]
    let is_unlinked = |metadata: &std::fs::Metadata| std::os::unix::fs::MetadataExt::nlink(metadata) == 0;
    #[cfg(not(unix))]
    let is_unlinked = |_: &std::fs::Metadata| true;
    open.iter()
        .filter_map(|file| file.upgrade()?.metadata().ok())
        .filter(is_unlinked)
        .map(|metadata| metadata.len())
        .sum()
}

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
        let handle = Arc::new(Dir::open_ambient_dir(&path, ambient_authority()).map_err(unusable)?.into_std_file());
        Ok(Arc::new(Folder { name: name.clone(), writable: grant.write, handle, ledger: Mutex::default() }))
    };
    granted.map(open).collect()
}
