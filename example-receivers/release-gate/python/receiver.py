"""Vetoes a release that is not newer than the one in the registry."""

import requests
from semver import Version
from wasmcast_guest import Delivery, config, receiver, store


def latest_version(package: str) -> Version | None:
    response = requests.get(f"{config('registry')}/packages/{package}", timeout=2)
    if response.status_code == 404:
        return None
    response.raise_for_status()
    return Version.parse(response.json()["latest"])


@receiver("Gate")
def gate(delivery: Delivery) -> None:
    intent = delivery.intent
    version = Version.parse(str(intent.at("release.version")))
    delivery.edit_result(extras={"attempts": store.increment(f"attempts/{intent.at('author.login')!s}")})

    latest = latest_version(str(intent.at("release.package")))
    if latest is not None and version <= latest:
        delivery.edit_result(data=f"{version} is not newer than {latest}")
        delivery.abort()
