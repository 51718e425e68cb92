//! How each event passes between the dispatcher's parts.

mod budgeting;
mod calling;
mod delivering;
mod ending;
mod inspecting;
mod installing;
mod logging;
mod managing;
mod measuring;
mod receiving;
mod registering;
mod remote;
mod replaying;
mod sending;
mod starting;
mod taping;
mod timing;
mod waiting;

pub(crate) use managing::Change;
pub(crate) use registering::Registrant;
