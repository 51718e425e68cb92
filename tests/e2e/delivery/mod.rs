//! Broadcasts on a live host.

mod blame;
mod embedding;
mod load;
mod payloads;
mod shortage;
mod starvation;
mod structured;
