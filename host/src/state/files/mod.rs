//! Folders that guests can see, and their quotas.

pub(super) mod copy;
pub(super) mod folder;
pub(super) mod ledger;
pub(super) mod tree;
pub(super) mod writer;
