//! What a host keeps on disk: the state folder, and folders with a quota.

#[cfg(feature = "store")]
mod database;
mod files;
#[cfg_attr(not(feature = "store"), path = "no_journal.rs")]
mod journal;
mod lock;
mod record;
mod state_dir;
#[cfg_attr(not(feature = "store"), path = "no_values.rs")]
mod values;

#[cfg(feature = "store")]
pub(crate) use database::Database;
pub(crate) use files::folder::{FileError, Folder};
pub(crate) use files::ledger::Amount;
pub(crate) use files::tree::is_out_of_descriptors;
pub(crate) use files::writer::{FolderWriter, OpenRequest};
pub(crate) use record::{Edit, LoggedChange, PackageCopy, Remembered};
pub(crate) use state_dir::StateDir;
