//! What a host keeps on disk: the state folder, with its database and the guests' data.

mod data;
mod files;
mod lock;
mod marker;
#[cfg(not(feature = "store"))]
mod no_storage;
#[cfg(feature = "store")]
mod sqlite;
mod state_dir;
mod storage;

pub(crate) use files::folder::{FileError, Folder};
pub(crate) use files::ledger::Amount;
pub(crate) use files::tree::is_out_of_descriptors;
pub(crate) use files::writer::{FolderWriter, OpenRequest};
pub(crate) use state_dir::StateDir;
pub(crate) use storage::{Choice, LogEntry, LoggedChange, PackageCopy, PackageOverride, Write};
