//! Every way in which a guest makes a folder grow.

use std::fs::File;
use std::io;
use std::sync::Arc;

use bytes::Bytes;
use wasmtime_wasi::p2::{OutputStream, Pollable, StreamError, StreamResult};

use crate::sandbox::Program;
use crate::sandbox::console::Console;
use crate::store::{Amount, Folder};
use crate::text::units::Size;

/// Writes happen on the calling thread, so each is kept short.
const LONGEST_WRITE: usize = 1 << 20;

/// One package's right to change one folder.
#[derive(Clone)]
pub(super) struct Allowance {
    pub folder: Arc<Folder>,
    pub program: Arc<Program>,
    pub console: Arc<Console>,
}

impl Allowance {
    fn spend<T>(
        &self,
        growth: impl FnOnce() -> io::Result<Amount>,
        change: impl FnOnce() -> io::Result<T>,
    ) -> io::Result<T> {
        let caps = &self.program.caps;
        let limit = Amount { bytes: caps.data_size, files: caps.data_files as u64 };
        self.folder.charge(limit, growth, change)?.ok_or_else(|| {
            let name = &self.folder.name;
            let heading = self.program.policy_heading();
            self.console.deny(format!(
                "/{name} is at its quota of {} or {} files; raise `data-size` or `data-files` in the `limits` of {heading}",
                Size(limit.bytes),
                limit.files
            ));
            storage_full()
        })
    }

    pub(super) fn add_entry(&self) -> io::Result<()> {
        self.spend(|| Ok(Amount { bytes: 0, files: 1 }), || Ok(()))
    }

    pub(super) fn resize(&self, file: &File, size: u64) -> io::Result<()> {
        self.spend(
            || Ok(Amount { bytes: size.saturating_sub(file.metadata()?.len()), files: 0 }),
            || file.set_len(size),
        )?;
        self.folder.note_shrinking();
        Ok(())
    }

    /// Without an offset it appends. Returns how much it wrote.
    pub(super) fn write(&self, file: &File, bytes: &[u8], offset: Option<u64>) -> io::Result<usize> {
        let bytes = &bytes[..bytes.len().min(LONGEST_WRITE)];
        let start = std::cell::Cell::new(0);
        let growth = || {
            let size = file.metadata()?.len();
            start.set(offset.unwrap_or(size));
            Ok(Amount { bytes: start.get().saturating_add(bytes.len() as u64).saturating_sub(size), files: 0 })
        };
        self.spend(growth, || write_at(file, bytes, start.get()))
    }
}

#[cfg(unix)]
fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<usize> {
    std::os::unix::fs::FileExt::write_at(file, bytes, offset)
}

#[cfg(windows)]
fn write_at(file: &File, bytes: &[u8], offset: u64) -> io::Result<usize> {
    std::os::windows::fs::FileExt::seek_write(file, bytes, offset)
}

/// wasmtime-wasi finds the guest's error code by the system's number: ENOSPC, or ERROR_DISK_FULL.
fn storage_full() -> io::Error {
    io::Error::from_raw_os_error(if cfg!(windows) { 112 } else { 28 })
}

pub(super) struct Writer {
    pub allowance: Allowance,
    pub file: Arc<File>,
    pub offset: Option<u64>,
}

#[async_trait::async_trait]
impl Pollable for Writer {
    async fn ready(&mut self) {}
}

impl OutputStream for Writer {
    fn write(&mut self, mut bytes: Bytes) -> StreamResult<()> {
        if bytes.len() > LONGEST_WRITE {
            return Err(StreamError::trap("the write is longer than `check-write` permits"));
        }
        while !bytes.is_empty() {
            let written = self.allowance.write(&self.file, &bytes, self.offset);
            let written =
                written.and_then(|count| if count == 0 { Err(io::ErrorKind::WriteZero.into()) } else { Ok(count) });
            let written = written.map_err(|cause| StreamError::LastOperationFailed(cause.into()))?;
            self.offset = self.offset.map(|offset| offset + written as u64);
            bytes = bytes.slice(written..);
        }
        Ok(())
    }

    fn flush(&mut self) -> StreamResult<()> {
        Ok(())
    }

    fn check_write(&mut self) -> StreamResult<usize> {
        Ok(LONGEST_WRITE)
    }
}
