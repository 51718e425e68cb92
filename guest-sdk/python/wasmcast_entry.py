"""What componentize-py exports: the receivers that `receiver.py` declares."""

from wasmcast_guest.wasm import build

build.load_receiver()

from wasmcast_guest.exports import Handler, Hooks  # noqa: E402

__all__ = ["Handler", "Hooks"]
