//! What a host keeps on disk: the state folder, and folders with a quota.

mod folder;
mod state_dir;

pub(crate) use folder::{Amount, Folder};
pub(crate) use state_dir::StateDir;
