"""The package's exceptions. An invalid argument raises the built-in `TypeError` or `ValueError` instead."""


class Error(Exception):
    """A manifest, a policy, a component or a folder cannot be used. The message gives the cause and the fix.

    This is also the base class of `Refused`.
    """

    reason: str | None = None
    """Why an install was refused, such as `wrong-signer` or `downgrade`. `None` if the error has no fixed reason."""


class Refused(Error):
    """The host refused a request. Check `reason` in code, and show the message to people."""

    reason: str
    """Why the request was refused, such as `protected`, `unknown-package` or `shutting-down`."""


def refused(reason: str, message: str) -> Refused:
    refusal = Refused(message)
    refusal.reason = reason
    return refusal
