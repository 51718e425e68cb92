"""Write wasmcast receivers in Python.

The top level of `receiver.py` runs once, at build time: import modules there, and call the host only from a receiver
or from the `on_start` function. `print` reaches the report, and so does an exception.
"""

from . import store
from .calls import (
    Delivery,
    after,
    config,
    instance,
    on_start,
    peek,
    process_name,
    receiver,
    register,
    remove_sticky,
    send,
    send_ordered,
    unregister,
)
from .values import Filter, Intent, Refused, Result, Value

__all__ = [
    "Delivery",
    "Filter",
    "Intent",
    "Refused",
    "Result",
    "Value",
    "after",
    "config",
    "instance",
    "on_start",
    "peek",
    "process_name",
    "receiver",
    "register",
    "remove_sticky",
    "send",
    "send_ordered",
    "store",
    "unregister",
]
