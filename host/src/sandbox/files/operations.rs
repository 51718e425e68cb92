//! The WASI file functions that need more than WASI checks.

use std::fs::File;
use std::sync::Arc;

use wasmtime::component::Resource;
use wasmtime_wasi::filesystem::{Descriptor, Dir, WasiFilesystemView};
use wasmtime_wasi::p2::bindings::filesystem::types::{
    DescriptorFlags, DirectoryEntryStream, ErrorCode, HostDescriptor, OpenFlags, PathFlags,
};
use wasmtime_wasi::p2::{DynOutputStream, FsResult};
use wasmtime_wasi::{FsPerms, OpenMode};

use super::Fd;
use super::writer::{Allowance, Writer};
use crate::sandbox::Guest;
use crate::store::Folder;

/// Each holds a whole folder's names in the host's memory.
const MOST_LISTINGS: usize = 32;

fn again(fd: &Fd) -> Fd {
    Resource::new_borrow(fd.rep())
}

impl Guest {
    /// `/data` is made on first use, so a guest that needs no files starts without touching the disk.
    pub(super) fn directories(&mut self) -> wasmtime::Result<Vec<(Fd, String)>> {
        let program = self.program.clone();
        for name in program.manifest.wants.dirs.iter().filter(|name| !program.rules.dirs.contains_key(*name)) {
            let heading = program.policy_heading();
            self.console.deny(format!("/{name}; add `dirs.{name} = {{ path = \"…\" }}` under {heading} in the policy"));
        }
        // A killed instance runs on until its next yield, and must not reach data that has just been cleared.
        if self.console.machine(|machine, me| machine.is_live(me)) != Some(true) {
            return Ok(Vec::new());
        }
        let data = self.files.state.data(self.package(), self.user);
        let data = data.inspect_err(|cause| self.console.deny(format!("/data, which the host cannot open: {cause}")));
        let mut directories = Vec::new();
        for folder in data.into_iter().chain(program.folders.iter().cloned()) {
            let (perms, mode) = match folder.writable {
                true => (FsPerms::ReadWrite, OpenMode::READ | OpenMode::WRITE),
                false => (FsPerms::ReadOnly, OpenMode::READ),
            };
            let mut dir = Dir::new(folder.handle.try_clone()?, perms, mode, self.world.is_some());
            dir.dir = folder.handle.clone();
            let fd = self.table.push(Descriptor::Dir(dir))?;
            directories.push((format!("/{}", folder.name), fd.rep()));
            self.files.folders.insert(fd.rep(), folder);
        }
        Ok(directories.into_iter().map(|(name, rep)| (Resource::new_own(rep), name)).collect())
    }

    fn folder_of(&self, fd: &Fd) -> FsResult<Arc<Folder>> {
        Ok(self.files.folders.get(&fd.rep()).cloned().ok_or(ErrorCode::BadDescriptor)?)
    }

    fn allowance(&self, fd: &Fd) -> FsResult<Allowance> {
        let folder = self.folder_of(fd)?;
        if !folder.writable {
            let name = &folder.name;
            let heading = self.program.policy_heading();
            self.console.deny(format!(
                "/{name} is read-only; set `write = true` in `dirs.{name}` under {heading} in the policy"
            ));
            return Err(ErrorCode::NotPermitted.into());
        }
        Ok(Allowance { folder, program: self.program.clone(), console: self.console.clone() })
    }

    fn writable_file(&self, fd: &Fd) -> FsResult<(Allowance, Arc<File>)> {
        match self.table.get(fd)? {
            Descriptor::File(file) => Ok((self.allowance(fd)?, file.file.clone())),
            Descriptor::Dir(_) => Err(ErrorCode::BadDescriptor.into()),
        }
    }

    /// Between two folders, a move would get round both quotas, and a link round a read-only grant.
    fn allowance_within(&self, fd: &Fd, target: &Fd) -> FsResult<Allowance> {
        let from = self.allowance(fd)?;
        let to = self.allowance(target)?;
        if Arc::ptr_eq(&from.folder, &to.folder) { Ok(to) } else { Err(ErrorCode::CrossDevice.into()) }
    }

    pub(super) async fn open_at(
        &mut self,
        fd: Fd,
        lookup: PathFlags,
        path: String,
        open: OpenFlags,
        mode: DescriptorFlags,
    ) -> FsResult<Fd> {
        let folder = self.folder_of(&fd)?;
        let program = self.program.clone();
        let open_now = {
            let mut open = program.open_files.0.lock();
            open.retain(|file| file.strong_count() > 0);
            open.len()
        };
        if open_now >= program.caps.open_files {
            self.console.deny(format!("over {} open files; raise the `open-files` limit", program.caps.open_files));
            return Err(ErrorCode::Quota.into());
        }
        let writes = open.intersects(OpenFlags::CREATE | OpenFlags::TRUNCATE) || mode.contains(DescriptorFlags::WRITE);
        if writes {
            let allowance = self.allowance(&fd)?;
            if open.contains(OpenFlags::CREATE)
                && self.filesystem().stat_at(again(&fd), lookup, path.clone()).await.is_err()
            {
                allowance.add_entry()?;
            }
        }
        let opened = self.filesystem().open_at(fd, lookup, path, open, mode).await?;
        let (Descriptor::File(wasmtime_wasi::filesystem::File { file: handle, .. })
        | Descriptor::Dir(Dir { dir: handle, .. })) = self.table.get(&opened)?;
        program.open_files.0.lock().push(Arc::downgrade(handle));
        if folder.writable {
            folder.note_open(handle);
        }
        self.files.folders.insert(opened.rep(), folder);
        Ok(opened)
    }

    pub(super) async fn read_directory(&mut self, fd: Fd) -> FsResult<Resource<DirectoryEntryStream>> {
        let table = &self.table;
        self.files.listings.retain(|rep| table.get(&Resource::<DirectoryEntryStream>::new_borrow(*rep)).is_ok());
        if self.files.listings.len() >= MOST_LISTINGS {
            self.console.deny(format!("over {MOST_LISTINGS} folder listings at once; close some"));
            return Err(ErrorCode::Quota.into());
        }
        let listing = self.filesystem().read_directory(fd).await?;
        self.files.listings.push(listing.rep());
        Ok(listing)
    }

    pub(super) async fn create_directory_at(&mut self, fd: Fd, path: String) -> FsResult<()> {
        let allowance = self.allowance(&fd)?;
        // Making sure that a folder exists has to work at the quota too.
        if self.filesystem().stat_at(again(&fd), PathFlags::empty(), path.clone()).await.is_ok() {
            return Err(ErrorCode::Exist.into());
        }
        allowance.add_entry()?;
        let outcome = self.filesystem().create_directory_at(fd, path).await;
        outcome.inspect_err(|_| allowance.folder.note_shrinking())
    }

    pub(super) async fn link_at(
        &mut self,
        fd: Fd,
        lookup: PathFlags,
        path: String,
        target: Fd,
        new_path: String,
    ) -> FsResult<()> {
        self.allowance_within(&fd, &target)?.add_entry()?;
        self.filesystem().link_at(fd, lookup, path, target, new_path).await
    }

    pub(super) async fn rename_at(&mut self, fd: Fd, path: String, target: Fd, new_path: String) -> FsResult<()> {
        let folder = self.allowance_within(&fd, &target)?.folder;
        self.filesystem().rename_at(fd, path, target, new_path).await.inspect(|()| folder.note_shrinking())
    }

    pub(super) async fn unlink_file_at(&mut self, fd: Fd, path: String) -> FsResult<()> {
        let folder = self.allowance(&fd)?.folder;
        self.filesystem().unlink_file_at(fd, path).await.inspect(|()| folder.note_shrinking())
    }

    pub(super) async fn remove_directory_at(&mut self, fd: Fd, path: String) -> FsResult<()> {
        let folder = self.allowance(&fd)?.folder;
        self.filesystem().remove_directory_at(fd, path).await.inspect(|()| folder.note_shrinking())
    }

    /// The guest could not follow a link out of its folder, but the application might.
    pub(super) fn symlink_at(&mut self, _: Fd, _: String, _: String) -> FsResult<()> {
        self.console.deny("a symbolic link, which no grant allows".into());
        Err(ErrorCode::NotPermitted.into())
    }

    pub(super) fn set_size(&mut self, fd: Fd, size: u64) -> FsResult<()> {
        let (allowance, file) = self.writable_file(&fd)?;
        Ok(allowance.resize(&file, size)?)
    }

    pub(super) fn write(&mut self, fd: Fd, bytes: Vec<u8>, offset: u64) -> FsResult<u64> {
        let (allowance, file) = self.writable_file(&fd)?;
        Ok(allowance.write(&file, &bytes, Some(offset))? as u64)
    }

    pub(super) fn write_via_stream(&mut self, fd: Fd, offset: u64) -> FsResult<Resource<DynOutputStream>> {
        self.stream(&fd, Some(offset))
    }

    pub(super) fn append_via_stream(&mut self, fd: Fd) -> FsResult<Resource<DynOutputStream>> {
        self.stream(&fd, None)
    }

    fn stream(&mut self, fd: &Fd, offset: Option<u64>) -> FsResult<Resource<DynOutputStream>> {
        let (allowance, file) = self.writable_file(fd)?;
        Ok(self.table.push::<DynOutputStream>(Box::new(Writer { allowance, file, offset }))?)
    }
}
