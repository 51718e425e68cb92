//! The steps that handle each event by coordinating the dispatcher's parts.

mod alarms;
mod calls;
mod delivery;
mod export;
mod fuel;
mod gauges;
mod lifecycle;
mod logging;
mod package_changes;
mod process_end;
mod process_start;
mod registration;
mod send;
mod shortage;
mod snapshot;
mod stickies;
mod timeouts;
mod traces;

pub(crate) use registration::Registrant;
