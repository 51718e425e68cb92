"""Warns of links in a mail that lead away from the sender's own domain."""

import re

from wasmcast_guest import Delivery, receiver

LINK = re.compile(r"https?://([\w.-]+)")


@receiver("Inbox")
def inbox(delivery: Delivery) -> None:
    domain = delivery.intent.text("from").rpartition("@")[2].lower()
    hosts = {host.lower().rstrip(".") for host in LINK.findall(delivery.intent.text("body"))}
    foreign = sorted(host for host in hosts if host != domain and not host.endswith(f".{domain}"))
    if foreign:
        print(f"links lead to {', '.join(foreign)}")
        delivery.edit_result(extras={"foreign-links": foreign})
