//! The virtual clock and the scripted HTTP answers that guests get in a scenario.

pub(super) mod clock;
pub(super) mod http;
