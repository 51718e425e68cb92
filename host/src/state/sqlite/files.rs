//! The database's files: the main file, its write-ahead log (WAL) and the count of its transactions.
//!
//! Erasing data takes writes, so two rules keep writing possible on a full disk:
//!
//! - The main file is lengthened before a transaction commits, so copying the WAL into it never needs room.
//! - The WAL keeps a length of [`RESERVE`] when it is empty, so a small transaction never needs room.

use std::fs::File;
use std::io;
use std::path::{Path, PathBuf};

use super::counter::{self, Count};
use super::{errors, raw};
use crate::state::layout::{COUNT, DATABASE, WAL};
use crate::state::state_dir::is_full;

pub(super) const RESERVE: u64 = 512 << 10;
/// A WAL that is reused keeps at most this length.
const REUSED: u64 = 4 << 20;

const MAGIC: &[u8] = b"SQLite format 3\0";
/// Where the database's header has its `application_id`, which holds the number of the last transaction.
const NUMBER_OFFSET: u64 = 68;
const WAL_HEADER: u64 = 32;
const FRAME_HEADER: u64 = 24;

/// How a WAL is emptied.
#[derive(Clone, Copy)]
pub(super) enum Reset {
    /// The file keeps its length, since syncing a write that lengthens a file costs more.
    Reuse,
    /// The old frames are overwritten, and the file gives back all but the reserve.
    Wipe,
}

/// What shows that someone else has written to the files.
#[derive(Default, PartialEq)]
struct Fingerprint {
    lengths: [u64; 2],
    number_in_main_file: u32,
    /// Its random salts tell this WAL from that of a backup, whose other parts may all be the same.
    wal_header: Vec<u8>,
}

/// These are locked until they are dropped.
pub(super) struct Files {
    pub path: PathBuf,
    main: File,
    /// `None` until SQLite has opened the database, since it deletes the WAL of a new one.
    wal: Option<File>,
    pub is_durable: bool,
    /// Those of the main file and of the WAL, when they were opened.
    inodes: [Option<u64>; 2],
    /// That of the files when they were last written.
    fingerprint: Fingerprint,
    /// A process that was forked from the host shares its lock, and must leave the files alone.
    process: u32,
}

impl Files {
    pub(super) fn open(folder: &Path, is_durable: bool) -> io::Result<Self> {
        let path = folder.join(DATABASE);
        let main = raw::open_private(&path)?;
        raw::lock(&main)?;
        Ok(Self {
            path,
            main,
            wal: None,
            is_durable,
            inodes: [None; 2],
            fingerprint: Fingerprint::default(),
            process: std::process::id(),
        })
    }

    pub(super) fn open_wal(&mut self) -> io::Result<()> {
        self.wal = Some(raw::open_private(&self.path.with_file_name(WAL))?);
        self.inodes = self.find_inodes()?;
        self.note_written();
        Ok(())
    }

    fn find_inodes(&self) -> io::Result<[Option<u64>; 2]> {
        Ok([raw::inode(&self.path)?, raw::inode(&self.path.with_file_name(WAL))?])
    }

    fn wal(&self) -> io::Result<&File> {
        self.wal.as_ref().ok_or_else(|| io::ErrorKind::NotFound.into())
    }

    pub(super) fn is_inherited(&self) -> bool {
        self.process != std::process::id()
    }

    pub(super) fn main(&self) -> &File {
        &self.main
    }

    pub(super) fn number_in_main_file(&self) -> io::Result<u32> {
        Ok(raw::read_at(&self.main, NUMBER_OFFSET, 4)?.try_into().map_or(0, u32::from_be_bytes))
    }

    pub(super) fn has_header(&self) -> io::Result<bool> {
        Ok(raw::read_at(&self.main, 0, MAGIC.len())? == MAGIC)
    }

    fn wal_header(&self) -> io::Result<Vec<u8>> {
        raw::read_at(self.wal()?, 0, WAL_HEADER as usize)
    }

    fn take_fingerprint(&self) -> io::Result<Fingerprint> {
        Ok(Fingerprint {
            lengths: [raw::length(&self.main)?, raw::length(self.wal()?)?],
            number_in_main_file: self.number_in_main_file()?,
            wal_header: self.wal_header()?,
        })
    }

    pub(super) fn note_written(&mut self) {
        if let Ok(fingerprint) = self.take_fingerprint() {
            self.fingerprint = fingerprint;
        }
    }

    /// Fails if someone else has changed the files, since a later host would not find what is written to them now.
    pub(super) fn check_untouched(&self) -> io::Result<()> {
        if self.find_inodes()? == self.inodes && self.take_fingerprint()? == self.fingerprint {
            return Ok(());
        }
        Err(errors::changed_underneath(&self.path))
    }

    pub(super) fn write_count(&self, count: Count, must_sync: bool) -> io::Result<()> {
        if !self.is_durable {
            return Ok(());
        }
        counter::write(&self.path.with_file_name(COUNT), count, must_sync)
    }

    /// SQLite ignores what follows the pages that the header counts.
    ///
    /// On a full disk, an empty WAL gives up room down to `kept_reserve`. Another program may take what is given up, so
    /// that is only as much as is missing, and only just before it is used.
    pub(super) fn lengthen_main_file(&self, length: u64, kept_reserve: u64) -> io::Result<()> {
        let before = raw::length(&self.main)?;
        let lengthen = || loop {
            let cause = match raw::write_zeros(&self.main, raw::length(&self.main)?..length) {
                Err(cause) if is_full(&cause) => cause,
                outcome => return outcome,
            };
            let missing = length.saturating_sub(raw::length(&self.main)?).max(1);
            let left = raw::length(self.wal()?)?.saturating_sub(missing);
            if left < kept_reserve || self.wal_header()?.iter().any(|byte| *byte != 0) {
                return Err(cause);
            }
            self.wal()?.set_len(left)?;
        };
        if length <= before { Ok(()) } else { lengthen().inspect_err(|_| drop(self.main.set_len(before))) }
    }

    /// Gives the WAL as much of its reserve as the disk has room for. Zeros are never a valid frame.
    pub(super) fn fill_reserve(&self) {
        self.wal().and_then(|wal| raw::write_zeros(wal, raw::length(wal)?..RESERVE)).ok();
    }

    fn sync_wal(&self) -> io::Result<()> {
        if self.is_durable { self.wal()?.sync_data() } else { Ok(()) }
    }

    /// Invalidates whatever follows the first `frames` frames, and frees the room that it took.
    pub(super) fn cut_wal(&self, frames: u64, page_size: u64) -> io::Result<()> {
        let wal = self.wal()?;
        let end = if frames == 0 { 0 } else { WAL_HEADER + frames * (FRAME_HEADER + page_size) };
        let length = raw::length(wal)?;
        match raw::write_zeros(wal, end..length.min(end + FRAME_HEADER)) {
            Ok(()) => _ = wal.set_len(length.min(end.max(RESERVE))),
            Err(_) => wal.set_len(end)?,
        }
        // The cut has reached the system, so it holds after a kill even if this sync fails too.
        self.sync_wal().ok();
        Ok(())
    }

    /// Empties a WAL that has been copied to the main file.
    pub(super) fn reset_wal(&self, reset: Reset) -> io::Result<()> {
        let wal = self.wal()?;
        let before = raw::length(wal)?;
        let (length, wiped) = match reset {
            Reset::Reuse => (before.min(REUSED), 0),
            Reset::Wipe => (before.min(RESERVE), before.min(RESERVE)),
        };
        // The header goes first. Otherwise a power cut could leave the earliest frames valid, and they would be replayed.
        if raw::write_zeros(wal, 0..length.min(WAL_HEADER)).is_ok() {
            self.sync_wal()?;
            if wal.set_len(length).and_then(|()| raw::write_zeros(wal, 0..wiped)).is_ok() {
                return Ok(());
            }
        }
        // A file system that copies on write needs room even to overwrite.
        wal.set_len(0)?;
        self.sync_wal()
    }
}

impl Drop for Files {
    fn drop(&mut self) {
        if !self.is_inherited() {
            raw::unlock(&self.main);
        }
    }
}
