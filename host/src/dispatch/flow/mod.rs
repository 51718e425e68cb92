//! How each event passes between the dispatcher's parts, in the order of a broadcast's life.

mod calling;
mod delivering;
mod ending;
mod inspecting;
mod installing;
mod managing;
mod receiving;
mod registering;
mod remote;
mod replaying;
mod sending;
mod timing;

pub(crate) use managing::Change;
pub(crate) use registering::Owner;
