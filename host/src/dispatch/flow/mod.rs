//! How each event passes between the dispatcher's parts.

mod admitting;
mod calling;
mod delivering;
mod ending;
mod exporting;
mod growing;
mod inspecting;
mod installing;
mod logging;
mod managing;
mod measuring;
mod registering;
mod replaying;
mod resting;
mod reviewing;
mod sending;
mod shedding;
mod starting;
mod timing;
mod waiting;

pub(crate) use registering::Registrant;
