"""Write wasmcast receivers in Python.

The top level of `receiver.py` runs once, at build time, so call the host only from a receiver or from the `on_start`
function. Either may be `async`. `print` and `logging` reach the report, and so does an exception. For HTTP, use
`urllib` or `requests`.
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
from .web import HttpError

__all__ = [
    "Delivery",
    "Filter",
    "HttpError",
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
