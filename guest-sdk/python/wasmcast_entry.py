"""What componentize-py exports: the receivers that `receiver.py` declares."""

import importlib

from wasmcast_guest.calls import Handler, Hooks

importlib.import_module("receiver")

__all__ = ["Handler", "Hooks"]
