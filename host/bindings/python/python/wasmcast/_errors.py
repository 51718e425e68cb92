class Error(Exception):
    """A manifest, a policy, a component or a folder cannot be used. The message has the cause and the fix."""


class Refused(Error):
    """The host refused a request. `reason` is a word such as `protected` or `unknown-package`."""

    reason: str


def refused(reason: str, message: str) -> Refused:
    refusal = Refused(message)
    refusal.reason = reason
    return refusal
