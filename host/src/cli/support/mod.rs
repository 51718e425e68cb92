//! Code that several subcommands share.

pub(super) mod client;
pub(super) mod extras;
pub(super) mod intent_flags;
pub(super) mod log;
pub(super) mod monitor;
pub(super) mod output;
pub(super) mod report;
pub(super) mod scratch;
pub(super) mod sdk;
pub(super) mod setup;
pub(super) mod signals;
pub(super) mod sources;
pub(super) mod stderr;
pub(super) mod traces;
pub(super) mod workspace;
