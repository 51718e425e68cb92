//! A folder that a guest can see, and its quota.
//!
//! Growth is charged before it happens. Nothing is refunded: when a charge does not fit, the folder is measured again.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use cap_std::fs::Dir;
use parking_lot::Mutex;

/// How stale a measurement may be when only somebody else can have made room.
const REMEASURE_AFTER: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Amount {
    pub bytes: u64,
    pub files: u64,
}

pub(crate) struct Folder {
    /// As the guest sees it, without the slash.
    pub name: String,
    pub writable: bool,
    pub handle: Arc<File>,
    ledger: Mutex<Ledger>,
}

#[derive(Default)]
struct Ledger {
    /// What a granted folder held before the guest's first write. It does not count.
    baseline: Option<Amount>,
    used: Amount,
    measured: Option<Instant>,
    may_have_shrunk: bool,
    /// A file that is unlinked but open still takes room.
    open: Vec<Weak<File>>,
}

impl Folder {
    pub(super) fn private(dir: Dir) -> Self {
        let ledger = Mutex::new(Ledger { baseline: Some(Amount::default()), ..Ledger::default() });
        Self { name: "data".into(), writable: true, handle: Arc::new(dir.into_std_file()), ledger }
    }

    /// A folder of the operator's. What it already holds does not count towards the quota.
    pub(crate) fn granted(name: &str, writable: bool, dir: Dir) -> Self {
        Self { name: name.into(), writable, handle: Arc::new(dir.into_std_file()), ledger: Mutex::default() }
    }

    pub(crate) fn note_open(&self, file: &Arc<File>) {
        let mut ledger = self.ledger.lock();
        ledger.open.retain(|file| file.strong_count() > 0);
        ledger.open.push(Arc::downgrade(file));
        ledger.may_have_shrunk = true;
    }

    pub(crate) fn note_shrinking(&self) {
        self.ledger.lock().may_have_shrunk = true;
    }

    /// Runs `change` if the `growth` that it needs fits in `limit`. No other change comes in between.
    pub(crate) fn charge<T>(
        &self,
        limit: Amount,
        growth: impl FnOnce() -> io::Result<Amount>,
        change: impl FnOnce() -> io::Result<T>,
    ) -> io::Result<Option<T>> {
        let mut ledger = self.ledger.lock();
        let growth = growth()?;
        let fits = |ledger: &Ledger| {
            let used = ledger.used;
            let baseline = ledger.baseline.unwrap_or_default();
            (growth.bytes == 0 || used.bytes.saturating_add(growth.bytes) <= limit.bytes.saturating_add(baseline.bytes))
                && (growth.files == 0 || used.files + growth.files <= limit.files.saturating_add(baseline.files))
        };
        let stale = |at: Instant| !fits(&ledger) && (ledger.may_have_shrunk || at.elapsed() > REMEASURE_AFTER);
        if ledger.measured.is_none_or(stale) {
            let named = self.measure()?;
            let unlinked = unlinked_bytes(&ledger.open);
            ledger.used = Amount { bytes: named.bytes.saturating_add(unlinked), ..named };
            ledger.baseline.get_or_insert(named);
            ledger.measured = Some(Instant::now());
            ledger.may_have_shrunk = unlinked > 0;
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
