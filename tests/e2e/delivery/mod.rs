//! Broadcasts on a live host.

mod embedding;
mod load;
mod payloads;
mod shortage;
mod structured;
