//! Who goes next when memory, processes or time run short.

mod admitting;
mod draining;
mod growing;
mod resting;
mod reviewing;
mod shedding;
