//! `/data` and granted folders. WASI confines paths to them; this adds quotas, and explains refusals.

mod granted;
mod operations;
mod writer;

use std::fs::File;
use std::sync::{Arc, Weak};

use foldhash::HashMap;
use parking_lot::Mutex;
use wasmtime::component::{Linker, Resource};
use wasmtime_wasi::filesystem::Descriptor;
use wasmtime_wasi::p2::FsResult;
use wasmtime_wasi::p2::bindings::filesystem::types::{DescriptorFlags, ErrorCode, OpenFlags, PathFlags};

pub(super) use granted::granted_folders;

use super::{Guest, WASI_VERSION};
use crate::store::{Folder, StateDir};

type Fd = Resource<Descriptor>;

/// What one package has open, in all its processes.
#[derive(Default)]
pub(super) struct OpenFiles(Mutex<Vec<Weak<File>>>);

/// The files of one process.
pub(super) struct Files {
    state: Arc<StateDir>,
    /// Where each descriptor is. A number that is used again gets a new entry.
    folders: HashMap<u32, Arc<Folder>>,
    listings: Vec<u32>,
}

impl Files {
    pub(super) fn new(state: Arc<StateDir>) -> Self {
        Self { state, folders: HashMap::default(), listings: Vec::new() }
    }
}

/// An error code is the guest's to handle. Anything else is a trap.
fn for_guest<T>(outcome: FsResult<T>) -> wasmtime::Result<(Result<T, ErrorCode>,)> {
    Ok((match outcome {
        Ok(value) => Ok(value),
        Err(error) => Err(error.downcast()?),
    },))
}

/// Replaces each WASI function that opens, grows or shrinks something.
pub(super) fn link(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    let mut preopens = linker.instance(&format!("wasi:filesystem/preopens@{WASI_VERSION}"))?;
    preopens.func_wrap("get-directories", |mut store, (): ()| Ok((store.data_mut().directories()?,)))?;

    let mut types = linker.instance(&format!("wasi:filesystem/types@{WASI_VERSION}"))?;
    macro_rules! replace {
        ($name:literal, async $method:ident($($argument:ident: $kind:ty),*)) => {
            types.func_wrap_async(concat!("[method]descriptor.", $name), |mut store, ($($argument,)*): ($($kind,)*)| {
                Box::new(async move { for_guest(store.data_mut().$method($($argument),*).await) })
            })?
        };
        ($name:literal, $method:ident($($argument:ident: $kind:ty),*)) => {
            types.func_wrap(concat!("[method]descriptor.", $name), |mut store, ($($argument,)*): ($($kind,)*)| {
                for_guest(store.data_mut().$method($($argument),*))
            })?
        };
    }
    replace!("open-at", async open_at(fd: Fd, lookup: PathFlags, path: String, open: OpenFlags, mode: DescriptorFlags));
    replace!("read-directory", async read_directory(fd: Fd));
    replace!("create-directory-at", async create_directory_at(fd: Fd, path: String));
    replace!("link-at", async link_at(fd: Fd, lookup: PathFlags, path: String, target: Fd, new_path: String));
    replace!("rename-at", async rename_at(fd: Fd, path: String, target: Fd, new_path: String));
    replace!("unlink-file-at", async unlink_file_at(fd: Fd, path: String));
    replace!("remove-directory-at", async remove_directory_at(fd: Fd, path: String));
    replace!("symlink-at", symlink_at(fd: Fd, target: String, path: String));
    replace!("set-size", set_size(fd: Fd, size: u64));
    replace!("write", write(fd: Fd, bytes: Vec<u8>, offset: u64));
    replace!("write-via-stream", write_via_stream(fd: Fd, offset: u64));
    replace!("append-via-stream", append_via_stream(fd: Fd));
    Ok(())
}
