//! `wasmcast:receiver/process`, which tells a guest which of its package's processes it is.

use wasmtime::component::{HasSelf, Linker};

use super::bindings::process;
use crate::sandbox::Guest;

pub(super) fn link(linker: &mut Linker<Guest>) -> wasmtime::Result<()> {
    process::add_to_linker::<_, HasSelf<Guest>>(linker, |guest| guest)
}

impl process::Host for Guest {
    fn name(&mut self) -> Option<String> {
        self.link.call(|view| view.process_identity().0.map(String::from))?
    }

    fn instance(&mut self) -> u32 {
        self.link.call(|view| view.process_identity().1).unwrap_or(0)
    }
}
