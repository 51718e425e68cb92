//! Broadcasts on a live host.

mod embedding;
mod fuel;
mod load;
mod missed_deadlines;
mod payloads;
mod shortage;
mod starvation;
mod structured_extras;
mod trace_context;
