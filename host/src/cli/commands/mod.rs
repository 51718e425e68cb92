//! One module for each subcommand.

pub(super) mod audit;
pub(super) mod backup;
pub(super) mod build;
pub(super) mod check;
pub(super) mod dev;
pub(super) mod dump;
pub(super) mod explain;
pub(super) mod import;
pub(super) mod listen;
pub(super) mod new;
pub(super) mod pack;
pub(super) mod pm;
pub(super) mod pull;
pub(super) mod push;
pub(super) mod record;
pub(super) mod restore;
pub(super) mod schema;
pub(super) mod send;
pub(super) mod serve;
pub(super) mod test;
