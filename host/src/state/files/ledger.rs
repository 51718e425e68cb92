//! Tracks how much of one quota each file uses.
//!
//! The package's own changes are recorded as they happen. Other programs can only free room, by removing or truncating
//! the package's files, so the folder is walked only when a change does not fit.

use std::fs::File;
use std::io;
use std::sync::{Arc, Weak};
use std::time::Instant;

use cap_fs_ext::MetadataExt;
use cap_std::fs::{Dir, Metadata};
use cap_std::time::SystemTime;
use foldhash::HashMap;

use super::tree::{FileId, file_id, walk};

/// After a walk of more entries than this, the next walk waits `REST` times as long as that one took.
const SHORT_WALK: u64 = 1000;
const REST: u32 = 4;
/// After a ledger has gained this many files, it looks for deleted ones, even if the quota is not full.
const SLACK: usize = 1 << 16;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Amount {
    pub bytes: u64,
    pub files: u64,
}

/// The bytes that one key counts against the quota. The fixed part covers its database row, and limits the number of
/// keys.
pub(crate) fn entry_size(key: &str, value_length: Option<usize>) -> u64 {
    value_length.map_or(0, |length| (key.len() + length) as u64 + 64)
}

/// How much of one file is charged to the package.
#[derive(Clone, Copy, Default)]
struct Share {
    /// This is negative if the package has truncated a file that it did not write. It may refill that file for free.
    bytes: i64,
    names: u64,
    /// The creation time, which tells the file from an earlier one with the same inode number.
    born: Option<SystemTime>,
    /// The file has been deleted, and takes room only while it is open.
    is_unlinked: bool,
}

fn signed(bytes: u64) -> i64 {
    bytes.try_into().unwrap_or(i64::MAX)
}

impl Share {
    fn new(file: &Metadata) -> Self {
        Self { born: file.created().ok(), ..Self::default() }
    }

    fn charged(&self) -> u64 {
        self.bytes.max(0).unsigned_abs()
    }
}

#[derive(Default)]
pub(crate) struct Ledger {
    /// Whether everything in the folder is charged to the package, no matter who put it there.
    owns_all: bool,
    is_counted: bool,
    shares: HashMap<FileId, Share>,
    /// The sum of the shares.
    used: Amount,
    /// The bytes of the same quota that the key-value store uses.
    pub stored: u64,
    open: Vec<(FileId, Weak<File>)>,
    unlinked: Vec<FileId>,
    shares_at_last_walk: usize,
    rests_until: Option<Instant>,
}

impl Ledger {
    pub(super) fn owning_all() -> Self {
        Self { owns_all: true, ..Self::default() }
    }

    fn share(&self, file: &Metadata) -> Option<Share> {
        let is_same = |share: &Share| share.born.zip(file.created().ok()).is_none_or(|(then, now)| then == now);
        self.shares.get(&file_id(file)).copied().filter(is_same)
    }

    fn set(&mut self, id: FileId, share: Share) {
        let is_empty = share.bytes == 0 && share.names == 0;
        let old = if is_empty { self.shares.remove(&id) } else { self.shares.insert(id, share) };
        let old = old.unwrap_or_default();
        self.used.bytes = self.used.bytes.saturating_sub(old.charged()).saturating_add(share.charged());
        self.used.files = self.used.files - old.names + share.names;
    }

    fn edit(&mut self, file: &Metadata, change: impl FnOnce(&mut Share)) {
        let mut share = self.share(file).unwrap_or_else(|| Share::new(file));
        change(&mut share);
        self.set(file_id(file), share);
    }

    /// While a file is open, it stays charged, even after it is deleted.
    pub(super) fn opened(&mut self, file: &Metadata, handle: &Arc<File>) {
        self.release_closed();
        self.open.push((file_id(file), Arc::downgrade(handle)));
    }

    pub(super) fn created(&mut self, file: &Metadata) {
        self.set(file_id(file), Share { names: 1, ..Share::new(file) });
    }

    pub(super) fn linked(&mut self, file: &Metadata) {
        self.edit(file, |share| share.names += 1);
    }

    /// `file` is the metadata from before the change.
    pub(super) fn resized(&mut self, file: &Metadata, size: u64) {
        self.edit(file, |share| share.bytes = share.bytes.saturating_add(signed(size) - signed(file.len())));
    }

    /// `file` is the metadata from before the removal.
    pub(super) fn removed(&mut self, file: &Metadata) {
        let was_last = file.is_dir() || file.nlink() <= 1;
        self.edit(file, |share| {
            share.names = share.names.saturating_sub(1);
            share.is_unlinked = was_last;
        });
        self.unlinked.extend(was_last.then(|| file_id(file)));
        self.release_closed();
    }

    fn release_closed(&mut self) {
        self.open.retain(|(_, handle)| handle.strong_count() > 0);
        for id in std::mem::take(&mut self.unlinked) {
            if self.open.iter().any(|(open, _)| *open == id) {
                self.unlinked.push(id);
            } else if self.shares.get(&id).is_some_and(|share| share.is_unlinked) {
                self.set(id, Share::default());
            }
        }
    }

    /// Whether `growth` is known to fit in `limit`. `file` is the file that grows, if the change is to one.
    pub(super) fn fits(&self, limit: Amount, growth: Amount, file: Option<&Metadata>) -> bool {
        let share = file.and_then(|file| self.share(file)).unwrap_or_default();
        let bytes = growth.bytes.saturating_sub(share.bytes.min(0).unsigned_abs());
        (self.is_counted || !self.owns_all)
            && (bytes == 0 || self.used.bytes.saturating_add(self.stored).saturating_add(bytes) <= limit.bytes)
            && (growth.files == 0 || self.used.files + growth.files <= limit.files)
    }

    /// Like [`fits`](Self::fits), but this may open the folder with `root` and walk it to find out.
    pub(super) fn admits(
        &mut self,
        limit: Amount,
        growth: Amount,
        file: Option<&Metadata>,
        root: impl FnOnce() -> io::Result<Dir>,
    ) -> io::Result<bool> {
        self.release_closed();
        let is_rested = self.rests_until.is_none_or(|until| Instant::now() >= until);
        let may_make_room = !self.fits(limit, growth, file) && !self.shares.is_empty();
        if self.owns_all && !self.is_counted {
            self.recount(root()?)?;
        } else if is_rested && (may_make_room || self.is_bloated()) {
            // If the recount fails, the present count is still valid.
            root().and_then(|root| self.recount(root)).ok();
        }
        Ok(self.fits(limit, growth, file))
    }

    pub(super) fn is_bloated(&self) -> bool {
        self.shares.len() > self.shares_at_last_walk + SLACK
    }

    /// The largest share of this file that can still be charged to the package.
    fn claim(&self, file: &Metadata) -> Option<Share> {
        let size = if file.is_dir() { 0 } else { signed(file.len()) };
        match self.owns_all {
            true => Some(Share { bytes: size, names: u64::MAX, ..Share::new(file) }),
            false => self.share(file).map(|share| Share { bytes: share.bytes.min(size), ..share }),
        }
    }

    fn recount(&mut self, root: Dir) -> io::Result<()> {
        let began = Instant::now();
        let mut entries = 0;
        let mut found = HashMap::<FileId, Share>::default();
        walk(root, &mut |_, _, file| {
            entries += 1;
            if let Some(claim) = self.claim(file) {
                let share = found.entry(file_id(file)).or_insert(Share { names: 0, is_unlinked: false, ..claim });
                share.names = claim.names.min(share.names + 1);
            }
            Ok(())
        })?;
        for (id, handle) in &self.open {
            let Some(handle) = handle.upgrade() else { continue };
            if let Some(claim) = self.claim(&Metadata::from_file(&handle)?) {
                found.entry(*id).or_insert(Share { names: 0, is_unlinked: true, ..claim });
            }
        }
        self.shares.clear();
        self.unlinked.clear();
        self.used = Amount::default();
        for (id, share) in found {
            self.unlinked.extend(share.is_unlinked.then_some(id));
            self.set(id, share);
        }
        self.is_counted = true;
        self.shares_at_last_walk = self.shares.len();
        self.rests_until = (entries > SHORT_WALK).then(|| Instant::now() + began.elapsed() * REST);
        Ok(())
    }
}
