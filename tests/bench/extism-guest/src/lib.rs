//! The work of `Reader` in `tests/bench-guest`. It gets the text as its whole input.

use std::hint::black_box;

use extism_pdk::{FnResult, plugin_fn};

#[plugin_fn]
pub fn on_receive(subject: String) -> FnResult<()> {
    black_box(subject.len());
    Ok(())
}
