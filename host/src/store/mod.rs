//! What a host keeps on disk: the state folder, and folders with a quota.

#[cfg(feature = "store")]
mod database;
mod folder;
#[cfg_attr(not(feature = "store"), path = "no_journal.rs")]
mod journal;
mod ledger;
mod lock;
mod record;
mod state_dir;
mod tree;
mod turn;
#[cfg_attr(not(feature = "store"), path = "no_values.rs")]
mod values;

#[cfg(feature = "store")]
pub(crate) use database::Database;
pub(crate) use folder::{FileError, Folder};
pub(crate) use ledger::Amount;
pub(crate) use record::{Edit, LoggedChange, PackageCopy, Remembered};
pub(crate) use state_dir::StateDir;
pub(crate) use tree::is_out_of_descriptors;
pub(crate) use turn::{Opening, Turn};
