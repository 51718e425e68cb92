//! How each event passes between the dispatcher's parts.

mod calling;
mod delivering;
mod ending;
mod exporting;
mod inspecting;
mod installing;
mod logging;
mod managing;
mod measuring;
mod registering;
mod replaying;
mod sending;
mod shortage;
mod starting;
mod timing;
mod waiting;

pub(crate) use registering::Registrant;
